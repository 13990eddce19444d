"""Heartbeats in the EEG itself, for when there is no ECG to place them.

The heart leaves one brief shape, with one pattern over the scalp, about once a second. A matched filter is learnt for
whatever recurs, and is kept only if its peaks stand clear of the rest and come as a heart's beats do.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from breathsync.dsp.arrays import FloatArray, IntArray
from breathsync.dsp.eeg.band_amplitudes import GRID_HZ

_SEGMENT = GRID_HZ // 2
_QRS_HZ = (4, 8, 40, 46)  # The band rises between the first two, and falls between the last two.
_QRS_REACH = round(0.06 * GRID_HZ)
_SHORTEST, _LONGEST = round(0.3 * GRID_HZ), 2 * GRID_HZ  # Of a beat's interval.
_SEEDS, _ROUNDS, _LEAST_BEATS = 3, 3, 6
# Heights are in standard deviations of the filter's output between beats.
_LEAST_PEAK, _CLEAR, _UNMISTAKABLE = 2.8, 3.8, 7.0
_ALIKE = 0.2  # Successive intervals differ by less than this share.
_LEAST_ALIKE, _LEAST_COVERED = 0.6, 0.8


@dataclass(frozen=True)
class BeatFilter:
    """Turns the EEG into one series that peaks at each heartbeat."""

    weights: FloatArray
    """Of the channels."""
    taps: FloatArray
    least: float
    """A beat's peak is higher than this."""

    def beats(self, rows: FloatArray) -> IntArray:
        """Take shape (samples, channels), and return the beats' indices."""
        return _peaks(ndimage.correlate1d(_steps(rows) @ self.weights, self.taps, mode="constant"), self.least)


def _steps(rows: FloatArray) -> FloatArray:
    """Differences have no offset, and a hole in them can be left at zero."""
    steps = np.diff(rows, axis=0, prepend=rows[:1])
    steps[np.isnan(steps)] = 0
    return steps


def _peaks(scores: FloatArray, least: float) -> IntArray:
    return np.flatnonzero((scores > least) & (scores == ndimage.maximum_filter1d(scores, 2 * _SHORTEST + 1)))


