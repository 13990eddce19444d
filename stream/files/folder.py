"""The folder that a session writes into. Earlier results are never lost."""

import json
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from breathsync.stream.errors import InputError

SUMMARY = "summary.json"
TABLES = ("beats.csv", "breaths.csv", "windows.csv", "epochs.csv", "quality.csv", "verdicts.csv", "blocks.csv")
REPORT = "report.html"
PAIR_RESULTS, SPELLS = "pair.json", "spells.csv"


def moment() -> str:
    return f"{datetime.now():%Y-%m-%d_%H%M%S}"


def _made_from(folder: Path) -> str | None:
    try:
        return json.loads((folder / SUMMARY).read_text(encoding="utf-8"))["recording"]
    except (OSError, ValueError, LookupError, TypeError):
        return None


def choose_folder(out: Path | None, purpose: str, *, replaying: str | None = None) -> Path:
    """Check `out`, or name a new folder. Only an earlier replay's tables of the same recording may be replaced."""
    if out is None:
        stem = f"{moment()}_{purpose}"
        names = (stem if number == 1 else f"{stem}_{number}" for number in range(1, 1000))
        return next(folder for name in names if not (folder := Path("sessions", name)).exists())
    if blocking := next((path for path in (out, *out.parents) if path.is_file()), None):
        raise InputError(f"{blocking} is a file, but --out needs a folder. Choose another.")
    earlier = [name for name in (SUMMARY, *TABLES, REPORT, PAIR_RESULTS, SPELLS) if (out / name).exists()]
    if earlier and not (replaying and _made_from(out) == replaying and not (out / replaying).exists()):
        raise InputError(
            f"{out} already holds results ({earlier[0]}), and they are never overwritten. "
            "Choose another --out, or leave it out for a new folder."
        )
    return out


def choose_pair_folder(out: Path | None, recording: str, names: list[str]) -> Path:
    """Only earlier results for the same two channels of the same recording may be replaced."""
    if out and not (out / SUMMARY).exists():
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            earlier = json.loads((out / PAIR_RESULTS).read_text(encoding="utf-8"))
            if earlier["recording"] == recording and all(
                [one["x"], one["y"]] == names for one in earlier["stretches"].values()
            ):
                return out
    return choose_folder(out, "pair")


def create_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder} cannot be created: {error.strerror}. Choose another --out.") from None
