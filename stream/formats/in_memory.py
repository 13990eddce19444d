"""Signals in memory: an MNE Raw, a DataFrame or a mapping of arrays. The caller's objects are only read."""

import math
import re
import sys
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from breathsync.stream.core.errors import InputError, setting
from breathsync.stream.core.events import Channel, Header, is_bad, plain
from breathsync.stream.core.limits import check_rate, check_signal
from breathsync.stream.formats.edf import with_annotations
from breathsync.stream.formats.file_format import ReadOptions
from breathsync.stream.formats.text.columns import table_recording
from breathsync.stream.formats.text.table import Table
from breathsync.stream.formats.text.vocabulary import names_time
from breathsync.stream.recording.pauses import Pause, with_pauses
from breathsync.stream.recording.recording import TrackRecording, side_by_side
from breathsync.stream.recording.tracks import even_track
from breathsync.stream.roles.guess import names_intervals

_Column = tuple[str, NDArray[Any]]
_PER_VOLT = {"microvolts": 1e6, "µV": 1e6, "μV": 1e6, "uV": 1e6, "mV": 1e3}
_JOIN = re.compile(r"(BAD |EDGE )?boundary|New Segment/?.*")  # By MNE, EEGLAB and BrainVision.


def raw_recording(name: str, raw: Any, header: Header, title: str, pauses: Sequence[Pause] = ()) -> TrackRecording:
    """Read an MNE Raw in blocks, in each channel's own unit. `pauses` gives the lengths of any that are known."""
    scales = [_PER_VOLT.get(channel.unit, 1.0) for channel in header.channels]
    if _is_a(raw, "mne.io.eeglab.eeglab", "RawEEGLAB"):  # MNE takes every channel of a .set for microvolts.
        scales = len(scales) * [1e6]
    picks = list(range(len(scales)))
    track = even_track(header, raw.n_times, lambda *span: raw.get_data(picks, *span, verbose="error").T * scales)
    # BrainVision gives every marker a length of one sample.
    notes = [
        (
            annotation["onset"] - raw.first_time,
            annotation["duration"] if annotation["duration"] * raw.info["sfreq"] > 1.5 or is_bad(text) else 0.0,
            text,
        )
        for annotation in raw.annotations
        for text in [str(annotation["description"])]
    ]
    # EEGLAB's boundary lies between two samples, and its length is that of what was cut out.
    joins = [
        (math.ceil(at_s * header.rate_hz - 0.1) / header.rate_hz, length_s or math.nan)
        for at_s, length_s, text in notes
        if _JOIN.fullmatch(text)
    ]
    recording = with_pauses(with_annotations(name, [track], title, notes), pauses or joins)
    recording.from_mne = partial(np.add, -raw.first_time), *recording.from_mne
    return recording


def _read_raw(name: str, raw: Any, rate_hz: float | None) -> TrackRecording:
    if rate_hz not in (None, raw.info["sfreq"]):
        raise InputError(f"{name} states its own rate, {raw.info['sfreq']:g} Hz. Leave out {setting('rate_hz')}.")
    check_signal(name, len(raw.ch_names), raw.info["sfreq"])
    kinds, units = raw.get_channel_types(), raw._orig_units  # MNE has no public record of the file's units.
    # MNE calls every channel of an EDF file "eeg", and of an array "misc", until the user sets the types.
    untyped = {*kinds} <= {"eeg" if units else "misc", "stim"}
    channels = tuple(
        Channel(
            plain(label),
            "" if untyped else kind,
            units.get(label, "µV" if kind == "eeg" else ""),
            raw.info["highpass"],
            kind_is_stated=not untyped and not {*kinds} <= {"eeg", "stim"},
            bad=label in raw.info["bads"],
        )
        for label, kind in zip(raw.ch_names, kinds, strict=True)
    )
    header = Header(name=plain(Path(name).stem), kind="", rate_hz=raw.info["sfreq"], channels=channels)
    return raw_recording(name, raw, header, f"{header.name} annotations")


