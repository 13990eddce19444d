"""MCR and the phase model for breathing and a slow rhythm, as their papers define them. `driver.py` concludes."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from breathsync.dsp.arrays import BoolArray, ComplexArray
from breathsync.dsp.direction.mcr import FULL_LOCK_GAMMA, McrResult, Recurrences, delay_vectors, shift_test
from breathsync.dsp.direction.phase_model import coupling_between_holes
from breathsync.dsp.direction.recurrence import embed
from breathsync.dsp.measures.gamma import Gamma
from breathsync.dsp.phase.bands import Band
from breathsync.dsp.phase.settled import analytic, unit
from breathsync.dsp.settings import DIRECTION_EVERY_S, SLOW_HZ, AnalysisSettings
from breathsync.dsp.stages.absence import Absent, Reason
from breathsync.dsp.stages.breathing_phase import BreathingBlock
from breathsync.dsp.stages.fields import TEXT, Field, Output
from breathsync.dsp.stages.measure import Measure, PairBlock
from breathsync.dsp.stages.series_block import SeriesBlock, clean
from breathsync.dsp.stages.signal_pair import Pair

FROM_RESP, TO_RESP, BOTH, UNDETERMINED = WAYS = "from_resp", "to_resp", "both", "undetermined"
_LEAST_BREATHS = 15
_NEARLY_LOCKED_GAMMA = 0.8
_LARGEST_CHANGE = 0.4
_STATES_A_BREATH = 8  # At least. Neighbouring states are nearly the same, and the work grows with their square.
_LEAST_POINTS = 0.4  # Of those of a clean window.


def direction_name(from_breathing: bool, to_breathing: bool) -> str:
    return (BOTH if to_breathing else FROM_RESP) if from_breathing else TO_RESP if to_breathing else UNDETERMINED


@dataclass(frozen=True, kw_only=True)
class Coupling:
    """MCR and the phase model in the window that ends at `time_s`."""

    time_s: int
    mcr: McrResult
    """Breathing is x."""
    p_value: float | None
    direction: str
    note: str = ""
    phase_direction: str = UNDETERMINED
    """By the phase-dynamics model, which does not apply if there is a `phase_note`."""
    phase_note: str = ""


class Mcr(Measure[Coupling]):
    """Mean conditional recurrence, and beside it the phase model. docs/results.md explains each field."""

    name, reason_column, every_s = "mcr", "mcr_reason", DIRECTION_EVERY_S
    fields = (
        Field("delta_mcr", format=".5f", outputs=~Output.HISTORY, read=attrgetter("mcr.delta")),
        Field("mcr_direction", format=TEXT, read=attrgetter("direction")),
        Field(
            "mcr_resp_given_other", format=".5f", outputs=Output.TABLE | Output.PLOT, read=attrgetter("mcr.x_given_y")
        ),
        Field(
            "mcr_other_given_resp", format=".5f", outputs=Output.TABLE | Output.PLOT, read=attrgetter("mcr.y_given_x")
        ),
        Field("mcr_p_value", outputs=Output.TABLE, read=attrgetter("p_value")),
        Field("mcr_time_s", format="d", outputs=Output.TABLE, read=attrgetter("time_s")),
        Field("mcr_reason", format=TEXT, outputs=Output.TABLE, read=attrgetter("note")),
        Field("phase_direction", format=TEXT, outputs=Output.TABLE),
        Field("phase_reason", format=TEXT, outputs=Output.TABLE, read=attrgetter("phase_note")),
        # A message has no reason beside it, so there the direction is null where the model does not apply.
        Field(
            "phase_direction",
            format=TEXT,
            outputs=Output.MQTT,
            read=lambda coupling: None if coupling.phase_note else coupling.phase_direction,
        ),
        # A plot holds only numbers, so these are indices in WAYS.
        Field("mcr_way", outputs=Output.PLOT, read=lambda coupling: WAYS.index(coupling.direction)),
        Field("phase_way", outputs=Output.PLOT, read=lambda coupling: WAYS.index(coupling.phase_direction)),
    )

    @classmethod
    def for_pair(cls, pair: Pair, settings: AnalysisSettings) -> "Mcr | None":
        """Skip beat and band pairs, because MCR is slow."""
        return None if pair.beats or pair.band else cls(pair, settings)

    def _absences(self, block: PairBlock) -> Sequence[Absent | None]:
        """It has a longer window than γ, and needs γ too."""
        both = zip(block.long_absent, block.results[Gamma], strict=True)
        return [absent or (gamma if isinstance(gamma, Absent) else None) for absent, gamma in both]

    def _measure_window(self, block: PairBlock, at: int) -> Coupling | Absent:
        return block.breathing.shared(_DirectionTest, at).test(block)


class _DirectionTest:
    """Breathing's recurrences in one window, against which any number of rhythms can be tested."""

    def __init__(self, breathing: BreathingBlock, at: int) -> None:
        self._settings, self._at, self._tuning = breathing.settings, at, breathing.tuning(at)
        self._end_s = breathing.wave.ends_s[at]
        self._breath = round(SLOW_HZ / self._tuning.rate_hz)
        self._wave = self._band_passed(breathing.wave, self._tuning.own_band)
        self._delay, self._stride = max(round(self._breath / 4), 1), min(max(self._breath // _STATES_A_BREATH, 1), 2)
        self._breathing: dict[bytes, Recurrences] = {}

    def _band_passed(self, series: SeriesBlock, band: Band) -> ComplexArray:
        half_s, window_s = self._settings.filter_half_s, self._settings.mcr_window_s
        return analytic(
            series.run(self._at, self._end_s + half_s, window_s + 2 * half_s), band, half_s, window_s * SLOW_HZ
        )

    def _recurrences(self, wave: ComplexArray, kept: BoolArray) -> Recurrences:
        points = delay_vectors(wave.real, self._settings.mcr_dimension, self._delay)[:, kept][:, :: self._stride]
        return Recurrences(points.copy(), self._settings.recurrence_rate, round(self._breath / self._stride))

    def test(self, block: PairBlock) -> Coupling | Absent:
        settings = self._settings
        good = clean(block.both, range(self._at, self._at + 1), settings.mcr_window_s)[0]
        if len(good) - (settings.mcr_dimension - 1) * self._delay < 3 * self._breath:
            return Absent(Reason.TOO_FEW_BREATHS)
        # A delay vector that touches a hole is taken out of both signals, so that shifted ones lose just as many.
        kept = embed(good.astype(float), settings.mcr_dimension, self._delay).min(axis=0) > 0
        if not kept.all() and kept.sum() < max(_LEAST_POINTS * len(kept), 5 * self._breath):
            return Absent("too many short faults")
        if (breathing := self._breathing.get(kept.tobytes())) is None:
            breathing = self._breathing[kept.tobytes()] = self._recurrences(self._wave, kept)
        wave = self._band_passed(block.other, Band(*settings.band_hz) if settings.band_hz else self._tuning.own_band)
        other = self._recurrences(wave, kept)
        result = breathing.join(other)
        p_value, direction, doubt = None, UNDETERMINED, self._doubt(unit(wave * self._wave.conj())[good])
        phase_direction, phase_note = UNDETERMINED, doubt
        if not doubt:
            p_value = shift_test(breathing, other, 2 * self._breath // self._stride, settings.surrogates)
            direction = UNDETERMINED if p_value > settings.alpha else FROM_RESP if result.delta > 0 else TO_RESP
            model = coupling_between_holes(np.angle(self._wave), np.angle(wave), self._breath, good)
            phase_direction, phase_note = direction_name(model.x_drives_y, model.y_drives_x), model.reason
        return Coupling(
            time_s=self._end_s,
            mcr=result,
            p_value=p_value,
            direction=direction,
            note=doubt,
            phase_direction=phase_direction,
            phase_note=phase_note,
        )

    def _doubt(self, difference: ComplexArray) -> str:
        """Say why ΔMCR's sign means nothing here, given exp(i·phase difference)."""
        thirds = [abs(part.mean()) for part in np.array_split(difference, 3)]
        if len(difference) / SLOW_HZ * self._tuning.rate_hz < _LEAST_BREATHS:
            return "too few breaths"
        if self._tuning.steady:
            return "breathing is too regular"
        if sum(thirds) / 3 > FULL_LOCK_GAMMA:
            return "too tightly in step"
        # A rhythm that falls into step or out of it looks like the driver, though it is driven.
        if max(thirds) > _NEARLY_LOCKED_GAMMA and max(thirds) - min(thirds) > _LARGEST_CHANGE:
            return "the coupling changes within the window"
        return ""
