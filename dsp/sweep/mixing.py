"""A first estimate of the mixing, by regression on spectra. It puts a signal on the scale that the oscillator needs."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, special

from breathsync.dsp.arrays import BoolArray, ComplexArray, FloatArray
from breathsync.dsp.sweep.drive import Drive, analytic, without_drift
from breathsync.dsp.sweep.oscillator import OWN_HZ, Observed
from breathsync.dsp.sweep.pacing import SHORTEST_VARIED_S

PEAK_HZ = 0.006
"""Spectra are smoothed over this much, which keeps a rhythm's peak."""

_LARGEST_GAIN = 3.0  # Times the signal's SD.
_TESTED = 8  # The likeliest shapes. More would add chance to the test, and little else.
_FIT_ERROR = 0.03
_JOLT = 6.0
_NOISE_DEGREES = 200  # About what the smoothed spectrum is worth, as an F test's degrees of freedom.


@dataclass(frozen=True)
class Mixture:
    """A signal made ready for the oscillator, with a first estimate of its mixing."""

    observed: Observed
    unit: float
    """What 1 in `observed` is in the signal's own unit."""
    gains: FloatArray
    p_value: float
    """Of there being any breathing in the signal."""


def smooth_power(spectrum: ComplexArray, width_hz: float) -> FloatArray:
    """Take the one-sided spectrum of a series with one value a second."""
    return ndimage.gaussian_filter1d(np.abs(spectrum) ** 2, width_hz * 2 * len(spectrum), mode="mirror")


def _regress(signal: ComplexArray, columns: ComplexArray, expected: FloatArray) -> tuple[FloatArray, float]:
    """Fit the mixing's gains with each frequency weighted by its noise. Also return the deviance that they gain."""
    gains = np.zeros(len(expected))
    for _ in range(3):
        noise = smooth_power(signal - columns @ gains, PEAK_HZ)
        weighted = columns.conj().T / (noise + 1e-6 * noise.max())
        # Padding doubles the number of frequencies, which makes up for leaving out the negative ones.
        matched = (weighted @ signal).real
        gains = np.linalg.solve((weighted @ columns).real + np.diag(1 / expected**2), matched)
    return gains, float(gains @ matched)


def _clear_of_jolts(signal: FloatArray) -> BoolArray:
    """Say which seconds are known, and not beside a step far larger than any that a rhythm or breathing makes."""
    steps = np.abs(np.diff(signal, append=np.nan))
    if not np.isfinite(steps).any():
        return np.isfinite(steps)
    return np.isfinite(signal) & ~ndimage.binary_dilation(steps > _JOLT * np.nanpercentile(steps, 90))


def separate(signal: FloatArray, good: BoolArray, drive: Drive) -> Mixture | None:
    """Take a signal with one value a second. Return None if too little of it is usable."""
    shapes, sizes = drive.shapes
    both = without_drift(np.column_stack((signal, shapes)), _clear_of_jolts(signal) & drive.known)
    weights = good & (both[:, 0] != 0) & (drive.rates_hz > 0.01)
    if weights.sum() < 0.75 * SHORTEST_VARIED_S:
        return None
    spectra = fft.rfft(both, length := 2 * fft.next_fast_len(len(both)), axis=0)
    hz, expected = fft.rfftfreq(length), _LARGEST_GAIN * both[weights, 0].std() * sizes
    gains, _ = _regress(spectra[:, 0], spectra[:, 1:], expected)
    _, gained = _regress(spectra[:, 0], spectra[:, -_TESTED:], expected[-_TESTED:])
    # A small mixing can change only a little with the rate. Allowing it more would hide a weak pull.
    expected = np.minimum(
        expected, _LARGEST_GAIN * max(np.std(both[weights, 1:] @ gains), 0.1 * both[weights, 0].std()) * sizes
    )
    # What is slower than any rhythm is levelled, or the oscillator would be spent on describing it.
    noise = smooth_power(spectra[:, 0] - spectra[:, 1:] @ gains, PEAK_HZ)
    level = np.median(noise[(hz > 0.8 * OWN_HZ[0]) & (hz < 1.4 * OWN_HZ[0])])
    both = fft.irfft(spectra * np.where(hz < OWN_HZ[0], np.minimum(level / noise, 1), 1)[:, None] ** 0.5, axis=0)
    signal, columns = both[: len(weights), 0], both[: len(weights), 1:]
    mixing = columns @ gains
    # A signal that is nothing but mixing leaves only the fit's own error, which must not pass for a rhythm.
    unit = max(float((signal - mixing)[weights].std()), _FIT_ERROR * float(mixing[weights].std()))
    observed = Observed(
        signal=signal / unit,
        weights=weights.astype(float),
        drive=drive.analytic_wave,
        columns=columns,
        penalties=(unit / expected) ** 2,
        carrier=analytic(mixing / unit),
    )
    p_value = float(special.fdtrc(_TESTED, _NOISE_DEGREES, gained * weights.mean() / _TESTED))
    return Mixture(observed, unit, gains / unit, p_value)
