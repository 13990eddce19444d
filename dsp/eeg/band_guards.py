"""Whether the eyes, muscle or the heartbeat could explain a band that waxes and wanes with breathing.

One rule serves the live windows and the blocks. What it suspects is no finding.
"""

import cmath
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from breathsync.dsp.arrays import ComplexArray, FloatArray
from breathsync.dsp.eeg_bands import edges_hz
from breathsync.dsp.settings import SLOW_HZ

EYES, MUSCLE, HEARTBEAT = "may be the eyes", "may be muscle", "may be the heartbeat"
EYES_UNCHECKED, MUSCLE_UNCHECKED = "the eyes are not ruled out", "muscle is not ruled out"
HEARTBEAT_UNCHECKED = "the heartbeat is not ruled out"

BLINKS_BELOW_HZ, MUSCLE_ABOVE_HZ = 8, 13
BURST_REACH_S = 0.3
"""A burst's flanks spoil this much on either side."""

_IN_PHASE = math.radians(60)
_AS_DEEP = 0.7
_FAR_BLINKS_BELOW_HZ = 4  # Away from the forehead, a blink is too small to show above this.
_FILTERED_OUT = 0.15  # A band's amplitude over that of the band below it. Unfiltered, it is about 1.
_LEFT_OF_HEARTBEAT = 0.1  # The depth that may be left of a heartbeat as strong as the band, once it is subtracted.
_HIDDEN_HEARTBEAT = 0.06  # The depth that a heartbeat may give while it is too faint to be found.
_TOLD_SHARE = 0.3


def is_by_the_eyes(label: str) -> bool:
    return bool(re.match(r"(?i)(eeg[ _-]*)?(fp[z12]|af[z3478])", label))


def _is_frontal(label: str) -> bool:
    return is_by_the_eyes(label) or bool(re.match(r"(?i)(eeg[ _-]*)?f[z1-9]", label))


def _is_at_the_back(label: str) -> bool:
    return bool(re.match(r"(?i)(eeg[ _-]*)?((p|po|o)[z1-9]|t[56])", label))


@dataclass(frozen=True)
class Spectrum:
    """The EEG's amplitude in narrow bands, for the guards and for the picture of frequency against breathing phase."""

    times_s: FloatArray
    logs: np.ndarray
    """The amplitudes' logarithms, of shape (samples, electrodes, bands). It is NaN in the bursts."""
    labels: Sequence[str]
    bands_hz: Sequence[tuple[float, float]]
    heartbeat: FloatArray
    """Rows of a time, and the amplitudes of the heartbeat that was then subtracted; NaN if its beats were not known."""

    def amplitudes(self, label: str, times_s: FloatArray) -> FloatArray:
        """Return an electrode's at these rising times: shape (times, bands), with NaN around the bursts."""
        if not len(times_s):
            return np.empty((0, len(self.bands_hz)))
        reach = math.ceil(BURST_REACH_S * SLOW_HZ)
        at = self.times_s.searchsorted(times_s - 0.5 / SLOW_HZ).clip(max=len(self.times_s) - 1)
        first = max(at[0] - reach, 0)
        logs = self.logs[first : at[-1] + reach + 1, list(self.labels).index(label)].astype(float)
        spoilt = ndimage.maximum_filter1d(np.isnan(logs), 1 + 2 * reach, axis=0)[at - first]
        spoilt[np.abs(self.times_s[at] - times_s) > 0.5 / SLOW_HZ] = True
        return np.where(spoilt, np.nan, np.exp(logs[at - first]))

    def heartbeat_amplitudes(self, label: str, start_s: float, end_s: float) -> FloatArray:
        """Return an electrode's during this time: shape (rows, bands)."""
        first, end = self.heartbeat[:, 0].searchsorted((start_s, end_s), "right")
        rows = self.heartbeat[max(first - 1, 0) : max(end, 1), 1:]
        return rows.reshape(len(rows), len(self.labels), -1)[:, list(self.labels).index(label)]

    def with_heartbeat(self, least: float) -> list[str]:
        """Return the electrodes whose subtracted heartbeat was often over `least` times what is left of a band."""
        if not len(self.times_s):
            return []
        sizes = self.heartbeat[:, 1:].reshape(len(self.heartbeat), len(self.labels), -1)
        at = self.times_s.searchsorted(self.heartbeat[:, 0]).clip(max=len(self.logs) - 1)
        left = np.exp(self.logs[at].astype(float))
        stands_out = (sizes > least * left).mean(axis=0).max(axis=1) > _TOLD_SHARE
        return [label for label, found in zip(self.labels, stands_out, strict=True) if found]