def _segments(rows: FloatArray, length: int = _SEGMENT) -> FloatArray:
    return rows[: len(rows) // length * length].reshape(-1, length, *rows.shape[1:])


def _whitening_taps(steps: FloatArray) -> FloatArray:
    """Return a filter that leaves the QRS complex's band, with the brain's own rhythms levelled."""
    spectra = np.abs(fft.rfft(_segments(steps) * np.hanning(_SEGMENT)[:, None], axis=1))
    sizes = np.median(spectra.mean(axis=2), axis=0)
    passed = np.interp(fft.rfftfreq(_SEGMENT, 1 / GRID_HZ), _QRS_HZ, (0, 1, 1, 0))
    # The steps have a size of about 1, but their median is 0 if most of them lie in a gap.
    gains = passed / (sizes + 0.05 * sizes[passed > 0].max() + 1e-9)
    return np.roll(fft.irfft(gains, _SEGMENT), _SEGMENT // 2) * np.hanning(_SEGMENT)


def _without_bursts(rows: FloatArray) -> FloatArray:
    """Return the rows with each channel's loud seconds turned down, so that muscle and movement teach nothing."""
    seconds = _segments(rows, GRID_HZ)
    powers = np.einsum("stc,stc->sc", seconds, seconds)
    gains = np.sqrt(np.minimum(2 * np.median(powers, axis=0) / (powers + 1e-300), 1))
    return (seconds * gains[:, None]).reshape(-1, rows.shape[1])


def _deviation(scores: FloatArray) -> float:
    return 1.48 * float(np.median(np.abs(scores[::3]))) + 1e-300


def _usual_peak(scores: FloatArray) -> float:
    return float(np.median(_segments(scores, 3 * _SEGMENT).max(axis=1)))


def _least_peak(scores: FloatArray) -> float:
    return max(0.45 * _usual_peak(scores), _LEAST_PEAK * _deviation(scores))


def _seeds(white: FloatArray, common: FloatArray) -> list[FloatArray]:
    """Return the spikiest of the channels and of these mixtures of them, with their spikes upwards."""
    series = np.column_stack((white, white @ common)).T
    pieces = series[:, : series.shape[1] // (3 * _SEGMENT) * 3 * _SEGMENT].reshape(len(series), -1, 3 * _SEGMENT)
    highs, lows = np.median(pieces.max(axis=2), axis=1), np.median(-pieces.min(axis=2), axis=1)
    heights = np.maximum(highs, lows) / (np.abs(series).mean(axis=1) + 1e-300)
    return [series[at] if highs[at] > lows[at] else -series[at] for at in np.argsort(-heights)[:_SEEDS]]


def _refined(white: FloatArray, scores: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray] | None:
    """Return the pattern over the channels and the shape that recur at the scores' peaks, and their own scores."""
    for _ in range(_ROUNDS):
        beats = _peaks(scores, 0.7 * _usual_peak(scores))
        beats = beats[(beats >= _QRS_REACH) & (beats < len(white) - _QRS_REACH)]
        if len(beats) < _LEAST_BEATS:
            return None
        mean = white[beats[:, None] + np.arange(-_QRS_REACH, _QRS_REACH + 1)].mean(axis=0)
        shapes, _, patterns = np.linalg.svd(mean, full_matrices=False)
        scores = ndimage.correlate1d(white @ patterns[0], shapes[:, 0], mode="constant")
    return patterns[0], shapes[:, 0], scores


def _height_if_a_heart(scores: FloatArray) -> float:
    """Return the peaks' usual height, or 0 unless they come as a heart's beats do."""
    beats = _peaks(scores, _least_peak(scores))
    if len(beats) < _LEAST_BEATS:
        return 0.0
    intervals, height = np.diff(beats), float(np.median(scores[beats])) / _deviation(scores)
    covered = intervals[intervals <= _LONGEST].sum() / (beats[-1] - beats[0])
    alike = np.mean(np.abs(np.diff(np.log(intervals))) < _ALIKE)
    # An irregular heart has only its sharpness to show, and so have few beats, which chance may space evenly.
    regular = height >= _CLEAR and alike >= _LEAST_ALIKE + 1 / len(beats)
    return height if covered >= _LEAST_COVERED and (regular or height >= _UNMISTAKABLE) else 0.0


def learn_beat_filter(rows: FloatArray) -> BeatFilter | None:
    """Take several seconds of EEG on its grid, of shape (samples, channels). Return None if no heartbeat shows."""
    steps = _steps(rows)
    sizes = np.abs(steps).mean(axis=0)
    if not (sizes > 0).any():
        return None
    scales = np.divide(1, sizes, out=np.zeros(len(sizes)), where=sizes > 0)
    taps = _whitening_taps(steps := steps * scales)
    from scipy import signal  # It takes half a second to import, and most recordings never come here.

    filtered = _without_bursts(signal.oaconvolve(steps, taps[:, None], "same", axes=0))
    powers, axes = np.linalg.eigh(filtered.T @ filtered / len(filtered))
    if not powers[-1] > 0:
        return None
    unmixing = axes / np.sqrt(powers + 0.01 * powers.mean()) @ axes.T
    white = filtered @ unmixing
    fits = [fit for seed in _seeds(white, axes[:, -_SEEDS:]) if (fit := _refined(white, seed))]
    heights = [_height_if_a_heart(scores) for *_, scores in fits]
    if not any(heights):
        return None
    pattern, shape, scores = fits[int(np.argmax(heights))]
    return BeatFilter(scales * (unmixing @ pattern), np.convolve(taps, shape), _least_peak(scores))
