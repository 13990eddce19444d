"""Inhale onsets, from 2 to 90 breaths a minute and beyond.

The heartbeat ripples through most breathing signals at 50 to 150 a minute, so the wave is smoothed before breaths are
sought. That would hide fast breathing too. So a second search, on a barely smoothed (sharp) wave, takes over while
it finds fast, even cycles that are too large to be the ripple.
"""

import itertools
import math
import statistics
from collections import deque

import numpy as np

from breathsync.dsp.arrays import FloatArray, has_nan
from breathsync.dsp.breathing.breath_tracker import GRID_HZ, BreathTracker
from breathsync.dsp.breathing.jolts import JoltFinder
from breathsync.dsp.breathing.slow_breaths import distance_from_rest, least_swing
from breathsync.dsp.breathing.stillness import Quick
from breathsync.dsp.kernels import kernel
from breathsync.dsp.signals.scanning import range_present

_SMOOTH_S, _SHARP_S = 0.25, 0.05
_FAST = 1.5 * GRID_HZ  # The longest fast breath: 40 a minute.
_CYCLES = 6
_COMPARED = 16 * GRID_HZ
_UNLIKE = 1.1  # The mean square change over one breath, in variances. For noise it is 2.
_UNSMOOTHED = 1.4  # How much larger a ripple is in the sharp wave.
_RIVAL = 0.3  # Of the range of all that is compared.
_RIPPLE_LAG = 7  # Half a cycle at 85 a minute.
_LEAST_DEPTH, _LARGEST_RIPPLE = 0.15, 0.4  # Of the slower breaths before.


@kernel
def _ripple(sharp: FloatArray) -> float:
    """Return the size, from top to bottom, of the fast ripple in the last two seconds; NaN if they have a hole.

    Differences of the fourth order pass 50 to 150 a minute, and next to nothing of a breath and its harmonics.
    """
    wave, lag, out = sharp[-2 * GRID_HZ - 4 * _RIPPLE_LAG :], _RIPPLE_LAG, np.empty(2 * GRID_HZ)
    for at in range(len(out)):
        outer, inner = wave[at] + wave[at + 4 * lag], wave[at + lag] + wave[at + 3 * lag]
        out[at] = (outer - 4 * inner + 6 * wave[at + 2 * lag]) / 16
    return np.nan if has_nan(out) else range_present(out)


