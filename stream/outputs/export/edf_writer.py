"""Fit signals to EDF+ for edfio to write: 16 bits, no NaN, header numbers of 8 characters, one record length."""

import math
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import edfio
import numpy as np

from breathsync.dsp.arrays import FloatArray, true_runs
from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Channel
from breathsync.stream.files.folder import create_folder
from breathsync.stream.files.writing import new_files, refuse_existing
from breathsync.stream.formats.edf import MISSING
from breathsync.stream.outputs.export.gathering import LARGEST_ERROR_S, Content, Signal
from breathsync.stream.recording.placing import Marker

_RECORDS_S = (1, 2, 0.5, 4, 5, 0.25, 0.2, 10, 0.1, 8, 20, 0.08, 0.05, 0.04, 25, 0.02, 0.01, 40, 50, 100)
_UNITS = {"microvolts": "uV", "microvolt": "uV", "millivolts": "mV", "millivolt": "mV", "volts": "V"}
_LARGEST_RECORD = 4 * 2**20


def _ascii(text: str) -> str:
    text = unicodedata.normalize("NFKD", text.replace("µ", "u").replace("μ", "u"))
    return text.encode("ascii", "ignore").decode().strip()


def _drift_s(signal: Signal, record_s: float) -> float:
    """Return how far the last sample would move if each record held a whole number of samples."""
    rate_hz = max(round(signal.rate_hz * record_s), 1) / record_s
    return abs(rate_hz / signal.rate_hz - 1) * len(signal.values) / signal.rate_hz


def _record_s(signals: Sequence[Signal], duration_s: float) -> float:
    """Choose the length of a record: first for the least drift of any signal, then for the least padding."""
    lead = max(signals, key=lambda signal: signal.rate_hz)
    counts = [count for count in range(math.ceil(2 * lead.rate_hz), 0, -1) if len(lead.values) % count == 0]
    whole = [float(f"{count / lead.rate_hz:.6f}"[:8]) for count in counts[:12]]
    values_a_second = sum(signal.rate_hz * len(signal.channels) for signal in signals)

    def cost(record_s: float) -> tuple[float, float]:
        padding_s = math.ceil(duration_s / record_s - 1e-4) * record_s - duration_s
        drift_s = max(_drift_s(signal, record_s) for signal in signals)
        return max(drift_s, LARGEST_ERROR_S / 10), round(max(padding_s, 0), 2) + 0.03 * (record_s < 0.1)

    return min(
        (record_s for record_s in (*_RECORDS_S, *whole) if 0 < 2 * record_s * values_a_second < _LARGEST_RECORD),
        key=cost,
    )


def _outwards(value: float, sign: int) -> float:
    """Round up (sign 1) or down (sign -1) to a number that fits in eight characters."""
    digits = min(max(7 - len(f"{value:.0f}"), 0), 4)  # edfio gives smaller numbers an exponent, which may not fit.
    return round(sign * math.ceil(sign * value * 10**digits) / 10**digits, digits)


def _edf_signal(values: FloatArray, rate_hz: float, label: str, channel: Channel, notes: list[str]) -> edfio.EdfSignal:
    low, high = float(values.min()), float(values.max())
    size, unit = max(abs(low), abs(high)), _ascii(_UNITS.get(channel.unit.lower(), channel.unit))
    if size >= 1e6 or 0 < size < 5e-6:
        power = -6 * math.floor(math.log10(size) / 6)
        values, low, high = (value * 10.0**power for value in (values, low, high))  # type: ignore[assignment]
        unit = f"u{unit}" if power == 6 and unit == "V" else f"1e{-power}{unit}"
        notes.append(f"{label}: EDF cannot state its range, so its values are multiplied by 1e{power}.")
    low, high = (low - 1, high + 1) if low == high else (low, high)
    bounds = _outwards(low, -1), _outwards(high, 1)
    return edfio.EdfSignal(
        values,
        rate_hz,
        label=label,
        transducer_type=_ascii(channel.transducer)[:80],
        physical_dimension=unit[:8],
        physical_range=bounds,
    )


def write_edf(content: Content, out: Path, stem: str) -> list[Path]:
    if not content.signals:
        raise InputError("EDF needs an evenly sampled signal, and this has only beat intervals. Use --to csv.")
    path = out if out.suffix.lower() == ".edf" else out / f"{stem}.edf"
    refuse_existing([path])
    duration_s = max(len(signal.values) / signal.rate_hz for signal in content.signals)
    record_s = _record_s(content.signals, duration_s)
    records, signals = math.ceil(duration_s / record_s - 1e-4), []
    events = [*content.markers, *(Marker(time_s, "beat") for time_s in content.beats[:, 0].tolist())]
    notes = [
        edfio.EdfAnnotation(round(at_s, 4), length_s or None, text)
        for at_s, text, length_s in events
        if -1 < at_s < duration_s + 1
    ]
    labels = {"EDF Annotations"}
    for signal in content.signals:
        each = max(round(signal.rate_hz * record_s), 1)
        rate_hz, index = each / record_s, np.arange(each * records)
        if resampled := _drift_s(signal, record_s) > LARGEST_ERROR_S:
            cause = f"EDF cannot state {signal.rate_hz:g} Hz here"
            content.notes.append(f"{signal.name}: {cause}, so it is interpolated at {rate_hz:g} Hz.")
        for at, channel in enumerate(signal.channels):
            name = _ascii(channel.label) or "signal"
            names = (name[:16].strip(), *(f"{name[:11].strip()} {number}" for number in range(2, len(labels) + 2)))
            labels.add(label := next(name for name in names if name not in labels))
            values = np.array(signal.values[:, at])
            if resampled:
                values = np.interp(index / rate_hz, np.arange(len(values)) / signal.rate_hz, values, right=np.nan)
            values = np.pad(values[: len(index)], (0, max(len(index) - len(values), 0)), constant_values=np.nan)
            if (missing := np.isnan(values)).any():
                for start, end in true_runs(missing).tolist():
                    start_s, length_s = round(start / rate_hz, 6), round((end - start) / rate_hz, 6)
                    notes.append(edfio.EdfAnnotation(start_s, length_s, f"{MISSING} {label}"))
                # The last good value is held, which costs no resolution and which other programs see as flat.
                values = np.nan_to_num(values[np.maximum.accumulate(np.where(missing, missing.argmin(), index))])
            signals.append(_edf_signal(values, rate_hz, label, channel, content.notes))
    edf = edfio.Edf(signals, data_record_duration=record_s, annotations=notes)
    create_folder(path.parent)
    with new_files([path]) as places:
        places[path].write_bytes(edf.to_bytes())  # Written by NumPy, a full disk would go unnamed.
    return [path]
