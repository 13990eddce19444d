"""MATLAB files. They have no set layout, so signals, labels and rates are found by their usual names."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from breathsync.stream.core.errors import InputError, first_few, plain, setting
from breathsync.stream.core.limits import check_size
from breathsync.stream.formats.file_format import Format, ReadOptions, rate_not_wanted
from breathsync.stream.formats.in_memory import read_arrays
from breathsync.stream.formats.matlab import eeglab, fieldtrip, labchart_blocks, spike2
from breathsync.stream.formats.matlab.variables import Fields, in_arrays, structs, texts
from breathsync.stream.formats.text.vocabulary import names_time, seconds_in
from breathsync.stream.recording.recording import TrackRecording, side_by_side
from breathsync.stream.roles.guess import names_intervals

_FS = r"f_?s|s_?rate|sfreq|fsample|sampl(e|ing)_?(rate|freq(uency)?)"
_RATE = rf"{_FS}|sr|rate|freq|hz"
_LABELS = r"labels?|titles?|(ch(an(nel)?)?|sig(nal)?)_?(names?|labels?|s)|names"
_LEAST_SAMPLES = 20
_LARGEST_FILE = 2**31


class _Signal(NamedTuple):
    label: str
    values: NDArray[np.float64]
    rate_hz: float | None
    has_own_rate: bool
    unit: str


def _find(fields: Fields, pattern: str) -> Any:
    return next((value for name, value in fields.items() if re.fullmatch(pattern, name, re.IGNORECASE)), None)


def _number(value: Any) -> float | None:
    return float(value) if isinstance(value, int | float | np.number) and value > 0 else None


def _rate_hz(fields: Fields) -> float | None:
    """AcqKnowledge gives the step as `isi`."""
    step = _number(fields.get("isi", fields.get("interval")))
    return _number(_find(fields, _RATE)) or (step and 1 / (step * (seconds_in(str(fields.get("isi_units"))) or 1)))


def _rates_told_apart(variables: Fields) -> dict[str, float]:
    """Return the rates that structs of settings state: by each signal's name, and under "" the only one for all."""
    told = [
        (name, value) for _, own in structs(variables) for name, value in own.items() if re.fullmatch(_FS, name, re.I)
    ]
    by_signal = {key: _number(rate) for _, value in told if isinstance(value, dict) for key, rate in value.items()}
    single = {_number(value) for _, value in told} - {None}
    rates = by_signal | ({"": single.pop()} if len(single) == 1 else {})
    return {name: rate for name, rate in rates.items() if rate}


def _signals(fields: Fields, outer: str = "", outer_hz: float | None = None) -> Iterator[_Signal]:
    rate_hz = _rate_hz(fields) or outer_hz
    labels, units = (
        [*texts(found)] if not isinstance(found := _find(fields, key), dict) else [] for key in (_LABELS, "units?")
    )
    for name, value in fields.items():
        if isinstance(value, dict):
            yield from _signals(value, name, rate_hz)
        if not (isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and value.ndim in (1, 2)):
            continue
        rows = np.atleast_2d(value.T if value.ndim == 2 and len(value) > value.shape[1] else value)
        if rows.shape[1] < _LEAST_SAMPLES:
            continue
        own_hz = _number(_find(fields, f"({_RATE})_?{re.escape(name)}|{re.escape(name)}_?({_RATE})"))
        # A struct such as ecg.values is named by its variable.
        title = outer if outer and re.fullmatch(r"(?i)values?|data|signal|samples|[xy]", name) else name
        title = "time" if re.fullmatch(r"(?i)(t|time)_\w+|\w+_(t|time)", title) else title
        names = [title] if len(rows) == 1 else [str(at + 1) for at in range(len(rows))]
        names = (
            labels
            if all(labels) and len(labels) == len(rows) and (len(rows) > 1 or title != name or name == "data")
            else names
        )
        own_units = units if len(units) == len(rows) and (names is labels or title != name) else len(rows) * [""]
        has_own_rate = bool(own_hz or (outer and _rate_hz(fields)))
        for label, row, unit in zip(names, rows, own_units, strict=True):
            yield _Signal(plain(label), row.astype(float), own_hz or rate_hz, has_own_rate, unit)


