"""One pair's row, and the answers above its evidence."""

from breathsync.dashboard.pages.status_types import PairRow
from breathsync.dashboard.words import live_text, sentences
from breathsync.dashboard.words.live_text import is_finished
from breathsync.dashboard.words.number_text import BLANK
from breathsync.dsp.measures import added_measures
from breathsync.dsp.measures.gamma import Gamma
from breathsync.dsp.measures.synchrony import Synchrony
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.fields import Output
from breathsync.dsp.stages.findings import Window
from breathsync.dsp.stages.measure import flatten
from breathsync.stream.analysis import current
from breathsync.stream.analysis.snapshot import Snapshot
from breathsync.stream.session.watcher import SweepView


def _added(window: Window) -> str:
    """Give the values of the user's measures, or say why one has none."""
    parts = []
    for measure in added_measures(window.results):
        if not isinstance(result := window[measure], Absent):
            values = (entry for entry in flatten({measure: result}, Output.TABLE) if entry[1] is not None)
            parts += [f"{field.name} {value:{field.format}} {field.unit}".strip() for field, value in values]
        elif result != window[Gamma]:  # Otherwise the row's own sentence has said why.
            parts.append(f"{measure.name}: {sentences.absence(result)}")
    return " · ".join(parts)


def pair_row(snapshot: Snapshot, sweep: SweepView, pair: str) -> PairRow:
    window = current.as_current(snapshot, (view := snapshot.pairs[pair]).window)
    kind, sentence = sentences.finding(pair, result := window[Gamma], sweep.verdicts.get(pair))
    gamma = f"{result.gamma:.2f}" if isinstance(result, Synchrony) else BLANK
    row = PairRow(pair=pair, title=sentences.pair_title(pair, snapshot), kind=kind, sentence=sentence, gamma=gamma)
    row["added"] = _added(window)
    if is_finished(snapshot):
        row["gamma"], row["sentence"] = live_text.in_all(view)
    return row


def chosen_pair(snapshot: Snapshot, sweep: SweepView, row: PairRow) -> PairRow:
    """Return the row with its answers."""
    window = current.as_current(snapshot, (view := snapshot.pairs[row["pair"]]).window)
    test = live_text.evidence(snapshot, view, result) if isinstance(result := window[Gamma], Synchrony) else ""
    return row | {
        "test": f"{row['sentence']} {test}",
        "direction": live_text.direction(snapshot, window),
        "verdict": live_text.verdict(snapshot, view, sweep),
    }
