"""Any supported file, by its name."""

from pathlib import Path

from breathsync.stream.errors import InputError
from breathsync.stream.events import plain
from breathsync.stream.files.recording import Recording

_FORMATS = {
    ".xdf": "XDF",
    ".edf": "EDF",
    ".hea": "WFDB",
    ".csv": "CSV",
    ".tsv": "CSV",
    ".txt": "CSV",
}


def is_text_file(path: Path) -> bool:
    return _FORMATS.get(path.suffix.lower()) == "CSV"


def _locate(path: Path) -> Path:
    """A WFDB record may be named by its signal file, or with no suffix."""
    headers = [path.with_suffix(".hea")] if path.suffix.lower() in (".dat", ".mat") else []
    if path.name and not path.exists():
        headers.append(path.with_name(path.name + ".hea"))
    return next((header for header in headers if header.is_file()), path)


def _read(path: Path, kind: str, rate_hz: float | None) -> Recording:
    # Each library takes a moment to import, so only the one that is needed is.
    if kind == "XDF":
        from breathsync.stream.files.xdf import read_xdf

        return read_xdf(path)
    if kind == "EDF":
        from breathsync.stream.files.edf import read_edf

        return read_edf(path)
    if kind == "WFDB":
        from breathsync.stream.files.physionet import read_wfdb

        return read_wfdb(path)
    from breathsync.stream.files.text import read_text

    return read_text(path, rate_hz)


def open_recording(path: Path, rate_hz: float | None = None) -> Recording:
    """`rate_hz` serves text files with no time column."""
    path = _locate(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name the recording in it.")
    if not path.exists():
        raise InputError(f"There is no file {path}. Check the name and the folder.")
    kind = _FORMATS.get(path.suffix.lower())
    if kind is None:
        raise InputError(
            f"{path.name} is not of a known kind. Give an XDF (.xdf), EDF (.edf), WFDB (.hea) or CSV (.csv) file."
        )
    if not path.stat().st_size:
        raise InputError(f"{path.name} is empty. Check that it was copied whole.")
    if rate_hz is not None and not is_text_file(path):
        raise InputError(f"{path.name} states its own sampling rates. Leave out --rate.")
    try:
        return _read(path, kind, rate_hz)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}. Check its permissions.") from None
    except Exception as error:  # The libraries raise all kinds of error on a damaged file.
        raise InputError(
            f"{path.name} is not a readable {kind} file: {plain(str(error))[:200] or type(error).__name__}. "
            "Check that it is whole, and that its suffix is right."
        ) from None