def _column(label: object, given: Any) -> _Column:
    try:  # Dates with a time zone would otherwise come as objects.
        values: Any = np.ma.asarray(given, "M8[ns]" if getattr(getattr(given, "dtype", 0), "tz", None) else None)
    except ValueError as error:
        raise InputError(f'"{label}" is not an array ({error}). Give a 1-D array, or (array, rate_hz).') from None
    if values.ndim != 1 or not len(values) or values.dtype.kind == "c":
        raise InputError(f'"{label}" is {values.dtype} of shape {values.shape}. Give a 1-D array of real samples.')
    if values.dtype.kind in "mM" and names_time(str(label)):
        return "time (s)", (values.data - values.data[0]) / np.timedelta64(1, "s")
    return plain(str(label)), values.astype(float).filled(np.nan) if values.dtype.kind in "fiu" else values.data


def read_arrays(
    name: str,
    columns: Sequence[_Column],
    options: ReadOptions,
    stated_hz: float | None = None,
    units: Sequence[str] = (),
) -> TrackRecording:
    """Columns take the same path as those of a CSV file, so that both give the same results."""
    if len({len(values) for _, values in columns}) > 1:
        lengths = ", ".join(f'"{label}" has {len(values)}' for label, values in columns[:20])
        raise InputError(f"The arrays differ in length: {lengths}. Cut them, or give each as (array, its rate_hz).")
    table = Table(name, [label for label, _ in columns], units=units, rate_hz=stated_hz)
    return table_recording(table, table.array_blocks([values for _, values in columns]), options)


def _read_mapping(name: str, signals: Mapping[object, Any], options: ReadOptions) -> TrackRecording:
    """Arrays of one rate form a table. A list of beat intervals, which has a length of its own, forms another."""
    pairs = {
        k
        for k, signal in signals.items()
        if type(signal) in (tuple, list) and len(signal) == 2 and np.iterable(signal[0])
    }
    columns = {key: _column(key, signal[0] if key in pairs else signal) for key, signal in signals.items()}
    lengths = [len(column) for _, column in columns.values()]
    timed = any(names_time(name) for name, _ in columns.values())
    groups: dict[ReadOptions, list[_Column]] = {}
    for key, (label, values) in columns.items():
        named = label.casefold() == options.intervals.casefold() if options.intervals else names_intervals(label)
        if key in pairs:
            own = ReadOptions(check_rate(f'The rate of "{label}"', signals[key][1]))
        elif named and lengths.count(len(values)) == 1 and not timed:
            own = ReadOptions(intervals=label)
        else:
            own = ReadOptions(options.rate_hz, options.intervals if timed else None)
        groups.setdefault(own, []).append((label, values))
    parts = [read_arrays(group[0][0] if len(groups) > 1 else name, group, own) for own, group in groups.items()]
    return side_by_side(name, parts)


def _is_a(source: object, module: str, name: str) -> bool:
    """Test a type with no import. If its library was never imported, no such object exists."""
    return isinstance(source, getattr(sys.modules.get(module), name, ()))


def read_memory(source: Any, options: ReadOptions, name: str = "") -> TrackRecording:
    if _is_a(source, "mne.io", "BaseRaw"):
        return _read_raw(name or Path(source.filenames[0] or "Raw").name, source, options.rate_hz)
    if _is_a(source, "pandas", "DataFrame") and not source.empty:
        columns = [_column(label, series) for label, series in source.items()]
        if names_time(label := "time" if source.index.dtype.kind in "mM" else str(source.index.name)):
            columns.append(_column(label, source.index))
        return read_arrays(name or "DataFrame", columns, options)
    if isinstance(source, Mapping) and source:
        return _read_mapping(name or "arrays", source, options)
    cure = 'Give a path, an MNE Raw, or a DataFrame or a mapping that holds labelled signals, as in {"ECG": array}.'
    is_empty = isinstance(source, Mapping) or _is_a(source, "pandas", "DataFrame")
    raise InputError(f"The recording is {'empty' if is_empty else f'of type {type(source).__name__}'}. {cure}")
