"""MATLAB files. They have no set layout, so signals, labels and rates are found by their usual names."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from breathsync.stream.core.errors import InputError, plain, setting
from breathsync.stream.core.limits import SPLICE_GAP_S, check_rate, check_size
from breathsync.stream.formats.file_format import Format, ReadOptions
from breathsync.stream.formats.in_memory import read_arrays
from breathsync.stream.formats.text.vocabulary import names_time, seconds_in
from breathsync.stream.recording.recording import TrackRecording, side_by_side
from breathsync.stream.roles.guess import names_intervals

_RATE = r"f_?s|s_?rate|sr|sfreq|fsample|sampl(e|ing)_?(rate|freq(uency)?)|rate|freq|hz"
_LABELS = r"labels?|titles?|(ch(an(nel)?)?|sig(nal)?)_?(names?|labels?|s)|names"
_LEAST_SAMPLES = 20
_LARGEST_FILE = 2**31


class _Signal(NamedTuple):
    label: str
    values: NDArray[np.float64]
    rate_hz: float | None
    has_own_rate: bool = False


def _find(fields: Mapping[str, Any], pattern: str) -> Any:
    return next((value for name, value in fields.items() if re.fullmatch(pattern, name, re.IGNORECASE)), None)


def _number(value: Any) -> float | None:
    return float(value) if isinstance(value, int | float | np.number) and value > 0 else None


def _rate_hz(fields: Mapping[str, Any]) -> float | None:
    """AcqKnowledge gives the step as `isi`, and Spike2 as `interval`."""
    step = _number(fields.get("isi", fields.get("interval")))
    return _number(_find(fields, _RATE)) or (step and 1 / (step * (seconds_in(str(fields.get("isi_units"))) or 1)))


def _labels(fields: Mapping[str, Any]) -> list[str]:
    places = fields.get("chanlocs")  # EEGLAB's.
    labels = _find(places if isinstance(places, dict) else fields, _LABELS)
    return [plain(label) for label in np.ravel(np.array(labels, dtype=object)) if isinstance(label, str)]


def _labchart(fields: Mapping[str, Any]) -> Iterator[_Signal]:
    """All channels and blocks lie in one vector."""
    labels = _labels(fields)
    parts = (np.reshape(fields[name], (len(labels), -1)) for name in ("datastart", "dataend", "samplerate"))
    for label, starts, ends, rates_hz in zip(labels, *parts, strict=True):
        if (starts > 0).all() and len({*rates_hz}) == 1:
            gap = np.full(round(SPLICE_GAP_S * check_rate(label, rates_hz[0])), np.nan)
            blocks = [fields["data"][int(first) - 1 : int(end)] for first, end in zip(starts, ends, strict=True)]
            yield _Signal(
                label, np.concatenate([piece for block in blocks for piece in (gap, block)][1:]), rates_hz[0], True
            )
        elif (starts > 0).any():
            raise InputError(f'"{label}" is not in every block, or changes its rate. Export one block at a time.')


def _signals(fields: Mapping[str, Any], outer: str = "", outer_hz: float | None = None) -> Iterator[_Signal]:
    if {"datastart", "dataend", "titles"} <= fields.keys():
        yield from _labchart(fields)
        return
    rate_hz, labels = _rate_hz(fields) or outer_hz, _labels(fields)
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
        names = labels if len(labels) == len(rows) and (len(rows) > 1 or title != name or name == "data") else names
        for label, row in zip(names, rows, strict=True):
            yield _Signal(
                plain(label), row.astype(float), own_hz or rate_hz, bool(own_hz or (outer and _rate_hz(fields)))
            )


def read_mat(path: Path, options: ReadOptions) -> TrackRecording:
    try:
        from pymatreader import read_mat as read_variables
    except ImportError:
        raise InputError(f"{path.name} needs the library pymatreader. Run: pip install pymatreader") from None

    check_size(path.name, "a length", path.stat().st_size, _LARGEST_FILE)
    with warnings.catch_warnings(action="ignore"):
        variables = read_variables(path)
    if isinstance(results := variables.get("Res"), dict) and "HRV" in results:  # Kubios's.
        beats = results["HRV"]["Data"]
        return read_arrays(path.name, [("time (s)", beats["T_RR"]), ("RR", beats["RR"])], options)
    if not (signals := list(_signals(variables))):
        names = ", ".join(name for name in variables if not name.startswith("__"))[:200]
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
            parts.append(read_arrays(name, columns, replace(options, intervals=intervals), rate_hz))
    notice = f"These variables of {path.name} are shorter than the rest, and are left out: {', '.join(left_out[:20])}."
    return side_by_side(path.name, parts, [notice] if left_out else [])


def _belongs_to_wfdb(path: Path) -> bool:
    return path.suffix.lower() == ".mat" and path.with_suffix(".hea").is_file()


MATLAB = Format("MATLAB", (".mat",), read_mat, is_part=_belongs_to_wfdb, takes_options=True)
