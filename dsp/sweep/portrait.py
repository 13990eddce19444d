"""The data for the sweep's figures: one signal's spectrogram, phase differences, ridges, energy share and evidence."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.phase.wavelet import Samples, WaveletTransform, morlet_transform, morlet_transform_uneven
from breathsync.dsp.settings import SLOW_HZ
from breathsync.dsp.sweep.scales import Track, energy_share
from breathsync.dsp.sweep.verdict import EvidenceTraces

FREQUENCIES_HZ = np.linspace(0.035, 0.42, 78)
DETUNINGS_S = (-0.75, 0.75)

_COLUMNS = 400
_WEAK = 0.35
_THINNED = 4  # Every fourth sample (1.25 Hz) is enough, because the signals are smooth and every scale is slow.
_RATE_HZ = SLOW_HZ / _THINNED
_RIDGE_HZ = (0.045, 0.3)
_SHARE_WINDOW_S = 100


@dataclass(frozen=True, kw_only=True)
class Portrait:
    """Each array has a column for each of `times_s`. NaN is the cone of influence, a gap, or too weak a signal."""

    times_s: FloatArray
    breathing_hz: FloatArray
    amplitude: FloatArray
    """A row for each of `FREQUENCIES_HZ`. A sinusoid has its own amplitude there."""
    differences: FloatArray
    """The phase difference in cycles along the breathing rate's scale, then along each of `DETUNINGS_S`."""
    unmixed_difference: FloatArray
    ridge_hz: FloatArray
    unmixed_ridge_hz: FloatArray
    energy_share: FloatArray
    size: FloatArray
    """The rhythm's amplitude with the mixing removed, as a multiple of its median."""
    size_at_hz: FloatArray
    """The breathing rate that goes with each size."""
    for_pull: FloatArray
    for_sustained: FloatArray
    """The verdict's evidence, added up to each time."""
    pull_needed: float

    @property
    def judged(self) -> bool:
        """Whether there is a verdict's evidence to show."""
        return math.isfinite(self.pull_needed)


def _amplitude(transform: WaveletTransform, columns: slice) -> FloatArray:
    unit = math.pi**0.25 * np.sqrt(transform.scales_s[:, None] / 2)
    return np.where(transform.trusted[:, columns], np.abs(transform.coefficients[:, columns]) / unit, np.nan)


def _ridge_hz(amplitude: FloatArray) -> FloatArray:
    """Return the frequency of the highest peak in each column, placed by a parabola."""
    below, level, above = amplitude[:-2], amplitude[1:-1], amplitude[2:]
    hz, columns = FREQUENCIES_HZ[1:-1], np.arange(amplitude.shape[1])
    peaks = (level > below) & (level > above) & ((hz > _RIDGE_HZ[0]) & (hz < _RIDGE_HZ[1]))[:, None]
    row = np.where(peaks, level, -1).argmax(axis=0)
    left, middle, right = (
        np.where(peaks[row, columns], sizes[row, columns], np.nan) for sizes in (below, level, above)
    )
    return hz[row] + 0.5 * (left - right) / (left - 2 * middle + right) * (hz[1] - hz[0])


def _between(values: FloatArray, places: FloatArray) -> FloatArray:
    """Interpolate by a spline, which keeps a wave's amplitude. Beside a NaN, and beyond the ends, the result is NaN."""
    gaps = np.interp(places, np.arange(len(values)), 0 * values, left=np.nan, right=np.nan)
    return ndimage.map_coordinates(np.nan_to_num(values), [places], mode="nearest") + gaps


class Backdrop:
    """Breathing's side of the portraits, which all of a recording's signals share. It takes series on the slow grid."""

    def __init__(self, times_s: FloatArray, wave: FloatArray, breathing_hz: FloatArray) -> None:
        self.times_s, self.wave, self.breathing_hz = (series[::_THINNED] for series in (times_s, wave, breathing_hz))
        self.transform = morlet_transform(self.wave, _RATE_HZ, 1 / FREQUENCIES_HZ)
        self._steps_s = self.times_s[::2]  # Unwrapping needs finer steps than the picture has.
        drive, periods_s = Samples(self.times_s, self.wave), 1 / self.breathing_hz[::2]
        self._tracks = {
            detuning_s: Track(drive, self._steps_s, np.maximum(periods_s + detuning_s, 2 / _RATE_HZ))
            for detuning_s in (0.0, *DETUNINGS_S)
        }

    def difference(self, signal: Samples, detuning_s: float, at_s: FloatArray) -> FloatArray:
        """Return the signal's phase less breathing's, in cycles."""
        return np.interp(at_s, self._steps_s, self._tracks[detuning_s].difference(signal)) / math.tau


