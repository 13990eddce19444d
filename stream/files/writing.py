"""Write files without overwriting one by accident, or leaving one half written."""

import errno
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from breathsync.stream.core.errors import InputError


def refuse_existing(paths: Iterable[Path], cure: str = "Choose another name.") -> None:
    """Check a set of files before the first is written."""
    if taken := next((path for path in paths if path.exists()), None):
        raise InputError(f"{taken} exists, and is never overwritten. {cure}")


def create_file(path: Path) -> BinaryIO:
    """For a file that is of use even if it is cut short, as a recording is."""
    try:
        return path.open("xb")
    except FileExistsError:
        raise InputError(f"{path} exists, and is never overwritten. Choose another name.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be created: {error.strerror}. Choose another place.") from None


def unfinished(path: Path) -> Path:
    """Return the name that a file has until it is whole."""
    return path.with_name(f"{path.name}.part")


def remove_unfinished(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            unfinished(path).unlink()


@contextmanager
def _written_aside(paths: list[Path]) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        remove_unfinished(paths)
        if isinstance(error, OSError):
            error.filename = str(error.filename or paths[0]).removesuffix(".part")
        raise


@contextmanager
def new_files(paths: list[Path], cure: str = "Choose another name.") -> Iterator[dict[Path, Path]]:
    """Yield where to write each file. All get their names at the end, the first one last; after an error, none does."""
    refuse_existing(paths, cure)
    with _written_aside(paths):
        for path in paths:
            remove_unfinished([path])
            create_file(unfinished(path)).close()
        yield {path: unfinished(path) for path in paths}
        for path in reversed(paths):
            unfinished(path).rename(path)


def write_whole(path: Path, text: str, newline: str | None = "", *, durable: bool = False) -> None:
    """Replace a file. An interruption leaves the old file or the new one; if `durable`, so does a power cut."""
    with _written_aside([path]):
        with unfinished(path).open("w", encoding="utf-8", newline=newline) as file:
            file.write(text)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        unfinished(path).replace(path)


def spare_name(path: Path) -> Path:
    """Return a free name beside a file that cannot be replaced."""
    return next(
        spare for number in range(2, 10**6) if not (spare := path.with_stem(f"{path.stem} ({number})")).exists()
    )


def held_open(path: Path, spare: Path) -> str:
    return f"{path} cannot be replaced; it may be open in another program. It is out of date, and {spare.name} is new."


def put_in_place(path: Path) -> Path:
    """Give a finished file its name, or a spare one if a program such as Excel holds the old file. Return which."""
    try:
        return unfinished(path).replace(path)
    except (PermissionError, IsADirectoryError):
        return unfinished(path).rename(spare_name(path))


def write_result(path: Path, content: str | bytes) -> list[str]:
    """Write a file whole. Return a note for the user if it had to take a spare name."""
    with _written_aside([path]):
        unfinished(path).write_bytes(content.encode() if isinstance(content, str) else content)
        placed = put_in_place(path)
    return [] if placed == path else [held_open(path, placed)]


@contextmanager
def in_temporary_folder() -> Iterator[None]:
    """Name the folder in an error, since the user chose none."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT):
            raise
        cure = "Free some space there, or set the environment variable TMPDIR to a larger folder."
        raise InputError(f"There is no room for temporary files in {tempfile.gettempdir()}. {cure}") from None
