"""One section of measurements: a method, its figures, and whether they meet their targets."""

import os
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import typer

Result = TypeVar("Result")


class Table(NamedTuple):
    columns: list[str]
    rows: list[list[str]]

    def markdown(self) -> str:
        lines = [self.columns, ["---"] * len(self.columns), *self.rows]
        return "\n".join("| " + " | ".join(line) + " |" for line in lines)


class Section:
    def __init__(self, title: str) -> None:
        self.title = title
        self.missed = 0
        self.parts: list[str | Table] = []

    def say(self, text: str) -> None:
        self.parts.append(" ".join(text.split()))

    def table(self, heading: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        self.parts.append(Table([*heading], [[str(cell) for cell in row] for row in rows]))

    def markdown(self) -> str:
        blocks = [
            part.markdown() if isinstance(part, Table) else textwrap.fill(part, 120, break_on_hyphens=False)
            for part in self.parts
        ]
        return "\n\n".join([f"## {self.title}", *blocks])

    def judged(self, figure: str, met: object) -> str:
        self.missed += not met
        return figure if met else f"**{figure} (missed)**"


def percent(share: float, digits: int = 1) -> str:
    return f"{100 * share:.{digits}f}%"


def on_all_cores(function: Callable[..., Result], jobs: Sequence[tuple[Any, ...]]) -> list[Result]:
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        return list(pool.map(function, *zip(*jobs, strict=True)))


Sections = Mapping[str, tuple[str, Callable[[Path, Section], None]]]
"""Each section's title and what measures it, by its name on the command line."""


def measured(sections: Sections, names: Sequence[str], data: Path) -> Iterator[tuple[str, Section]]:
    """Measure, print and yield the named sections, or all. Then exit, with 1 if a target was missed."""
    if unknown := set(names) - set(sections):
        raise typer.BadParameter(f"There is no section {min(unknown)}. Choose from {', '.join(sections)}.")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # The workers already fill the cores.
    missed = 0
    for name in names or sections:
        title, measure = sections[name]
        section = Section(title)
        measure(data, section)
        missed += section.missed
        print(section.markdown() + "\n", flush=True)
        yield name, section
    raise typer.Exit(1 if missed else 0)


def rewrite(page: Path, sections: Sections, names: Sequence[str], data: Path) -> None:
    """Measure the named sections, or all, and put each in its place on the page."""
    for _, section in measured(sections, names, data):
        opening, *parts = (part.strip() for part in re.split(r"(?m)^(?=## )", page.read_text(encoding="utf-8")))
        written = {part.splitlines()[0].removeprefix("## "): part for part in parts}
        written[section.title] = section.markdown()
        ordered = [written[title] for title, _ in sections.values() if title in written]
        page.write_text("\n\n".join([opening, *ordered]) + "\n", encoding="utf-8")
