"""One viewer's page. It only reads the session's newest state, so no viewer can hold the analysis up."""

import itertools
import json
import time
from functools import cached_property
from typing import Any, TypeVar

import bokeh
from bokeh.document import Document
from bokeh.events import DocumentReady
from bokeh.models import Column, ColumnDataSource, CustomJS

from breathsync.dashboard.figures.field_figures import field_captions
from breathsync.dashboard.figures.paced_figures import PacedFigures
from breathsync.dashboard.figures.pair_figures import PairFigures
from breathsync.dashboard.figures.signal_figures import SignalFigures
from breathsync.dashboard.figures.sweep_figures import SweepFigures
from breathsync.dashboard.pages.dial_status import hands
from breathsync.dashboard.pages.monitor_status import page_status
from breathsync.dashboard.pages.status_types import MonitorStatus
from breathsync.dashboard.pages.templates import REVIEW_SCRIPTS, TEMPLATES, review_markup, static
from breathsync.dsp.kinds import EEG
from breathsync.dsp.pipeline.findings import HRV_PAIR, PAIR_PREFIX
from breathsync.dsp.sweep.portrait import Portrait
from breathsync.dsp.whole.paced_results import PacedResults
from breathsync.stream.core.supervision import reported
from breathsync.stream.session.notes import operators_notes
from breathsync.stream.session.snapshot import Session, Snapshot
from breathsync.stream.session.watcher import SweepView, SweepWatcher

_REFRESH_MS = 75  # Bokeh goes through every model for each message, which is most of what an open page costs.
_SLOW_EVERY = 3
_HEARTBEAT_S = 0.5
_MOST_UNSEEN = 12
_SHARED_SCRIPTS = "common.js", "notes.js", "dials.js", "questions.js"
_BED_SCRIPTS = "alarm.js", "alerts.js"
_PLOTS = (
    "ecg pulse pressure breathing rr eeg gamma phase synchrogram prediction mcr spectrogram along locking size grounds "
    "rates lags swing swing_lag"
)
_Figures = TypeVar("_Figures", SignalFigures, PairFigures, SweepFigures, PacedFigures)


