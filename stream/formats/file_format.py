"""What a file format is, and what the readers share."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from breathsync.stream.core.errors import InputError, setting
from breathsync.stream.core.limits import LONGEST_LINE


class RateNeededError(InputError):
    """The signals do not state their sampling rate, so `rate_hz` must be given."""


@dataclass(frozen=True)
class ReadOptions:
    """What the user has said about how to read a file."""

    rate_hz: float | None = None
    intervals: str | None = None
    """The label of a column of beat intervals."""
    duration_s: float = math.inf
    encoding: str | None = None


@dataclass(frozen=True)
class Format:
    """A file format. Once it is passed to `register`, its files can be opened, and a study finds them.

    Parameters
    ----------
    name : What messages call the format.
    suffixes : How its files' names end, in any letter case. The longest match wins, and then the format added last.
    read : Takes a `Path`, and returns an `mne.io.BaseRaw`, a pandas DataFrame, a mapping from label to a 1-D array
        or to `(array, rate_hz)`, or the path of a file in another format. What it raises becomes an `InputError`.
    find_headers : For a recording of several files. Takes any file or folder, and returns the files to read instead.
    find_members : Takes the file that is read, and returns the recording's other files. A study watches them.
    is_part : Says whether a file belongs to another file's recording, so that a study does not count it twice.
    states_rate : Whether every file states its sampling rates, so that `rate_hz` is refused.

    Examples
    --------
    >>> import numpy as np
    >>> Format(name="ABC", suffixes=".abc", read=lambda path: {"ECG": (np.loadtxt(path), 250)}).suffixes
    ('.abc',)
    """

    name: str
    suffixes: tuple[str, ...]
    read: Callable[..., object]
    find_headers: Callable[[Path], Iterable[Path]] = lambda path: ()
    find_members: Callable[[Path], Iterable[Path]] = lambda path: ()
    is_part: Callable[[Path], bool] = lambda path: False
    states_rate: bool = False
    takes_options: bool = False
    """Whether `read` takes a `ReadOptions` after the path, as the built-in readers do."""

    def __post_init__(self) -> None:
        if isinstance(self.suffixes, str):
            object.__setattr__(self, "suffixes", (self.suffixes,))
        if not self.suffixes or any(len(suffix) < 2 for suffix in self.suffixes):
            raise InputError(f'The suffixes of {self.name} are {self.suffixes!r}. Give a tuple, as in (".abc",).')


def rate_not_wanted(name: str) -> InputError:
    return InputError(f"{name} states its own sampling rates. Leave out {setting('rate_hz')}.")


def is_hidden(path: Path) -> bool:
    """macOS leaves a file ._x beside x, and Excel one called ~$x. Neither holds data."""
    return path.name.startswith((".", "~$"))


def named_in_header(path: Path) -> list[Path]:
    """Return the files beside a text header that have its own stem, or the stem of a file that it names."""
    with path.open(encoding="utf-8", errors="replace") as file:
        named = re.findall(r"(?m)^(?:\w+File *= *(.+?)\s*$|([^\s#]+))", file.read(LONGEST_LINE))
    stems = {path.stem, *(Path(name or other).stem for name, other in named)}
    return [file for file in path.parent.iterdir() if file.stem in stems and file.is_file()]
