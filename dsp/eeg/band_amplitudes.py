"""The amplitude of EEG bands, five times a second, and the artefacts that would pass for it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from breathsync.dsp.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from breathsync.dsp.kernels import kernel
from breathsync.dsp.settings import SLOW_HZ

GRID_HZ = 250
BLOCK = 3 * GRID_HZ
"""A second of amplitudes needs that second of EEG, and one on either side."""
SPECTRUM_HZ = (
    (1, 3), (3, 5), (5, 7), (7, 9), (9, 11), (11, 13), (13, 16), (16, 20), (20, 25), (25, 30), (30, 36), (36, 45),
    (65, 95),
)  # fmt: skip
"""Narrow bands, for the guards and for the picture. The last holds little but muscle, and no mains hum."""

_SLOW_MIDDLE_FAST = slice(0, 2), slice(3, 9), slice(9, None)  # Rows of those.
_BINS = 150  # Of the block's spectrum, which is 50 Hz. A band is shifted down into them, so that little is computed.
# These are multiples of the usual amplitude.
_BLINK, _SWING = 4.0, 5.5
_SHARP, _SHARP_BY_THE_EYES = 2.5, 1.6
_MUSCLE, _STRONG_MUSCLE = 3.0, 6.0
_USUAL_OVER = 60 * SLOW_HZ


@lru_cache(maxsize=8)
def _filters(bands_hz: tuple[tuple[float, float], ...]) -> tuple[IntArray, ComplexArray]:
    """Return each band's bins, and its gain at them. The filter is ±1 s long, and passes no offset or drift."""
    time_s = np.arange(-GRID_HZ, GRID_HZ + 1) / GRID_HZ
    window, powers = np.hanning(len(time_s) + 2)[1:-1], np.vander(time_s, 3)
    shapes, bins, gains = window[:, None] * powers, [], []
    for low_hz, high_hz in bands_hz:
        width, centre = high_hz - low_hz, (low_hz + high_hz) / 2
        taps = 2 * width / GRID_HZ * window * np.sinc(width * time_s) * np.exp(2j * np.pi * centre * time_s)
        taps -= shapes @ np.linalg.solve(powers.T @ shapes, powers.T @ taps)
        own = (round(centre * BLOCK / GRID_HZ) + np.arange(_BINS) - _BINS // 2) % BLOCK
        bins.append(own)
        # This undoes the droop of the smoothing that put the EEG on the grid.
        gains.append(fft.fft(taps, BLOCK)[own] * _BINS / BLOCK / np.sinc(fft.fftfreq(BLOCK)[own]) ** 4)
    return np.array(bins), np.array(gains, dtype=np.complex64)


def block_amplitudes(block: FloatArray, bands_hz: Sequence[tuple[float, float]]) -> FloatArray:
    """Take shape (`BLOCK`, channels) with no NaN. Return the middle second's amplitudes: (5, channels, bands)."""
    bins, gains = _filters(tuple(bands_hz))
    level = (block - np.linspace(block[0], block[-1], BLOCK)).T
    # Single precision is twice as fast, but holds only some scales.
    scales = np.abs(level).max(axis=1, keepdims=True) + 1e-300
    spectra = fft.fft((level / scales).astype(np.float32))
    # The taps begin a second early, so the middle second comes last.
    sizes = np.abs(fft.ifft(spectra[:, bins] * gains, overwrite_x=True)[..., 2 * _BINS // 3 :])
    return sizes.reshape(*sizes.shape[:2], SLOW_HZ, -1).mean(axis=3).transpose(2, 0, 1) * scales


def amplitude_series(grid: FloatArray, band_hz: tuple[float, float]) -> FloatArray:
    """Return one band's amplitude at 0, 0.2 s and so on, for a whole signal on the 250 Hz grid. NaN marks gaps."""
    padded = np.pad(grid, (GRID_HZ + GRID_HZ // SLOW_HZ // 2, 2 * GRID_HZ), constant_values=np.nan)
    blocks, seconds = np.lib.stride_tricks.sliding_window_view(padded, BLOCK)[::GRID_HZ], []
    for some in np.array_split(blocks, 1 + len(blocks) // 600):
        sizes = block_amplitudes(np.nan_to_num(some.T), [band_hz])[..., 0]
        seconds.append(np.where(np.isnan(some).any(axis=1), np.nan, sizes).T.ravel())
    return np.concatenate(seconds)


@dataclass(frozen=True)
class Bursts:
    """Each has shape (samples, electrodes)."""

    slow: BoolArray
    """Blinks and other large, slow swings, which spoil the slow bands. A blink does so at every electrode."""
    muscle: BoolArray
    """These spoil the fast bands."""
    broad: BoolArray
    """Pops, sharp blinks and strong muscle, which spoil every band."""


class BurstFinder:
    """Finds where the slowest or the fastest activity far exceeds an electrode's own of the last minute."""

    def __init__(self, by_the_eyes: Sequence[bool]) -> None:
        self._by_the_eyes = np.array(by_the_eyes, dtype=bool)
        self._past = np.empty((0, 3, len(by_the_eyes)))

    def process(self, spectrum: FloatArray) -> Bursts:
        """Take shape (samples, electrodes, rows of `SPECTRUM_HZ`), with NaN where there is no signal."""
        sizes = np.stack([np.linalg.norm(spectrum[..., rows], axis=2) for rows in _SLOW_MIDDLE_FAST], axis=1)
        self._past = np.concatenate((self._past, sizes))[-_USUAL_OVER:]
        usual = _lower_middles(self._past.reshape(len(self._past), -1)).reshape(3, -1)
        slow, middle, fast = (sizes / usual).transpose(1, 0, 2)
        blinking = (slow[:, self._by_the_eyes] > _BLINK).any(axis=1, keepdims=True)
        swinging = blinking | (slow > _SWING)
        sharp = swinging & (middle > np.where(self._by_the_eyes, _SHARP_BY_THE_EYES, _SHARP))
        return Bursts(swinging, fast > _MUSCLE, sharp | (fast > _STRONG_MUSCLE))


@kernel
def _lower_middles(rows: FloatArray) -> FloatArray:
    """Return each column's 40th percentile, which even frequent bursts move little."""
    out = np.full(rows.shape[1], np.nan)
    for column in range(len(out)):
        known = rows[:, column][rows[:, column] > 0]
        if len(known):
            out[column] = np.partition(known, 2 * len(known) // 5)[2 * len(known) // 5]
    return out
