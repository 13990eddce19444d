"""Which way the coupling between breathing and a slow rhythm runs, over the longer window."""

import numpy as np

from breathsync.dsp.arrays import ComplexArray
from breathsync.dsp.direction.mcr import Recurrences, delta_p_value
from breathsync.dsp.phase.bands import ONE_TO_ONE
from breathsync.dsp.phase.settled import analytic, unit
from breathsync.dsp.pipeline.reference import Reference
from breathsync.dsp.pipeline.results import FROM_RESP, TO_RESP, UNDETERMINED, Coupling
from breathsync.dsp.pipeline.series import Series
from breathsync.dsp.settings import SLOW_HZ

_LEAST_BREATHS = 15
_FULL_LOCK_GAMMA = 0.95


class DirectionTest:
    """Breathing's recurrences in one window, against which any number of rhythms can be tested."""

    def __init__(self, reference: Reference) -> None:
        self.end_s = reference.end_s
        self._reference = reference
        self._breath = round(SLOW_HZ / reference.rate_hz)
        self._wave = self._band_passed(reference.source.wave)
        self._breathing = self._recurrences(self._wave)

    def _band_passed(self, series: Series) -> ComplexArray:
        reference, settings = self._reference, self._reference.settings
        run = reference.run(series, settings.history_s)
        return analytic(run, reference.bands[ONE_TO_ONE], settings.filter_half_s, settings.mcr_window_s * SLOW_HZ)

    def _recurrences(self, wave: ComplexArray) -> Recurrences:
        settings = self._reference.settings
        return Recurrences(
            wave.real,
            dimension=settings.mcr_dimension,
            delay=max(round(self._breath / 4), 1),
            rate=settings.recurrence_rate,
            theiler=self._breath,
        )

    def test(self, series: Series) -> Coupling:
        reference, settings = self._reference, self._reference.settings
        wave = self._band_passed(series)
        other = self._recurrences(wave)
        result = self._breathing.join(other)
        p_value, direction, note = None, UNDETERMINED, ""
        if settings.mcr_window_s * reference.rate_hz < _LEAST_BREATHS:
            note = "too few breaths for a direction"
        elif reference.steady:
            note = "breathing is too regular for a direction"
        elif np.abs(np.mean(unit(wave) * unit(self._wave).conj())) > _FULL_LOCK_GAMMA:
            note = "too tightly in step for a direction"
        else:
            p_value = delta_p_value(self._breathing, other, result.delta, 2 * self._breath, settings.surrogates)
            if p_value <= settings.alpha:
                direction = FROM_RESP if result.delta > 0 else TO_RESP
        return Coupling(time_s=self.end_s, mcr=result, p_value=p_value, direction=direction, note=note)