class Page:
    def __init__(
        self, document: Document, session: Session, watcher: SweepWatcher, *, reviewed: bool, bed: str | None = None
    ) -> None:
        self._document, self._session, self._watcher = document, session, watcher
        self._measures = session.snapshot().measures
        captions = field_captions(self._measures)
        self._slots = {
            name: Column(name=f"{name}_slot", sizing_mode="stretch_both") for name in (*_PLOTS.split(), *captions)
        }
        self._paced_drawn: PacedResults | None = None
        self._portrait: Portrait | None = None
        # Stock models carry JSON to and from the page's script. A model class of our own would need a build step.
        self._status, choices, receipts = ColumnDataSource(name="status"), ColumnDataSource(), ColumnDataSource()
        self._electrode: str | None = None
        self._pair: str | None = None
        self._rhythm = EEG
        self._turns, self._sent, self._seen = itertools.count(), 0, 0
        self._asked_at: float | None = None
        """The page's own clock at its last receipt. Each message repeats it, and so shows its greatest possible age."""
        self._told: object = None
        self._evidence_drawn: object = None
        show = CustomJS(
            args={"status": self._status, "choices": choices, "receipts": receipts},
            code="window.monitor.take(JSON.parse(status.tags[0]), {choices, receipts}, status.document)",
        )
        self._status.js_on_change("tags", show)
        choices.on_change("tags", lambda attr, old, new: self._choose(new[0]))
        receipts.on_change("tags", lambda attr, old, new: self._take_receipt(*new))
        document.title = "breathsync"
        document.template = static("monitor.html")  # type: ignore[assignment]  # Bokeh takes text too.
        styles = "figures.css", "controls.css", "monitor.css", *["alerts.css"] * bool(bed)
        scripts = *_SHARED_SCRIPTS, *_BED_SCRIPTS * bool(bed), *REVIEW_SCRIPTS * reviewed, "monitor.js"
        document.template_variables.update(
            style="".join(map(static, styles)),
            script=";".join(map(static, scripts)),
            review=review_markup() if reviewed else "",
            captions=captions,
            bed=bed,
            bokeh_version=bokeh.__version__,
            panels=TEMPLATES.get_template("panels.html").module,
        )
        with document.models.freeze():
            for root in (self._status, *self._slots.values()):
                document.add_root(root)
        # The numbers come with the page, so they show before Bokeh has loaded.
        self._choose_defaults(snapshot := session.snapshot())
        first = self._new_status(snapshot, watcher.view(self._pair, snapshot.generation))
        document.template_variables["first"] = {"status": first}
        document.on_event(DocumentReady, lambda _: self._begin())

    @property
    def _eeg_channel(self) -> str:
        return f"{self._rhythm}:{self._electrode}"

    def _begin(self) -> None:
        self._document.add_periodic_callback(reported("dashboard")(self._refresh), _REFRESH_MS)

    def _placed(self, figures: _Figures) -> _Figures:
        """Figures are slow to make and to lay out, so each set waits until it has something to show."""
        with self._document.models.freeze():
            for plot in figures.plots:
                self._slots[plot.name or ""].children = [plot]
        return figures

    @cached_property
    def _signals(self) -> SignalFigures:
        return self._placed(SignalFigures())

    @cached_property
    def _evidence(self) -> PairFigures:
        return self._placed(PairFigures(self._measures))

    @cached_property
    def _sweep(self) -> SweepFigures:
        return self._placed(SweepFigures())

    @cached_property
    def _paced(self) -> PacedFigures:
        return self._placed(PacedFigures())

    def _take_receipt(self, number: int, asked_at: float) -> None:
        self._seen, self._asked_at = number, asked_at

    def _refresh(self) -> None:
        if self._sent - self._seen >= _MOST_UNSEEN:
            return  # A slow browser gets the newest state once it has caught up, and no queue of old ones.
        snapshot, turn = self._session.snapshot(), next(self._turns) % _SLOW_EVERY
        # A fast replay would only swamp the browser.
        hurried, news = snapshot.transport is not None and snapshot.transport.speed > 2, dict[str, Any]()
        self._document.hold("combine")
        try:
            if not turn:
                news["status"] = self._show_rest(snapshot)
                news["hands"] = hands(snapshot, self._pair) if snapshot.begun else None
            if snapshot.sources and not (hurried and turn):
                news["parcels"] = self._signals.newest(snapshot, snapshot.generation, with_breathing=not turn % 2)
                news["parcels"] += [] if turn else self._signals.rest(snapshot, self._eeg_channel, snapshot.generation)
            self._send(news)
        finally:
            self._document.unhold()

    def _send(self, news: dict[str, Any]) -> None:
        if any(news.values()):
            self._sent += 1
            self._status.tags = [json.dumps(news | {"number": self._sent, "asked_at": self._asked_at})]

    def _choose_defaults(self, snapshot: Snapshot) -> None:
        if snapshot.begun:
            eeg, pairs = snapshot.sources.get(EEG), snapshot.pairs
            if eeg and self._electrode not in eeg.labels:
                # Locking with breathing is strongest at O1 (Karavaev et al. 2018).
                self._electrode = next((name for name in eeg.labels if "O1" in name.upper()), eeg.labels[0])
            if not self._pair and snapshot.high_pass_stated:  # The slow wave has been filtered out.
                bands = [one.band for one in pairs.values() if one.band]
                self._rhythm = "alpha" if "alpha" in bands else next(iter(bands), EEG)
            if self._pair not in pairs:
                self._pair = next((p for p in (HRV_PAIR, PAIR_PREFIX + self._eeg_channel, *pairs) if p in pairs), None)

    def _show_rest(self, snapshot: Snapshot) -> MonitorStatus | None:
        self._choose_defaults(snapshot)
        evidence = snapshot.second, self._pair, snapshot.generation
        if snapshot.begun and self._pair and self._evidence_drawn != evidence:
            self._evidence_drawn = evidence
            self._evidence.show(snapshot.pairs[self._pair], snapshot.second, evidence[1:])
        sweep = self._watcher.view(self._pair, snapshot.generation)
        if (portrait := sweep.portraits.get(self._pair or "")) and portrait is not self._portrait:
            self._portrait = portrait
            self._sweep.show(portrait, sweep.verdicts[self._pair or ""])
        if sweep.paced and sweep.paced is not self._paced_drawn:
            self._paced_drawn = sweep.paced
            self._paced.show(sweep.paced, operators_notes(snapshot.markers))
        return self._new_status(snapshot, sweep)

    def _new_status(self, snapshot: Snapshot, sweep: SweepView) -> MonitorStatus | None:
        # It is sent twice a second even if nothing has changed, so that the page can tell that the server is alive.
        told = page_status(snapshot, sweep, self._electrode, self._pair, self._rhythm), time.monotonic() // _HEARTBEAT_S
        before, self._told = self._told, told
        return None if before == told else told[0]

    def _choose(self, text: str) -> None:
        choice: dict[str, Any] = json.loads(text)
        match choice:
            case {"pair": str(pair)}:
                self._pair = pair
            case {"electrode": str(label)}:
                self._electrode, self._rhythm = label, EEG if choice.get("slow_wave") else self._rhythm
                self._pair = PAIR_PREFIX + self._eeg_channel
            case {"rhythm": str(rhythm)}:
                self._rhythm = rhythm
                self._pair = PAIR_PREFIX + self._eeg_channel