def _in_a_layout(name: str, variables: Fields, options: ReadOptions) -> TrackRecording | None:
    """Read the file as a program's own export, if it is one."""
    if isinstance(results := variables.get("Res"), dict) and "Data" in results.get("HRV", ()):
        beats = results["HRV"]["Data"]  # Kubios gives the time of every beat, so of one more than it has intervals.
        return read_arrays(name, [("time (s)", beats["T_RR"][-len(beats["RR"]) :]), ("RR", beats["RR"])], options)
    for layout in labchart_blocks, fieldtrip, eeglab, spike2:
        if found := [(title, fields) for title, fields in structs(variables) if fields.keys() >= layout.KEYS]:
            if options.rate_hz:
                raise rate_not_wanted(name)
            if layout is spike2:  # Each of its structs is a channel.
                return spike2.read(name, variables)
            recording = layout.read(name, found[0][1])
            if others := first_few([f'"{title}"' for title, _ in found[1:]], 5):
                notice = f'Of the data sets in {name}, "{found[0][0]}" is read, and not {others}.'
                recording.notices = [*recording.notices, f"{notice} Save each in a file of its own."]
            return recording
    return None


def read_mat(path: Path, options: ReadOptions) -> TrackRecording:
    try:
        from pymatreader import read_mat as read_variables
    except ImportError:
        raise InputError(f"{path.name} needs the library pymatreader. Run: pip install pymatreader") from None

    check_size(path.name, "a length", path.stat().st_size, _LARGEST_FILE)
    with warnings.catch_warnings(action="ignore"):
        stored = read_variables(path)
    variables = {name: value for name, value in stored.items() if not name.startswith("__")}
    if recording := _in_a_layout(path.name, variables, options):
        return recording
    rates_hz = _rates_told_apart(variables)
    signals = [
        signal._replace(rate_hz=signal.rate_hz or rates_hz.get(signal.label) or rates_hz.get(""))
        for signal in _signals(variables)
    ]
    if not signals and (recording := _in_a_layout(path.name, in_arrays(variables), options)):
        return recording
    if not signals and "__function_workspace__" in stored:
        cure = "In MATLAB, save each signal as a vector of numbers, or write a table to CSV with writetable."
        raise InputError(f"{path.name} holds an object, such as a table, which only MATLAB can read. {cure}")
    if not signals:
        names = ", ".join(variables)[:200]
        raise InputError(f"{path.name} has no signal among its variables ({names}). Save each as a vector of numbers.")
    # Shorter vectors are more often results, such as the places of R peaks, than signals.
    longest = max(len(signal.values) for signal in signals)
    timed = {len(signal.values) for signal in signals if names_time(signal.label)}
    lengths = {longest, *(length for length in timed if sum(len(own.values) == length for own in signals) > 1)}
    groups: defaultdict[tuple[float | None, int], list[_Signal]] = defaultdict(list)
    left_out = []
    for signal in signals:
        is_list = signal.label == options.intervals or (names_intervals(signal.label) and len(signal.values) == longest)
        if len(signal.values) in lengths or signal.has_own_rate or is_list:
            groups[None if is_list else signal.rate_hz, len(signal.values)].append(signal)
        else:
            left_out.append(signal.label)
    if options.rate_hz and len({rate_hz for rate_hz, _ in groups} - {None}) > 1:
        raise InputError(f"{path.name} states several sampling rates. Leave out {setting('rate_hz')}.")
    parts = []
    for (rate_hz, _), group in groups.items():
        intervals = options.intervals if any(signal.label == options.intervals for signal in group) else None
        name, columns = group[0].label if len(groups) > 1 else path.name, [signal[:2] for signal in group]
        if not all(names_time(signal.label) for signal in group):
            units = [signal.unit for signal in group]
            parts.append(read_arrays(name, columns, replace(options, intervals=intervals), rate_hz, units))
    used = {signal.label for group in groups.values() for signal in group}
    listed = first_few([label for label in dict.fromkeys(left_out) if label not in used], 20)
    notice = f"These variables of {path.name} are shorter than the rest, and are left out: {listed}."
    return side_by_side(path.name, parts, [notice] if listed else [])


def _belongs_to_wfdb(path: Path) -> bool:
    return path.suffix.lower() == ".mat" and path.with_suffix(".hea").is_file()


MATLAB = Format("MATLAB", (".mat",), read_mat, is_part=_belongs_to_wfdb, takes_options=True)
