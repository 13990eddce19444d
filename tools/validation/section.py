"""One section of docs/validation.md: a method, its figures, and whether they meet their targets."""

import textwrap
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any, TypeVar

Result = TypeVar("Result")


class Section:
    def __init__(self) -> None:
        self.missed = 0
        self.blocks: list[str] = []

    def say(self, text: str) -> None:
        self.blocks.append(textwrap.fill(" ".join(text.split()), 120, break_on_hyphens=False))

    def table(self, heading: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        lines = [heading, ["---"] * len(heading), *rows]
        self.blocks.append("\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines))

    def judged(self, figure: str, met: object) -> str:
        self.missed += not met
        return figure if met else f"**{figure} (missed)**"


def percent(share: float, digits: int = 1) -> str:
    return f"{100 * share:.{digits}f}%"


def on_all_cores(function: Callable[..., Result], jobs: Sequence[tuple[Any, ...]]) -> list[Result]:
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        return list(pool.map(function, *zip(*jobs, strict=True)))
