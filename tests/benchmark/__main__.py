"""Measure the figures of docs/performance.md, and rewrite its sections. Exit with 1 if a target is missed."""

from pathlib import Path
from typing import Annotated

import typer

from benchmark import analysis, commands, jobs, live, machine, night, peers, study, triggers
from validation.section import rewrite

_SECTIONS = {
    "machine": ("The machine", machine.measure),
    "analysis": ("Analysis, beside the last release", analysis.measure),
    "jobs": ("Smaller jobs", jobs.measure),
    "peers": ("Beside other libraries", peers.measure),
    "live": ("Live", live.measure),
    "triggers": ("Triggers", triggers.measure),
    "commands": ("Commands", commands.measure),
    "night": ("Reviewing a night", night.measure),
    "study": ("A study", study.measure),
}


def benchmark(
    names: Annotated[list[str] | None, typer.Argument(help=f"Any of {', '.join(_SECTIONS)}; by default all.")] = None,
    data: Annotated[Path, typer.Option(help="The recordings. Without them, a simulated ECG is used.")] = Path(
        "../shared/data"
    ),
    page: Annotated[Path, typer.Option(exists=True, dir_okay=False)] = Path("docs/performance.md"),
) -> None:
    rewrite(page, _SECTIONS, [*dict.fromkeys(["machine", *names])] if names else (), data)


if __name__ == "__main__":
    typer.run(benchmark)
