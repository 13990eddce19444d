"""FIF and EEGLAB, which MNE reads."""

import re
import warnings
from pathlib import Path
from typing import Any

from breathsync.stream.core.errors import InputError
from breathsync.stream.formats.file_format import Format

_LATER_PART = re.compile(r"(?i)-[1-9]\d*(?=\.fif(\.gz)?$)|(?<=_split-)(?!0*1_)\d+(?=_)")


def read_fif(path: Path) -> Any:
    import mne

    with warnings.catch_warnings(action="ignore"):
        return mne.io.read_raw_fif(path, allow_maxshield="yes", verbose="error")


def read_set(path: Path) -> Any:
    import mne

    try:
        with warnings.catch_warnings(action="ignore"):
            return mne.io.read_raw_eeglab(path, verbose="error")
    except FileNotFoundError:
        raise InputError(f"{path.name} needs its samples, {path.stem}.fdt. Put that in the same folder.") from None


def _first_part(path: Path) -> Path:
    """MNE splits a long recording into x.fif, x-1.fif and so on, or into x_split-01_eeg.fif and so on."""
    return path.with_name(_LATER_PART.sub(lambda found: "" if "-" in found[0] else "01", path.name))


def _is_later_part(path: Path) -> bool:
    """Only a large file is split, so x-1.fif beside a small x.fif is another recording."""
    first = _first_part(path)
    return ".fif" in path.name.lower() and first != path and first.is_file() and first.stat().st_size > 2**28


def _parts(path: Path) -> list[Path]:
    return [file for file in path.parent.iterdir() if _first_part(file) == path and _is_later_part(file)]


def _sets(path: Path) -> list[Path]:
    return [path.with_suffix(".set")] if path.suffix.lower() == ".fdt" else []


def _samples(path: Path) -> list[Path]:
    return [file for file in [path.with_suffix(".fdt")] if file.is_file()]


FIF = Format("FIF", (".fif", ".fif.gz"), read_fif, find_members=_parts, is_part=_is_later_part, states_rate=True)
EEGLAB = Format("EEGLAB", (".set",), read_set, _sets, _samples, states_rate=True)
