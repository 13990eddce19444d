"""How work is shared among cores. The caller gives a `MapFunction`, and NumPy's linear algebra stays on one thread.

On small matrices its threads only wait for one another, which makes a verdict a hundred times slower on a busy machine.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

MapFunction = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
"""`map`, or a function like it that uses more cores."""

_controller = cache(ThreadpoolController)
_limits: list[Any] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limits are lifted in the reverse of their order, so the last caller to leave restores the user's setting."""
    _limits.append(_controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        _limits.pop().restore_original_limits()
