"""What the stretches that are not sinus rhythm mean for a block's and a recording's results."""

from collections.abc import Iterable, Sequence

from breathsync.dsp.arrays import BoolArray, FloatArray
from breathsync.dsp.paced.variability import Variability, variability
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.signals.quality import Fault
from breathsync.dsp.stages.beat_ledger import clear_of
from breathsync.dsp.stages.stretches import BadStretch

NOT_SINUS_REASON = "Most of the rhythm is not sinus, so its intervals cannot show how the heart follows breathing."


def _not_sinus(stretches: Iterable[BadStretch]) -> list[BadStretch]:
    return [stretch for stretch in stretches if stretch.fault is Fault.NOT_SINUS]


def in_not_sinus(stretches: Iterable[BadStretch], times_s: FloatArray) -> BoolArray:
    """Say which of these rising times lie where the rhythm is not sinus."""
    return ~clear_of(_not_sinus(stretches), times_s)


def is_mostly_not_sinus(stretches: Iterable[BadStretch], spans_s: Sequence[tuple[float, float]]) -> bool:
    """Take the heart's bad stretches. What is left between such stretches may only be a part that was missed."""
    covered_s = sum(
        max(min(stretch.end_s, end_s) - max(stretch.start_s, start_s), 0)
        for stretch in _not_sinus(stretches)
        for start_s, end_s in spans_s
    )
    return covered_s > sum(end_s - start_s for start_s, end_s in spans_s) / 2


def block_variability(
    knots: FloatArray, beats: FloatArray, stretches: Iterable[BadStretch], settings: AnalysisSettings
) -> Variability:
    """`knots` are a block's normal intervals, and `beats` all its rows of `BeatAccount.rows` that have an interval."""
    not_sinus_s = beats[in_not_sinus(stretches, beats[:, 0]), 1]
    return variability(knots, settings, not_sinus_s, beats[beats[:, 2] == 0, 4], len(beats))