def _swings(amplitudes: FloatArray, phase: FloatArray) -> tuple[FloatArray, ComplexArray]:
    """Fit a cosine of the phase to each column, where it is not NaN. Return the means, and the cosines as arrows."""
    known, terms = np.isfinite(amplitudes), np.column_stack((np.ones(len(phase)), np.cos(phase), np.sin(phase)))
    products = (known.T @ (terms[:, :, None] * terms[:, None]).reshape(-1, 9)).reshape(-1, 3, 3) + 1e-6 * np.eye(3)
    means, x, y = np.linalg.solve(products, (np.where(known, amplitudes, 0).T @ terms)[..., None])[..., 0].T
    return means, x + 1j * y


def _explains(other: complex, own: complex, least: float) -> bool:
    return abs(other) >= least * abs(own) and abs(cmath.phase(other * own.conjugate())) < _IN_PHASE


class _Suspect:
    """One band at one electrode. Powers are compared, since an artefact's adds to the brain's."""

    def __init__(
        self, spectrum: Spectrum, label: str, band_hz: tuple[float, float], times_s: FloatArray, phase: FloatArray
    ) -> None:
        self._spectrum, self._label, self._times_s, self._phase = spectrum, label, times_s, phase
        self._low_hz, self._high_hz = band_hz
        self._lows_hz, highs_hz = np.array(spectrum.bands_hz, dtype=float).T
        self._widths_hz = highs_hz - self._lows_hz
        overlaps_hz = np.minimum(highs_hz, self._high_hz) - np.maximum(self._lows_hz, self._low_hz)
        # A band between the narrow ones, as around the mains frequency, is judged by the nearest.
        self._shares = (
            (overlaps_hz / self._widths_hz).clip(0) if overlaps_hz.max() > 0 else overlaps_hz == overlaps_hz.max()
        )
        self._means, self._arrows = self._swings_at(label)
        self._power = float(self._shares @ self._means**2) + 1e-300
        self._depth = self._in_band(self._means, self._arrows) / self._power

    def _swings_at(self, label: str) -> tuple[FloatArray, ComplexArray]:
        return _swings(self._spectrum.amplitudes(label, self._times_s), self._phase)

    def _in_band(self, means: FloatArray, arrows: ComplexArray) -> complex:
        return complex(self._shares @ (means * arrows))

    def eyes(self) -> str:
        """The eyes' field is strongest beside them, so there the power would swing by more."""
        if self._low_hz >= BLINKS_BELOW_HZ:
            return ""
        labels = self._spectrum.labels
        nearest = [*filter(is_by_the_eyes, labels)] or [*filter(_is_frontal, labels)]
        if not nearest:
            return EYES_UNCHECKED if self._low_hz < _FAR_BLINKS_BELOW_HZ and not _is_at_the_back(self._label) else ""
        swings = (self._in_band(*self._swings_at(label)) for label in nearest)
        return EYES if any(_explains(swing, self._depth * self._power, _AS_DEEP) for swing in swings) else ""

    def muscle(self) -> str:
        """The brain's share falls with frequency and muscle's does not, so muscle would swing the top more deeply."""
        above = np.flatnonzero(self._lows_hz >= self._high_hz)[-2:].tolist()
        above = [at for at in above if self._means[at] > _FILTERED_OUT * self._means[at - 1]]
        if self._high_hz > MUSCLE_ABOVE_HZ:
            if not above:
                return MUSCLE_UNCHECKED
            return (
                MUSCLE
                if any(_explains(self._arrows[at] / self._means[at], self._depth, _AS_DEEP) for at in above)
                else ""
            )
        # In a slow band, muscle has no more power for each Hz than at the top.
        own = self._depth * self._power / (self._high_hz - self._low_hz)
        swings = (self._means * self._arrows / self._widths_hz)[above]
        return MUSCLE if any(_explains(swing, own, _AS_DEEP) for swing in swings.tolist()) else ""

    def heartbeat(self) -> str:
        """No beat is quite the mean one, so a little of a strong heartbeat is left."""
        powers = self._spectrum.heartbeat_amplitudes(self._label, *self._times_s[[0, -1]]) ** 2 @ self._shares
        known = np.isfinite(powers)
        left = _LEFT_OF_HEARTBEAT * powers[known].sum() / len(powers) / self._power
        hidden = _HIDDEN_HEARTBEAT * (1 - known.mean())
        if abs(self._depth) >= left + hidden:
            return ""
        return HEARTBEAT if left > hidden else HEARTBEAT_UNCHECKED


def suspicion(spectrum: Spectrum, channel: str, times_s: FloatArray, phase: FloatArray) -> str:
    """Return what else than the brain may make a channel such as `alpha:O1` follow breathing's `phase`, or ""."""
    band, _, label = channel.partition(":")
    suspect = _Suspect(spectrum, label, edges_hz(band), times_s, phase)
    return suspect.eyes() or suspect.muscle() or suspect.heartbeat()
