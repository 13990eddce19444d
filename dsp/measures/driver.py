"""The product's one conclusion on which signal drives the other. It rests on the prediction test alone.

MCR and the phase model are shown beside it, but have no vote: on real signals, MCR is wrong about as often as right.
"""

from dataclasses import dataclass
from operator import attrgetter

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.direction import granger
from breathsync.dsp.direction.granger import BACKWARD, BOTH_WAYS, FORWARD, NO_WAY, Prediction
from breathsync.dsp.measures.coupling import BOTH, FROM_RESP, TO_RESP, UNDETERMINED, WAYS
from breathsync.dsp.pipeline.absence import Absent
from breathsync.dsp.pipeline.breathing_phase import BreathingPhase
from breathsync.dsp.pipeline.clean import clean
from breathsync.dsp.pipeline.fields import TEXT, Field, Output
from breathsync.dsp.pipeline.findings import MEASURED
from breathsync.dsp.pipeline.measure import Measure, PairWindow
from breathsync.dsp.pipeline.series import Series
from breathsync.dsp.settings import SLOW_HZ

WAY_NAMES = {FORWARD: FROM_RESP, BACKWARD: TO_RESP, BOTH_WAYS: BOTH, NO_WAY: UNDETERMINED}
NOT_MEASURED = "it needs breathing that was measured"


@dataclass(frozen=True)
class Conclusion:
    direction: str
    reason: str
    """Why it is undetermined."""
    prediction: Prediction


def _breathing_surprises(phase: BreathingPhase) -> FloatArray | None:
    return _surprises(phase, phase.source.wave)


def _surprises(phase: BreathingPhase, series: Series) -> FloatArray | None:
    end_s, window_s = phase.end_s, phase.settings.mcr_window_s
    return granger.surprises(series.run(end_s, window_s), clean(end_s, window_s, series))


class Driver(Measure[Conclusion]):
    """docs/results.md explains each field."""

    name, reason_column, every_s = "direction", "direction_reason", 10
    fields = (
        Field("direction", format=TEXT),
        Field("direction_reason", format=TEXT, read=lambda one: one.reason or None),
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
        Field("way", outputs=Output.PLOT, read=lambda one: WAYS.index(one.direction)),
    )

    def take(self, window: PairWindow) -> Conclusion | Absent:
        """It has MCR's window, and is renewed with it."""
        phase, series = window.phase, self.pair.series
        if phase.source.origin != MEASURED:
            return Absent(NOT_MEASURED)
        if absent := window.long_absent or window.absent:
            return absent
        if isinstance(self.result, Conclusion) and phase.tuned_s != phase.end_s:
            return self.result
        breathing, other = phase.shared(_breathing_surprises), _surprises(phase, series)
        if breathing is None or other is None:
            return Absent("a signal is constant, or has too many short faults")
        doubt = granger.timing_doubt(phase.source.wave.timing, series.timing, SLOW_HZ)
        prediction = granger.compare(breathing, other, doubt)
        return Conclusion(WAY_NAMES[prediction.way], granger.why_no_way(prediction, doubt), prediction)
