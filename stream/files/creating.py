"""New files. One that exists is never overwritten."""

from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

from breathsync.stream.errors import InputError


def refuse_existing(paths: Iterable[Path], cure: str = "Choose another name.") -> None:
    """Check a set of files before the first is written."""
    if taken := next((path for path in paths if path.exists()), None):
        raise InputError(f"{taken} exists, and is never overwritten. {cure}")


def create_file(path: Path) -> BinaryIO:
    try:
        return path.open("xb")
    except FileExistsError:
        raise InputError(f"{path} exists, and is never overwritten. Choose another name.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be created: {error.strerror}. Choose another place.") from None
