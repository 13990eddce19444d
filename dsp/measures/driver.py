"""The product's one conclusion on which signal drives the other. It rests on the prediction test alone.

MCR and the phase model are shown beside it, but have no vote: on real signals, MCR is wrong about as often as right.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.direction import granger
from breathsync.dsp.direction.granger import BACKWARD, BOTH_WAYS, FORWARD, NO_WAY, Prediction
from breathsync.dsp.measures.coupling import BOTH, FROM_RESP, TO_RESP, UNDETERMINED, WAYS
from breathsync.dsp.settings import DIRECTION_EVERY_S, SLOW_HZ
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.breathing_phase import BreathingBlock
from breathsync.dsp.stages.fields import TEXT, Field, Output
from breathsync.dsp.stages.findings import MEASURED
from breathsync.dsp.stages.measure import Measure, PairBlock
from breathsync.dsp.stages.series_block import SeriesBlock, clean

WAY_NAMES = {FORWARD: FROM_RESP, BACKWARD: TO_RESP, BOTH_WAYS: BOTH, NO_WAY: UNDETERMINED}
NOT_MEASURED = "it needs breathing that was measured"


@dataclass(frozen=True)
class Conclusion:
    """Which signal drives the other in one window."""

    direction: str
    reason: str
    """Why it is undetermined."""
    prediction: Prediction


def _breathing_residuals(breathing: BreathingBlock, at: int) -> FloatArray | None:
    return _residuals(breathing.wave, at, breathing.settings.mcr_window_s)


def _residuals(series: SeriesBlock, at: int, window_s: int) -> FloatArray | None:
    good = clean([series], range(at, at + 1), window_s)[0]
    return granger.residuals(series.run(at, series.ends_s[at], window_s), good)


class Driver(Measure[Conclusion]):
    """docs/results.md explains each field."""

    name, reason_column, every_s = "direction", "direction_reason", DIRECTION_EVERY_S
    fields = (
        Field("direction", format=TEXT),
        Field("direction_reason", format=TEXT, read=lambda conclusion: conclusion.reason or None),
        Field(
            "gain_from_resp",
            format=".4f",
            outputs=Output.TABLE | Output.PLOT,
            read=attrgetter("prediction.forward_gain"),
        ),
        Field(
            "gain_to_resp",
            format=".4f",
            outputs=Output.TABLE | Output.PLOT,
            read=attrgetter("prediction.backward_gain"),
        ),
        Field("gain_p_value", format=".2g", outputs=Output.TABLE, read=attrgetter("prediction.p_value")),
        Field("way", outputs=Output.PLOT, read=lambda conclusion: WAYS.index(conclusion.direction)),
    )

    def _absences(self, block: PairBlock) -> Sequence[Absent | None]:
        """It has MCR's window."""
        if block.breathing.origin != MEASURED:
            return [Absent(NOT_MEASURED)] * len(block.absent)
        return [long or short for long, short in zip(block.long_absent, block.absent, strict=True)]

    def _measure_window(self, block: PairBlock, at: int) -> Conclusion | Absent:
        breathing = block.breathing.shared(_breathing_residuals, at)
        other = _residuals(block.other, at, self.settings.mcr_window_s)
        if breathing is None or other is None:
            return Absent("a signal is constant, or has too many short faults")
        doubt = granger.timing_doubt(block.breathing.wave.known[at].timing, block.other.known[at].timing, SLOW_HZ)
        prediction = granger.compare(breathing, other, doubt)
        return Conclusion(WAY_NAMES[prediction.way], granger.why_no_way(prediction, doubt), prediction)
