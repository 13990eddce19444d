"""A report's figures, each as a file in the folder `figures`."""

import re
from collections.abc import Iterable
from pathlib import Path

from breathsync.dashboard.figures.paper import Drawing, paper_file
from breathsync.stream.files.folder import FIGURES, create_folder, save_result, unwritable


def write_figures(out: Path, suffix: str, figures: Iterable[tuple[str, Drawing]]) -> Path:
    """Take each drawing with its group's name, and return the folder."""
    create_folder(folder := out / FIGURES)
    taken: set[str] = set()
    for group, drawing in figures:
        parts = (re.sub(r"\W+", "-", part).strip("-")[:60] for part in dict.fromkeys((group, drawing.name)))
        stem = "_".join(filter(None, parts))
        names = (stem, *(f"{stem}_{number}" for number in range(2, len(taken) + 2)))
        name = next(name for name in names if name.casefold() not in taken)  # Some file systems ignore letter case.
        taken.add(name.casefold())
        try:
            save_result(folder / f"{name}.{suffix}", paper_file([drawing], suffix))
        except OSError as error:
            raise unwritable(error) from None
    return folder