def draw_portrait(
    backdrop: Backdrop, signal: FloatArray, beats: FloatArray | None, traces: EvidenceTraces | None, first: int
) -> Portrait:
    """Take a signal on the slow grid. With `beats`, rows of time and RR interval, those are transformed directly.

    The verdict's `traces` begin at sample `first`.
    """
    # A second's mean belongs to its middle.
    seconds = (np.arange(0, len(signal), _THINNED) - first - (SLOW_HZ - 1) / 2) / SLOW_HZ
    unmixed, size, size_at_hz, for_pull, for_sustained = [seconds * np.nan] * 5
    if traces:
        series = traces.remainder, traces.sizes, traces.breathing_hz, traces.for_pull, traces.for_sustained
        unmixed, size, size_at_hz, for_pull, for_sustained = (_between(values, seconds) for values in series)
    times_s, breathing_hz, signal, scales_s = (
        backdrop.times_s,
        backdrop.breathing_hz,
        signal[::_THINNED],
        1 / FREQUENCIES_HZ,
    )
    columns = slice(None, None, math.ceil(len(times_s) / _COLUMNS))
    at_s, period_s = times_s[columns], 1 / breathing_hz[columns]
    # A DC amplifier's drift would ring at every end and gap.
    drift = (
        np.polyval(np.polyfit(times_s[known], signal[known], 1), times_s)
        if (known := np.isfinite(signal)).sum() > 1
        else 0
    )
    own, rest = (morlet_transform(series, _RATE_HZ, scales_s) for series in (signal - drift, unmixed))
    samples = Samples(times_s, signal - drift)
    amplitude = _amplitude(own, columns)
    if beats is not None and len(beats) > 2:
        samples = Samples(beats[:, 0].copy(), beats[:, 1].copy())
        resolved = scales_s >= 2 * np.median(np.diff(beats[:, 0]))
        amplitude[~resolved] = np.nan
        if resolved.any():
            direct = morlet_transform_uneven(beats[:, 0], beats[:, 1], scales_s[resolved], at_s)
            amplitude[resolved] = _amplitude(direct, slice(None))

    def where_strong(phases: FloatArray, sizes: FloatArray) -> FloatArray:
        """Blank the phases where the signal is so weak at the breathing rate that they are only noise."""
        rows = np.clip(FREQUENCIES_HZ.searchsorted(1 / period_s), 0, len(FREQUENCIES_HZ) - 1)
        smoothed = ndimage.uniform_filter1d(np.nan_to_num(sizes), 9, axis=1)
        return np.where(smoothed[rows, np.arange(len(rows))] > _WEAK * smoothed.max(axis=0), phases, np.nan)

    # A running median of breaths cuts the corners of a quick ramp, and the ridge would seem to break away from it.
    closest_hz = np.where(np.isfinite(size_at_hz), size_at_hz, breathing_hz)
    unmixed_amplitude = _amplitude(rest, columns)
    differences = np.array([backdrop.difference(samples, detuning_s, at_s) for detuning_s in (0.0, *DETUNINGS_S)])
    return Portrait(
        times_s=at_s,
        breathing_hz=np.where(np.isfinite(backdrop.wave), closest_hz, np.nan)[columns],
        amplitude=amplitude,
        differences=where_strong(differences, amplitude),
        unmixed_difference=where_strong(backdrop.difference(Samples(times_s, unmixed), 0.0, at_s), unmixed_amplitude),
        ridge_hz=_ridge_hz(amplitude),
        unmixed_ridge_hz=_ridge_hz(unmixed_amplitude),
        energy_share=energy_share(own, backdrop.transform, round(_SHARE_WINDOW_S * _RATE_HZ))[columns],
        size=size[columns],
        size_at_hz=size_at_hz[columns],
        for_pull=for_pull[columns],
        for_sustained=for_sustained[columns],
        pull_needed=traces.pull_needed if traces else math.nan,
    )
