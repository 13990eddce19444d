"""How results leave a session."""

from collections.abc import Sequence

from breathsync.dsp.present.follower import Present
from breathsync.dsp.present.plan import Trigger
from breathsync.dsp.stages.findings import Findings
from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.core.events import Event


class Sink:
    """Receives every result of a session, in order. Each method does nothing unless overridden, and must not wait."""

    wants_present = False
    """Whether it takes the present phases. A live session then looks for new samples every few milliseconds."""

    def open(self, analysis: Analysis) -> None:
        """Get ready. A live session calls this only once it has something to record."""

    def take(self, findings: Findings, analysis: Analysis) -> None:
        """Take what one step of the analysis has made final."""

    def jump(self, past: Sequence[Findings], analysis: Analysis) -> None:
        """Take an outline of all that lies before the moment to which a replay has been moved."""

    def finish(self, analysis: Analysis) -> None:
        """End, after the last findings."""

    def to_record(self, now: float) -> list[Event]:
        """Return any events that this sink adds to a live recording."""
        return []

    def note(self, text: str, ago_s: float) -> None:
        """Take an operator's note as it is added, however far behind the analysis is."""

    def recorded(self, events: Sequence[Event]) -> None:
        """Take a live session's events as they are recorded, however far behind the analysis is."""

    def triggered(self, trigger: Trigger) -> None:
        """Take a live session's trigger as it fires, in the thread that acquires."""

    def take_present(self, present: Present) -> None:
        """Take each new estimate of breathing's phase and each new beat, in that thread too."""


def finish_sinks(analysis: Analysis, sinks: Sequence[Sink]) -> None:
    """End the analysis, and hand over its last findings."""
    for findings in analysis.finish():
        for sink in sinks:
            sink.take(findings, analysis)
    for sink in sinks:
        sink.finish(analysis)
