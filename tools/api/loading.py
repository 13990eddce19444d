"""A recording's channels as arrays."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.breath_sensors import BELT, sensor_of
from breathsync.dsp.kinds import KINDS, RESP, RR
from breathsync.stream.formats.opening import open_recording
from breathsync.stream.recording.channels import Trace, read_places
from breathsync.stream.recording.recording import Recording
from breathsync.tools.api.keywords import check_keywords, configured


@dataclass(frozen=True)
class Signal:
    """One channel of a recording, as `load` gives it.

    Attributes
    ----------
    label : As in the recording.
    kind : What it was taken for: "ecg", "resp", "eeg", "rr", "pulse", "pressure", a kind of your own, or None.
    values : Evenly spaced from the recording's start, with NaN in gaps. RR intervals are in seconds, one for each beat.
    times_s : The time of each value.
    rate_hz : The sampling rate, as measured from the time stamps. It is 0 for RR intervals.
    airflow : Whether it is breathing with a flow sensor's label. `find_breaths` needs to know.
        The values are as recorded, so negate a CO₂ signal first.

    Examples
    --------
    >>> signal = load({"Belt": [1.0, 2.0, 3.0, 2.0] * 25}, rate_hz=2)["Belt"]
    >>> signal.kind, signal.rate_hz, signal.times_s[:3].tolist()
    ('resp', 2.0, [0.0, 0.5, 1.0])
    """

    label: str
    kind: str | None
    values: FloatArray = field(repr=False)
    times_s: FloatArray = field(repr=False)
    rate_hz: float

    @property
    def airflow(self) -> bool:
        return self.kind == RESP and (sensor_of(self.label) or BELT).flow

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> FloatArray:
        return np.array(self.values, dtype, copy=copy)


class Signals(Mapping[str, Signal]):
    """What `load` returns: each `Signal` by its label. `analyze` takes it too.

    Attributes
    ----------
    ecg, resp, rr, pulse, pressure : The signal of that kind, or None. A kind of your own has its name too.
    eeg : A list of signals.
    markers : A DataFrame of `time_s`, `text` and `duration_s`.

    Examples
    --------
    >>> signals = load({"Belt": [1.0, 2.0] * 50, "Cz": [0.0, 1.0] * 50}, rate_hz=2)
    >>> signals.resp.label, signals.ecg, [one.label for one in signals.eeg]
    ('Belt', None, ['Cz'])
    """

    def __init__(self, signals: Mapping[str, Signal], markers: pd.DataFrame, recording: Recording) -> None:
        self._signals, self.markers, self._recording = signals, markers, recording

    def __getattr__(self, kind: str) -> Any:
        if kind not in KINDS:
            raise AttributeError(kind)
        found = [signal for signal in self._signals.values() if signal.kind == kind]
        return found if KINDS[kind].many else next(iter(found), None)

    def __getitem__(self, label: str) -> Signal:
        return self._signals[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._signals)

    def __len__(self) -> int:
        return len(self._signals)

    def __repr__(self) -> str:
        lines = (
            f"  {name}: {signal.kind or 'unused'}, {signal.rate_hz:.6g} Hz, {signal.times_s[-1]:.0f} s"
            for name, signal in self.items()
        )
        return "\n".join([f"Signals of {self._recording.name}", *lines, f"  {len(self.markers)} markers"])


def _as_signal(trace: Trace, kind: str | None) -> Signal:
    times_s, values, rate_hz = trace.times_s, np.abs(trace.values), 0.0
    if trace.role != RR:
        rate_hz = float(f"{trace.rate_hz:.9g}")
        times_s = np.arange(math.floor(trace.times_s[-1] * rate_hz + 0.5) + 1) / rate_hz
        # Each place takes its nearest sample, so that no value is made up.
        nearest = ((trace.times_s[1:] + trace.times_s[:-1]) / 2).searchsorted(times_s)
        values = np.where(np.abs(trace.times_s[nearest] - times_s) < 0.75 / rate_hz, trace.values[nearest], np.nan)
    values.flags.writeable = False  # `analyze` reads the recording again, and would not see a change.
    return Signal(trace.label, kind, values, times_s, rate_hz)


def load(
    source: Any,
    rate_hz: float | None = None,
    *,
    duration_s: float | None = None,
    encoding: str | None = None,
    **channels: str | Sequence[str] | None,
) -> Signals:
    """Read every channel of a recording into memory, on one time axis.

    Parameters
    ----------
    source, rate_hz, encoding : As for `analyze`.
    duration_s : Lets a file that was cut short open, if it holds this much.
    **channels : `ecg`, `resp`, `eeg`, `rr`, `pulse` or `pressure`, where the guess from the labels is wrong.

    Returns
    -------
    `Signals`. A label that two streams share becomes STREAM/LABEL. The arrays are read-only: copy one to change it.

    Examples
    --------
    >>> signals = load({"AUX1": [1.0, 2.0] * 50}, rate_hz=2, resp="AUX1")
    >>> signals.resp.values[:3].tolist()
    [1.0, 2.0, 1.0]
    """
    check_keywords(channels, ())
    selection = configured(None, **channels).signals
    recording = open_recording(
        source, rate_hz, selection=selection, duration_s=duration_s, encoding=encoding, needs_no_role=not channels
    )
    streams = {stream.header.identity: stream for stream in recording.streams.values() if not stream.header.is_markers}
    places = [(opened, index) for opened in streams.values() for index in range(len(opened.header.channels))]
    traces, markers = read_places(recording, places)
    labels, signals = [opened.header.channels[index].label for opened, index in places], {}
    for (opened, index), label, trace in zip(places, labels, traces, strict=True):
        name = label if labels.count(label) == 1 else f"{opened.header.name}/{label}"
        if trace:
            signals[f"{name} ({index + 1})" if name in signals else name] = _as_signal(trace, opened.roles.get(index))
    return Signals(signals, pd.DataFrame(markers, columns=["time_s", "text", "duration_s"]), recording)
