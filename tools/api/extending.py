"""Measures, kinds of signal and file formats from outside the package."""

import keyword
import re
import sys
import traceback
from collections.abc import Iterable
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any, TypeVar

from breathsync.dsp.kinds import KINDS
from breathsync.dsp.measures import MEASURES
from breathsync.dsp.stages.measure import MeasureType, check_measures
from breathsync.dsp.stages.signal_kind import SignalKind
from breathsync.stream.core.errors import InputError
from breathsync.stream.formats.file_format import Format
from breathsync.stream.formats.registry import FORMATS
from breathsync.stream.settings.config import Config

_Added = TypeVar("_Added")
_BUILT_IN_MEASURES, _BUILT_IN_FORMATS = tuple(MEASURES), tuple(FORMATS)
# A kind's name is also a setting, an option and part of a pair's name.
_OTHER_NAMES = (
    "band bed config control cues delay demo duration encoding file folder heartbeat headless help host hrv local "
    "measures mqtt name out pacer page phase plugin port progress rate scheduler session source speed subject subjects "
    "task threads timeout to window workers"
)
_TAKEN = {*(key for table in Config.tables().values() for key in table.known_keys()), *_OTHER_NAMES.split()}
_LOADED: set[Path] = set()


def with_measures(added: Iterable[MeasureType]) -> list[MeasureType]:
    """Return the known measures and then these. One that was registered under the same name gives way."""
    added = list(added) if isinstance(added, Iterable) else [added]
    names = [getattr(measure, "name", None) for measure in added]
    measures = [
        *(measure for measure in MEASURES if measure in _BUILT_IN_MEASURES or measure.name not in names),
        *added,
    ]
    try:
        check_measures(measures)
    except ValueError as error:
        raise InputError(str(error)) from None
    return measures


def register(added: _Added) -> _Added:
    """Add a measure, a kind of signal or a file format to everything that this process analyses from now on.

    A command takes a file that calls this as `--plugin FILE`. Registering a name again replaces the earlier one, so
    a notebook's cell can be run twice. A built-in one cannot be replaced.

    Parameters
    ----------
    added : A subclass of `Measure`, a `SignalKind` or a `Format`.

    Returns
    -------
    `added`, so that `@register` can stand above a measure's class.

    Examples
    --------
    >>> register(SignalKind(name="ecg", title="My ECG"))
    Traceback (most recent call last):
    breathsync.stream.core.errors.InputError: A kind of signal cannot be called "ecg". Choose another short word.
    """
    given: Any = added
    if isinstance(given, SignalKind):
        if (
            given.name in _TAKEN
            or keyword.iskeyword(given.name)
            or not re.fullmatch(r"[a-z][a-z0-9]{0,19}", given.name)
        ):
            raise InputError(f'A kind of signal cannot be called "{given.name}". Choose another short word.')
        try:
            re.compile(given.words)
        except (re.error, TypeError) as error:
            raise InputError(
                f'The words of "{given.name}" are no regular expression ({error}). Write them as a|b.'
            ) from None
        KINDS.add(given)
    elif isinstance(given, Format):
        if any(known.name == given.name for known in _BUILT_IN_FORMATS):
            raise InputError(f'The format "{given.name}" is built in. Choose another name.')
        FORMATS[:] = [*(known for known in FORMATS if known.name != given.name), given]
    else:
        MEASURES[:] = with_measures([given])
    return added


def load_plugins(paths: Iterable[Path]) -> None:
    """Run each Python file once, so that it can call `register`."""
    for path in map(Path.resolve, paths):
        if path in _LOADED:
            continue
        spec = spec_from_file_location(f"breathsync_plugin_{len(_LOADED)}", path)
        if not (path.is_file() and spec and spec.loader):
            raise InputError(f"--plugin names {path}, which is not a Python file. Check the name and the folder.")
        # Dataclasses and pickled results find their classes by the module's name.
        sys.modules[spec.name] = module = module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except Exception as error:
            lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
            cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}. Correct the file."
            raise InputError(f"{path.name}{f', line {lines[-1]}' if lines else ''}: {cause}") from None
        _LOADED.add(path)
