"""New files. One that exists is never overwritten."""

from pathlib import Path
from typing import BinaryIO

from breathsync.stream.errors import InputError


def create_file(path: Path) -> BinaryIO:
    try:
        return path.open("xb")
    except FileExistsError:
        raise InputError(f"{path} exists, and is never overwritten. Choose another name.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be created: {error.strerror}. Choose another place.") from None