class BreathDetector:
    """Inhale onsets from breathing on the 20 Hz grid, with NaN in holes. The first 12 s are reported together."""

    def __init__(self, first_index: int, *, airflow: bool = False) -> None:
        self.fast = False
        """Whether the sharp wave is in use."""
        self.beat_s = math.inf
        """The heart's interval, if it is known. Cycles of this length are its ripple."""
        self.with_heart = False
        """Whether the sharp wave has such cycles."""
        self.may_be_fast = False
        """Whether it has other quick cycles that rival the slower swings, so that those may not be the breaths."""
        self._smooth = BreathTracker(first_index, _SMOOTH_S, airflow=airflow)
        self._sharp = BreathTracker(first_index, _SHARP_S, airflow=airflow)
        self._finder, self._waiting = JoltFinder(first_index), np.empty(0)
        self._least_swing = 0.0
        self._jolts: list[tuple[float, float]] = []
        self._onsets: deque[float] = deque(maxlen=_CYCLES + 1)
        self._sharp_onsets: deque[float] = deque(maxlen=60)
        self._cycles: list[float] = []
        """The newest of those, which bound cycles of the sorted `_lengths`."""
        self._lengths: list[float] = []
        self._past: deque[tuple[float, float]] = deque(maxlen=60)

    @property
    def undecided(self) -> bool:
        """Whether it is still learning the depth, or is holding back an onset or what may be a jolt."""
        return self._smooth.learning or self.waits_for_peak or self._finder.held_s > 0

    @property
    def waits_for_peak(self) -> bool:
        """Whether a breath has begun, whose onset will be placed once its peak is known."""
        return self._smooth.waits_for_peak and not self.fast

    @property
    def quick(self) -> Quick:
        if self.with_heart:
            return Quick.HEARTBEATS
        return Quick.BREATHS if self.fast and self.beat_s < math.inf else Quick.UNKNOWN

    def take_as_airflow(self) -> None:
        """Go on as for a flow sensor."""
        self._smooth.airflow = self._sharp.airflow = True

    @property
    def even(self) -> bool:
        """Whether the last breaths are fast, or alike in length and shape, as noise seldom is."""
        if self.fast or len(self._onsets) <= _CYCLES:
            return self.fast
        lengths = sorted(after - before for before, after in itertools.pairwise(self._onsets))
        lag, wave = round(statistics.median(lengths)), self._smooth.wave[-_COMPARED:]
        if lengths[-2] > 1.25 * lengths[1] or not 0 < lag < len(wave) / 3:
            return False
        changes = (changes := wave[lag:] - wave[:-lag])[np.isfinite(changes)]
        return len(changes) > lag and bool(np.mean(changes**2) < _UNLIKE * np.nanvar(wave))

    def take_jolts(self) -> list[tuple[float, float]]:
        """Return the start and end of each jolt found since the last call, in seconds."""
        jolts, self._jolts = self._jolts, []
        return jolts

    def process(self, samples: FloatArray) -> list[float]:
        """Return the onsets, in seconds, that these samples confirm."""
        samples, onsets_s = np.concatenate((self._waiting, samples)) if len(self._waiting) else samples, []
        whole = len(samples) // GRID_HZ * GRID_HZ
        self._waiting = samples[whole:]
        for first in range(0, whole, GRID_HZ):
            known, jolt = self._finder.process(samples[first : first + GRID_HZ], self._smooth.lasting_depth)
            if jolt:
                self._jolts.append(jolt)
            for at in range(0, len(known), GRID_HZ):
                onsets_s += self._search(known[at : at + GRID_HZ])
        return onsets_s

    def _search(self, second: FloatArray) -> list[float]:
        """Return the onsets that this second confirms, in seconds."""
        wave, usual_depth = self._smooth.wave, self._smooth.usual_depth
        self._least_swing = least_swing(wave, GRID_HZ, usual_depth, False)
        if self._smooth.airflow:  # Flow rests midway, so a breath is a hump in its distance from there.
            self._least_swing = max(self._least_swing, least_swing(distance_from_rest(wave), GRID_HZ, 0.0, True))
        slow, onsets = self._smooth.process(second, self._least_swing), []
        if sharp := self._sharp.process(second, 0.0):
            self._sharp_onsets += sharp
            self._cycles = list(self._sharp_onsets)[-_CYCLES - 1 :]
            self._lengths = sorted(after - before for before, after in itertools.pairwise(self._cycles))
        if not math.isnan(second.item(-1)):
            self.fast = self._is_fast()
        if not self.fast and not self._smooth.learning:
            self._past.append((_ripple(self._sharp.wave), self._smooth.lasting_depth))
        for onset in self._fast_run() if self.fast else slow:
            if not self._onsets or onset > self._onsets[-1] + (0.2 if self.fast else 0.6) * GRID_HZ:
                self._onsets.append(onset)
                onsets.append(onset / GRID_HZ)
        return onsets

    def _fast_run(self) -> list[float]:
        """Return the newest onsets of the sharp wave, back to the last slow cycle."""
        onsets = list(self._sharp_onsets)
        slow = [at + 1 for at in range(len(onsets) - 1) if onsets[at + 1] - onsets[at] > 1.1 * _FAST]
        return onsets[max(slow, default=0) :]

    def _is_fast(self) -> bool:
        wave, first = self._sharp.wave, self._sharp.first
        self.with_heart = self.may_be_fast = False
        onsets, lengths = self._cycles, self._lengths
        if len(onsets) <= _CYCLES or onsets[-1] < first + len(wave) - 2 * _FAST or onsets[0] < first:
            return False
        length = (lengths[_CYCLES // 2 - 1] + lengths[_CYCLES // 2]) / 2
        if length > (1.1 if self.fast else 1) * _FAST:
            return False
        cycles = [wave[round(a) - first : round(b) - first] for a, b in itertools.pairwise(onsets)]
        cycles = [cycle for cycle in cycles if not has_nan(cycle)]
        if len(cycles) < 2:
            return self.fast
        size = statistics.median(map(range_present, cycles))
        shallow, from_heart = size < _LARGEST_RIPPLE * self._deepest(), abs(length / GRID_HZ / self.beat_s - 1)
        self.with_heart = from_heart < (0.1 if shallow else 0.04)
        rivals = size > _RIVAL * range_present(wave[-_COMPARED:])
        self.may_be_fast = rivals and from_heart > 0.2 and lengths[-1] < 1.4 * lengths[0]
        if self.with_heart or size < _UNSMOOTHED * self._least_swing:
            return False
        if self.fast:
            fast = lengths[-2] < 1.7 * lengths[1] and size > 0.5 * self._least_size()
        else:
            # If the cycles' mean level moves much, they are only a ripple on top of slower breaths.
            level = np.convolve(np.concatenate(cycles), np.ones(round(length)) / round(length), "valid")
            fast = np.ptp(level) < 0.5 * size and lengths[-1] < 1.5 * lengths[0] and size > self._least_size()
            fast = fast and rivals
        if fast:
            self._smooth.expect(size)
        return bool(fast)

    def _least_size(self) -> float:
        """Return the size above which fast cycles are not the ripple that was there before them."""
        ripples, deep = sorted(ripple for ripple, _ in self._past if ripple >= 0), self._deepest()
        # The lower quartile still reflects the time before the fast cycles, even if they were recognised late.
        return min(max(2.5 * ripples[len(ripples) // 4], _LEAST_DEPTH * deep), deep) if ripples else 0.0

    def _deepest(self) -> float:
        return max((depth for _, depth in self._past), default=0.0)
