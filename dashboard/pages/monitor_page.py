"""One viewer's page. It only reads the session's newest state, so no viewer can hold the analysis up."""

import itertools
import time
from collections.abc import Mapping
from typing import Any

from breathsync.dashboard.figures import pair_figures, signal_figures
from breathsync.dashboard.figures.field_figures import field_captions, field_plots
from breathsync.dashboard.figures.paced_figures import following_plots, resonance_plots
from breathsync.dashboard.figures.parcels import PlotSender
from breathsync.dashboard.figures.plots import Plot
from breathsync.dashboard.figures.sweep_figures import sweep_plots
from breathsync.dashboard.pages.dial_status import hands
from breathsync.dashboard.pages.monitor_status import page_status
from breathsync.dashboard.pages.practice_status import blinded
from breathsync.dashboard.pages.status_types import MonitorStatus
from breathsync.dashboard.pages.templates import REVIEW_SCRIPTS, TEMPLATES, review_markup, static
from breathsync.dsp.kinds import EEG
from breathsync.dsp.stages.findings import HRV_PAIR, PAIR_PREFIX
from breathsync.dsp.sweep.portrait import Portrait
from breathsync.dsp.whole.paced_results import PacedResults
from breathsync.stream.analysis.notes import operators_notes
from breathsync.stream.analysis.snapshot import Session, Snapshot
from breathsync.stream.session.watcher import SweepView, SweepWatcher

REFRESH_MS = 75
_SLOW_EVERY = 3
_HEARTBEAT_S = 0.5
_MOST_UNSEEN = 12
_SHARED_SCRIPTS = "common.js", "notes.js", "dials.js", "drawing.js", "plots.js", "questions.js"
_BED_SCRIPTS = "alarm.js", "alerts.js"
_EVIDENCE_S = 1800
_EVIDENCE = (
    pair_figures.gamma_plot,
    pair_figures.phase_plot,
    pair_figures.synchrogram_plot,
    pair_figures.prediction_plot,
    pair_figures.mcr_plot,
)


