"""One pair's row, and the answers above its evidence."""

from dataclasses import replace

import numpy as np

from breathsync.dashboard.pages.status_types import PairRow
from breathsync.dashboard.words import sentences
from breathsync.dashboard.words.number_text import BLANK, clock, p_text, rate_range
from breathsync.dashboard.words.sentences import KIND_WORDS
from breathsync.dsp.direction.granger import UNKNOWN_DELAY
from breathsync.dsp.measures import added_measures
from breathsync.dsp.measures.coupling import Coupling, Mcr
from breathsync.dsp.measures.driver import Conclusion, Driver
from breathsync.dsp.measures.gamma import Gamma, gamma_details
from breathsync.dsp.measures.synchrony import Synchrony
from breathsync.dsp.stages.breathing_phase import MEASURED_RATE, PACER, SETTING
from breathsync.dsp.stages.fields import Output
from breathsync.dsp.stages.findings import HEARTBEAT_PAIR, Window
from breathsync.dsp.stages.measure import flatten
from breathsync.dsp.stages.view import PairView
from breathsync.stream.analysis import current
from breathsync.stream.analysis.snapshot import Snapshot
from breathsync.stream.session.watcher import SweepView

_BAND_SOURCES = {MEASURED_RATE: "the measured breathing rate", PACER: "the pacer", SETTING: "the settings"}
_DELAY_IN_THE_SETUP = (
    "an unknown delay could explain it; measure the delay, and state it with `delays` or `resp_lag_s` in the "
    "set-up's file"
)
WORKING = "The verdict is being worked out…"


def is_finished(snapshot: Snapshot) -> bool:
    return snapshot.ended and not snapshot.transport


def _added(window: Window) -> str:
    values = flatten({measure: window[measure] for measure in added_measures(window.results)}, Output.TABLE)
    return " · ".join(
        f"{field.name} {value:{field.format}} {field.unit}".strip() for field, value in values if value is not None
    )


def _in_all(view: PairView) -> PairRow:
    """Return what a finished run shows in place of its last window."""
    past = view.past[Gamma]
    if not (known := np.isfinite(past["gamma"])).any():
        return {"gamma": BLANK, "sentence": "There was too little good signal, or too short a run, for a result."}
    share = np.mean(past["significant"][known] == 1)
    return {
        "gamma": f"{np.median(past['gamma'][known]):.2f}",
        "sentence": f"γ was above chance in {share:.0%} of the last {known.sum()} windows; 5% is expected.",
    }


def pair_row(snapshot: Snapshot, sweep: SweepView, pair: str) -> PairRow:
    window = current.as_current(snapshot, (view := snapshot.pairs[pair]).window)
    kind, sentence = sentences.finding(pair, result := window[Gamma], sweep.verdicts.get(pair))
    gamma = f"{result.gamma:.2f}" if isinstance(result, Synchrony) else BLANK
    row = PairRow(pair=pair, title=sentences.pair_title(pair, snapshot), kind=kind, sentence=sentence, gamma=gamma)
    row["added"] = _added(window)
    return row | _in_all(view) if is_finished(snapshot) else row


def _test(snapshot: Snapshot, view: PairView, result: Synchrony) -> str:
    over = f" over {result.evidence_s} s" if result.evidence_s > snapshot.settings.window_s else ""
    parts = [
        f"γ is {result.gamma:.2f}, and chance reaches {result.chance_level:.2f} (p = {p_text(result.p_value)}{over}).",
        f"The band is {rate_range(result.band.low_hz, result.band.high_hz)}, from {_BAND_SOURCES[result.band_source]}.",
    ]
    if (clean_share := view.window.clean_share or 1) < 0.995:
        parts.append(f"{clean_share:.0%} of the window is clean.")
    if epoch := gamma_details(view).epoch:
        parts.append(f"It has been above chance for {clock(epoch.end_s - epoch.start_s)}.")
    return " ".join(parts)


def _direction(snapshot: Snapshot, window: Window) -> str:
    if (conclusion := window.get(Driver)) is None or window.pair == HEARTBEAT_PAIR:
        return "The beats themselves have no direction. Choose heart rate variability or an electrode."
    if is_finished(snapshot):
        return "The report gives the direction over the whole run."
    if snapshot.stage and isinstance(conclusion, Conclusion) and conclusion.reason == UNKNOWN_DELAY:
        conclusion = replace(conclusion, reason=_DELAY_IN_THE_SETUP)
    text = sentences.direction(conclusion)
    if isinstance(conclusion, Conclusion):
        text += " This rests on prediction alone."
    if isinstance(coupling := window.get(Mcr), Coupling):
        text += f" For comparison, over {snapshot.settings.mcr_window_s} s: {sentences.mcr_call(coupling)}."
    return text


def _verdict(snapshot: Snapshot, view: PairView, sweep: SweepView) -> str:
    if view.band or view.window.pair == HEARTBEAT_PAIR:
        return "A verdict is of a slow rhythm. Choose heart rate variability or an electrode's slow wave."
    if sweep.is_pending(snapshot):
        return WORKING
    if sweep.varied and (verdict := sweep.verdicts.get(view.window.pair)):
        return f"{KIND_WORDS[verdict.kind].capitalize()}. {verdict.evidence} This is up to {clock(sweep.time_s)}."
    return "Undecided. The breathing rate has not varied enough to tell locking from mixing."


def chosen_pair(snapshot: Snapshot, sweep: SweepView, row: PairRow) -> PairRow:
    """Return the row with its answers."""
    window = current.as_current(snapshot, (view := snapshot.pairs[row["pair"]]).window)
    test = _test(snapshot, view, result) if isinstance(result := window[Gamma], Synchrony) else ""
    return row | {
        "test": f"{row['sentence']} {test}",
        "direction": _direction(snapshot, window),
        "verdict": _verdict(snapshot, view, sweep),
    }
