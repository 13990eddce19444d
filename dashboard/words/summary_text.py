"""Which of a recording's findings are told, and in what order. Its report and the terminal tell the same."""

from collections.abc import Iterator, Mapping
from typing import Any

from breathsync.dashboard.words import finding_text as findings
from breathsync.dashboard.words.finding import MOST_FINDINGS, Finding
from breathsync.dashboard.words.marker_text import main_marker_finding, marker_findings
from breathsync.dashboard.words.night_text import night_facts, night_finding
from breathsync.dsp.kinds import EEG, KINDS
from breathsync.dsp.stages.findings import HRV_PAIR
from breathsync.dsp.sweep.decision import LOCKED, RESONANT, UNDECIDED
from breathsync.stream.outputs.night import HOUR_S
from breathsync.stream.outputs.summary import LOCKING, RESONANCE
from breathsync.stream.outputs.tables import Outcome


def resonance_leads(outcome: Outcome) -> bool:
    """The resonance rate is the main finding if the protocol asks for it, or if none asks and nothing is locked."""
    whole, resonance = outcome.whole, outcome.paced.resonance
    if question := outcome.summary["question"]:
        return bool(question == RESONANCE)
    locked = whole.varied and any(whole.verdict(pair).kind == LOCKED for pair in whole.pairs)
    return bool(resonance and resonance.rate_per_min and not locked)


def is_night(outcome: Outcome) -> bool:
    """Return whether the night's summary comes first: for a long recording, or one with oxygen or breathing events."""
    if outcome.summary["protocol"] or outcome.paced.cued:
        return False
    found, is_long = outcome.night.found, outcome.summary["duration_s"] >= HOUR_S
    return is_long or found.has_oxygen or (bool(found.events) and not outcome.whole.varied)


def main_findings(outcome: Outcome) -> list[Finding]:
    """Return first the answer to the protocol's own question. What was shown comes before what could not be."""
    whole, paced = outcome.whole, outcome.paced
    if not outcome.summary["pairs"]:
        return [*main_marker_finding(outcome.markers), findings.NO_PAIR]
    verdicts, rate = whole.verdicts, findings.resonance(paced.resonance)
    decided = any(verdict.kind != UNDECIDED for verdict in verdicts.values())
    shown, unshown = findings.ranked_verdicts(verdicts, whole.view) if decided else [], list[Finding]()
    if resonance_leads(outcome):
        shown.insert(0, rate)
    elif rate.positive:
        shown.append(rate)
    elif paced.resonance and (verdicts[HRV_PAIR].kind == RESONANT if decided else paced.cued):
        unshown.append(rate)
    (shown if paced.modulated else unshown).extend([*findings.bands(paced)][:2])
    if not decided:
        shown += [findings.in_step(outcome, pair) for pair in whole.pairs if pair not in whole.electrodes]
        shown += [findings.electrodes_in_step(outcome)] if whole.electrodes and not whole.band_pairs else []
    if (direction := findings.direction(outcome, HRV_PAIR)) and direction.positive:
        shown.append(direction)
    shown += findings.baroreflex(paced)
    shown[1:1] = main_marker_finding(outcome.markers)
    # Whoever reads "in step" must also read that it is no proof of locking.
    caution = [] if decided or not whole.pairs else [findings.undecided(verdicts[whole.pairs[0]].evidence)]
    others = [*shown, *unshown][: MOST_FINDINGS - len(caution)]
    return [*caution, *others] if outcome.summary["question"] == LOCKING else [*others, *caution]


def all_findings(outcome: Outcome) -> list[Finding]:
    whole, paced, rate = outcome.whole, outcome.paced, findings.resonance(outcome.paced.resonance)
    found = [*filter(None, [findings.following(paced)])]
    found += [rate] if paced.resonance and (paced.cued or rate.positive) else []
    found += findings.stand_ins(whole.view) if outcome.summary["pairs"] else [findings.NO_PAIR]
    if whole.pairs and outcome.summary["pairs"]:
        found += [] if whole.varied else [findings.undecided(whole.verdict(whole.pairs[0]).evidence)]
        found += [findings.pair_in_full(outcome, pair) for pair, view in whole.view.pairs.items() if view.kind != EEG]
        if whole.varied:
            found += findings.electrode_verdicts(whole.verdicts, whole.view)
        elif whole.electrodes:
            found.append(findings.electrodes_in_step(outcome))
    return [*found, *findings.bands(paced), *findings.baroreflex(paced), *marker_findings(outcome.markers)]


def rates(summary: Mapping[str, Any]) -> list[str]:
    heart = "pulse" if summary["beat_source"] in KINDS.standing_by else "heart"
    by_title = {heart: summary["heart_rate_bpm"], "breathing": summary["breathing_rate_per_min"]}
    return [f"{title} {rate:.1f} a minute" for title, rate in by_title.items() if rate]


def summary_lines(outcome: Outcome) -> Iterator[str]:
    """Yield the report's first page as a few lines, for a terminal."""
    summary = outcome.summary
    yield ", ".join([f"{summary['duration_s']:.0f} s analysed", *rates(summary)]) + "."
    night = outcome.night
    if is_night(outcome):
        yield from (f"  {finding}" for finding in filter(None, [night_finding(night.summary)]))
        yield "  {}: {}.".format(*night_facts(night.summary, night.time_text)[0])
    yield from map(str, findings.not_sinus(summary["not_sinus_s"], summary["duration_s"]))
    yield from (f"  {finding}" for finding in main_findings(outcome))
    if followed := findings.followed(outcome.paced):
        yield f"  Did the subject follow? {followed}"
    if alerts := summary["alerts"]:
        yield f"  Alerts: {', '.join(f'{count} {kind}' for kind, count in alerts.items())}."