class Page:
    """What one viewer has chosen to look at, and what their browser has been sent."""

    def __init__(self, session: Session, watcher: SweepWatcher) -> None:
        self._session, self._watcher, self._sender = session, watcher, PlotSender()
        self._paced_drawn: PacedResults | None = None
        self._portrait: Portrait | None = None
        self._electrode: str | None = None
        self._pair: str | None = None
        self._rhythm = EEG
        self._turns, self._sent, self._seen = itertools.count(), 0, 0
        self._asked_at: float | None = None
        """The page's own clock at its last receipt. Each message repeats it, and so shows its greatest possible age."""
        self._told: object = None
        self._present: object = None
        self._second_drawn: object = None

    def markup(self, *, reviewed: bool, bed: str | None, **more: str) -> str:
        """The numbers come with the page, so they show before BokehJS has loaded."""
        self._choose_defaults(snapshot := self._session.snapshot())
        styles = "figures.css", "controls.css", "monitor.css", *(["alerts.css"] if bed else [])
        scripts = *_SHARED_SCRIPTS, *(_BED_SCRIPTS if bed else ()), *(REVIEW_SCRIPTS if reviewed else ()), "monitor.js"
        return TEMPLATES.get_template("monitor.html").render(
            style="".join(map(static, styles)),
            script=";".join(map(static, scripts)),
            review=review_markup() if reviewed else "",
            captions=field_captions(snapshot.measures),
            bed=bed,
            first={"status": self._new_status(snapshot, self._watcher.view(self._pair, snapshot.generation))},
            **more,
        )

    def hear(self, message: Mapping[str, Any]) -> None:
        """Take a receipt, or a choice of what to look at."""
        match message:
            case {"seen": int(number), "at": int(asked_at) | float(asked_at)}:
                self._seen, self._asked_at = number, asked_at
            case {"pair": str(pair)}:
                self._pair = pair
            case {"electrode": str(label)}:
                self._electrode, self._rhythm = label, EEG if message.get("slow_wave") else self._rhythm
                self._pair = PAIR_PREFIX + self._eeg_channel
            case {"rhythm": str(rhythm)}:
                self._rhythm = rhythm
                self._pair = PAIR_PREFIX + self._eeg_channel

    def news(self) -> dict[str, Any] | None:
        """Return the next message, if there is anything to tell."""
        if self._sent - self._seen >= _MOST_UNSEEN:
            return None  # A slow browser gets the newest state once it has caught up, and no queue of old ones.
        snapshot, turn = self._session.snapshot(), next(self._turns) % _SLOW_EVERY
        news, plots = dict[str, Any](), list[Plot]()
        if not turn:
            self._choose_defaults(snapshot)
            sweep = self._watcher.view(self._pair, snapshot.generation)
            plots += self._slow_plots(snapshot, sweep)
            news["status"] = self._new_status(snapshot, sweep)
        if snapshot.begun and not snapshot.is_blind and (not turn or snapshot.present != self._present):
            news["hands"], self._present = hands(snapshot), snapshot.present
        # A fast replay would only swamp the browser.
        if snapshot.sources and not (turn and snapshot.transport and snapshot.transport.speed > 2):
            plots += signal_figures.beat_plots(snapshot)
            plots += [] if turn % 2 else [signal_figures.breathing_plot(snapshot)]
        news["parcel"] = self._sender.parcel([] if snapshot.is_blind else plots)
        if not any(news.values()):
            return None
        self._sent += 1
        return news | {"number": self._sent, "asked_at": self._asked_at}

    @property
    def _eeg_channel(self) -> str:
        return f"{self._rhythm}:{self._electrode}"

    def _choose_defaults(self, snapshot: Snapshot) -> None:
        if snapshot.begun:
            eeg, pairs = snapshot.sources.get(EEG), snapshot.pairs
            if eeg and self._electrode not in eeg.labels:
                # Locking with breathing is strongest at O1 (Karavaev et al. 2018).
                self._electrode = next((name for name in eeg.labels if "O1" in name.upper()), eeg.labels[0])
            if not self._pair and snapshot.high_pass_stated:  # The slow wave has been filtered out.
                self._rhythm = "alpha" if "alpha" in snapshot.bands else next(iter(snapshot.bands), EEG)
            if self._pair not in pairs:
                self._pair = next((p for p in (HRV_PAIR, PAIR_PREFIX + self._eeg_channel, *pairs) if p in pairs), None)

    def _slow_plots(self, snapshot: Snapshot, sweep: SweepView) -> list[Plot]:
        """Return those that may have changed since they were last drawn."""
        plots, second = [], (snapshot.second, self._pair, self._eeg_channel, snapshot.generation)
        if snapshot.sources and self._second_drawn != second:
            self._second_drawn = second
            plots += signal_figures.slow_plots(snapshot, self._eeg_channel)
            if snapshot.begun and self._pair:
                view, times = snapshot.pairs[self._pair], pair_figures.pair_times(snapshot.second, _EVIDENCE_S)
                plots += [*(plot(view, times) for plot in _EVIDENCE), *field_plots(snapshot.measures, view, times)]
        if (portrait := sweep.portraits.get(self._pair or "")) and portrait is not self._portrait:
            self._portrait = portrait
            plots += sweep_plots(portrait, sweep.verdicts[self._pair or ""])
        if sweep.paced and sweep.paced is not self._paced_drawn:
            self._paced_drawn = sweep.paced
            plots += [*following_plots(sweep.paced, operators_notes(snapshot.markers)), *resonance_plots(sweep.paced)]
        return plots

    def _new_status(self, snapshot: Snapshot, sweep: SweepView) -> MonitorStatus | None:
        # It is sent twice a second even if nothing has changed, so that the page can tell that the server is alive.
        status = page_status(snapshot, sweep, self._electrode, self._pair, self._rhythm)
        told = blinded(status) if snapshot.is_blind else status, time.monotonic() // _HEARTBEAT_S
        before, self._told = self._told, told
        return None if before == told else told[0]
