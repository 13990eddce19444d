"""The heavy measures of many channels, on two cores. Their kernels release the GIL."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

_HELPER = ThreadPoolExecutor(1, "measures")


def on_two_cores(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    results, places = [None] * len(items), iter(range(len(items)))

    def work() -> None:
        for at in places:
            results[at] = function(items[at])

    helping = _HELPER.submit(work) if (os.cpu_count() or 1) > 1 else None
    work()
    if helping and not helping.cancel():
        helping.result()
    return results
