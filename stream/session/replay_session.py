"""The monitor, fed from a recording from its start to its end. `stream.review` has the replay that can be steered."""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace

from breathsync.dsp.blas import MapFunction
from breathsync.dsp.engine.windowing import LONGEST_BLOCK_S
from breathsync.dsp.measures import MEASURES
from breathsync.dsp.settings import for_days
from breathsync.dsp.stages.measure import MeasureType
from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.analysis.cores import on_two_cores
from breathsync.stream.analysis.playing import Pace, Playhead
from breathsync.stream.analysis.sink import Sink, finish_sinks
from breathsync.stream.analysis.snapshot import Command, Snapshot, Transport
from breathsync.stream.core.errors import InputError
from breathsync.stream.pacer.pacer_control import PageReport
from breathsync.stream.present.replayed import ReplayedPresent
from breathsync.stream.recording.recording import Recording
from breathsync.stream.settings.config import AnalysisTable


class Replay:
    """Plays a recording once through the analysis, into its sinks."""

    def __init__(
        self,
        recording: Recording,
        sinks: Sequence[Sink],
        *,
        analysis: AnalysisTable | None = None,
        measures: Sequence[MeasureType] = MEASURES,
        speed: float = math.inf,
        duration_s: float = math.inf,
        whole: bool = False,
        unattended: bool = False,
        has_viewers: bool = True,
        map_function: MapFunction = on_two_cores,
    ) -> None:
        """With `whole`, the verdict and the report cover all of it, and not only what a live session would keep.

        Nobody watches such a run, so a measure that fails stops it. `analysis` overrides the recorded settings.
        """
        self.stopping = threading.Event()
        self.duration_s = min(recording.duration_s, duration_s)
        self._recording, self._sinks, self._speed = recording, sinks, speed
        settings = (analysis or AnalysisTable()).over(recording.settings.analysis)
        if unattended:
            settings = for_days(settings)
        if whole:
            settings = replace(settings, kept_s=max(settings.kept_s, math.ceil(self.duration_s) + 60))
        self._analysis = Analysis(
            settings,
            recording.origin,
            duration_s,
            recording.settings,
            name=recording.name,
            measures=measures,
            map_function=map_function,
            has_viewers=has_viewers,
            continue_on_error=not whole,
        )
        self._analysis.take_edits(recording.edits)
        for sink in sinks:
            sink.open(self._analysis)
        self._snapshot = Snapshot(measures=tuple(measures))

    def snapshot(self) -> Snapshot:
        transport = Transport(duration_s=self.duration_s, speed=self._speed, paused=False, seeking=False)
        return replace(self._snapshot, title=f"Replay of {self._recording.name}", transport=transport)

    def obey(self, command: Command) -> None:
        raise InputError("This replay cannot be steered.")

    def hear_page(self, page: PageReport) -> None:
        """A replay has no tone."""

    def run(self, progress: Callable[[float, float], object] | None = None) -> None:
        """It stops early if `progress` returns True."""
        analysis, pace = self._analysis, Pace(self._speed)
        playhead, present = Playhead(self._recording, analysis), ReplayedPresent()
        block_s = LONGEST_BLOCK_S if math.isinf(self._speed) else -math.inf
        while not self.stopping.is_set():
            if not pace.is_due(self.stopping):
                continue
            before_s = analysis.time_s
            if not (findings := playhead.step(before_s + block_s)):
                break
            for sink in self._sinks:
                sink.take(findings, analysis)
            if pace.passed(analysis.time_s - before_s):
                shown = analysis.snapshot()
                is_watched = analysis.pipeline.has_viewers and math.isfinite(self._speed)
                self._snapshot = replace(shown, present=present.of(shown)) if is_watched else shown
                if progress and progress(analysis.time_s, self.duration_s) is True:
                    break
        last = analysis.snapshot()
        finish_sinks(analysis, self._sinks)
        self._snapshot = replace(last, ended=True)
