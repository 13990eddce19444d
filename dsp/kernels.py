"""How a kernel is compiled. Each choice here shortens the first run, in which nothing has been compiled yet.

So does plain looping: numba compiles an array expression, a copy into a slice, `sort` or `median` anew for each use.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit, types

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(*, inner: bool = False, **options: Any) -> Callable[[_Function], _Function]:
    """Return a decorator with these options of numba's `njit`. Dividing by zero gives NaN or infinity, as in NumPy.

    An `inner` function gets no wrapper for Python, which must never call it. It is cached as part of its callers.
    """
    usual = {"cache": not inner, "no_cpython_wrapper": inner, "no_cfunc_wrapper": True, "error_model": "numpy"}

    def decorate(function: _Function) -> _Function:
        dispatcher = njit(**usual | options)(function)
        # Otherwise numba compiles it again for each constant that another kernel passes to it.
        for_types = dispatcher.get_call_template
        dispatcher.get_call_template = lambda given, named: for_types(tuple(map(types.unliteral, given)), named)
        return cast(_Function, dispatcher)

    return decorate


kernel = compiled()
"""For a function that Python calls."""
long_kernel = compiled(nogil=True)
"""The same, if it runs for long enough to let another thread work meanwhile."""
inner = compiled(inner=True)
"""For a function that only other kernels call."""
