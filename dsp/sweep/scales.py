"""Hramov's measures over time scales: the phase difference along the sweep, and the synchronised energy share."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from breathsync.dsp.arrays import FloatArray, as_pair
from breathsync.dsp.phase.wavelet import Samples, WaveletTransform, morlet_transform

_SHARE_SCALES_S = np.linspace(2, 30, 113)


class Track:
    """A drive's wavelet transform along one path through time and scale."""

    def __init__(self, drive: Samples, at_s: FloatArray, scales_s: FloatArray) -> None:
        self._at_s, self._scales_s, self._trusted = at_s, scales_s, scales_s <= drive.clear_for(at_s)
        self._drive = drive.along(at_s[self._trusted], scales_s[self._trusted])

    def difference(self, signal: Samples) -> FloatArray:
        """Return the signal's phase less the drive's, unwrapped; NaN in the cone of influence."""
        trusted = self._trusted & (self._scales_s <= signal.clear_for(self._at_s))
        own, difference = signal.along(self._at_s[trusted], self._scales_s[trusted]), np.full(len(trusted), np.nan)
        difference[trusted] = np.unwrap(np.angle(own * self._drive[trusted[self._trusted]].conj()))
        return difference


def sweep_phase_difference(
    signal: ArrayLike, rate_hz: float, drive_phase: ArrayLike, *, detuning_s: float = 0.0
) -> FloatArray:
    """Follow a signal's phase against a swept drive's, at the drive's own period (Hramov et al. 2006, figs. 3 and 4a).

    Parameters
    ----------
    signal, rate_hz : shape (samples,), and its sampling rate. NaN marks a gap.
    drive_phase : the same shape, unwrapped and in radians. The drive is its sine.
    detuning_s : added to the drive's momentary period, to give the wavelet's scale.

    Returns
    -------
    Shape (samples,): the signal's wavelet phase less the drive's, in unwrapped radians; NaN near an end or a gap.

    Examples
    --------
    >>> from breathsync.dsp import sweep_phase
    >>> phase = sweep_phase(0.05, 0.25, 600, 5)
    >>> sweep_phase_difference(np.sin(phase - 1), 5, phase)[[0, 1000, 2000]].round(2).tolist()
    [nan, -1.0, -1.0]
    """
    values, phase = as_pair(signal, drive_phase, ("signal", "drive_phase"))
    times_s = np.arange(len(values)) / rate_hz
    with np.errstate(divide="ignore"):
        scales_s = 2 * np.pi / np.gradient(phase, times_s) + detuning_s
    scales_s[~(scales_s >= 2 / rate_hz)] = np.nan
    return Track(Samples(times_s, np.sin(phase)), times_s, scales_s).difference(Samples(times_s, values))


def energy_share(signal: WaveletTransform, drive: WaveletTransform, count: int) -> FloatArray:
    """Return the share for the window of `count` columns centred on each column."""
    difference = np.unwrap(np.angle(signal.coefficients * drive.coefficients.conj()))
    highest, lowest = (extreme(difference, count) for extreme in (ndimage.maximum_filter1d, ndimage.minimum_filter1d))
    energy = ndimage.uniform_filter1d(np.abs(signal.coefficients) ** 2, count)
    energy *= np.abs(np.gradient(signal.scales_s))[:, None]
    share = (energy * (highest - lowest < np.pi)).sum(axis=0) / (energy.sum(axis=0) + 1e-300)
    row = signal.scales_s.argmin()  # It is in the cone only where there is no data.
    whole = ndimage.minimum_filter1d(signal.trusted[row] & drive.trusted[row], count, mode="constant")
    return np.where(whole, share, np.nan)


def synchronised_energy_share(
    signal: ArrayLike, drive: ArrayLike, rate_hz: float, *, window_s: float = 100.0
) -> FloatArray:
    """Measure the share of a signal's wavelet energy that keeps step with a drive (Hramov et al. 2006, eq. 11).

    Scales run from 2 to 30 s, and one keeps step if its phase difference stays within π. Mixing gives a high share too.

    Parameters
    ----------
    signal, drive, rate_hz : two waves of shape (samples,), and their sampling rate, at least 1 Hz. NaN marks a gap.
    window_s : the length of the window, which is centred on each sample.

    Returns
    -------
    Shape (samples,), from 0 to 1. It is NaN where the window does not fit.

    Examples
    --------
    >>> turn = 2 * np.pi * np.arange(3000) / 5
    >>> shares = [synchronised_energy_share(np.sin(hz * turn + 1), np.sin(0.1 * turn), 5) for hz in (0.1, 0.12)]
    >>> [share[1500].round(2).item() for share in shares]
    [1.0, 0.0]
    """
    both = as_pair(signal, drive, ("signal", "drive"))
    first, second = (morlet_transform(wave, rate_hz, _SHARE_SCALES_S) for wave in both)
    return energy_share(first, second, max(round(window_s * rate_hz), 2))
