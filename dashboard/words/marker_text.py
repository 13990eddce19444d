"""What the markers' tests found, and where the triggers fell."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from breathsync.dashboard.words.finding import ALPHA, Finding
from breathsync.dashboard.words.number_text import clock, counted, named, p_text
from breathsync.dsp.events.marker_results import ALL_KINDS, CANNOT_TELL, MarkerResults
from breathsync.dsp.events.trigger_accuracy import NEAR_DEG, TriggerAccuracy

Test = Mapping[str, Any]
"""A recording's `MarkerTest`, or a study's row of the same names."""
_MOST_NAMED = 3


def subject_of(test: Test) -> str:
    if test["kind"] == ALL_KINDS:
        return f"{test['value']}, over all kinds,"
    return f"{test['value']} of “{test['kind']}”" if test["value"] else f"“{test['kind']}”"


def _effect(test: Test) -> str:
    where = f"{test['phase_deg']:.0f}° of {'breathing' if test['phase'] == 'breathing' else 'the heartbeat'}"
    if test["phase"] == "breathing":
        where += f", in {'inhaling' if test['phase_deg'] < 180 else 'exhaling'}"
    size = np.format_float_positional(test["size"], 2, fractional=False, trim="-")
    what = f"is highest, at {size} above its mean, near" if test["value"] else "clusters at"
    whose = ", ".join(filter(None, (test.get("group"), test.get("condition"))))
    grounds = counted(test["subjects"], "subject") if "subjects" in test else counted(test["events"], "event")
    p_corrected = "< 0.0001" if test["p_corrected"] < 1e-4 else f"= {p_text(test['p_corrected'])}"
    return f"{subject_of(test)} {what} {where} ({f'{whose}: ' if whose else ''}{grounds}, corrected p {p_corrected})."


def marker_finding(tests: Sequence[Test], most: int = _MOST_NAMED) -> Finding | None:
    """Tell the `most` clearest findings. There is none if nothing could be tested."""
    made = sorted((test for test in tests if not test["reason"]), key=lambda test: test["p_corrected"])
    if found := [test for test in made if test["p_corrected"] <= ALPHA]:
        more = [f"marker_tests.csv has {len(found) - most} more."] if len(found) > most else []
        return Finding("Markers: linked to phase.", " ".join([*map(_effect, found[:most]), *more]), positive=True)
    texts = (
        [f"No clustering or dependence of a value was beyond chance, in {counted(len(made), 'test')}."] if made else []
    )
    if untold := [*dict.fromkeys(subject_of(test) for test in tests if test["reason"] == CANNOT_TELL)]:
        texts.append(
            f"For {named(untold, _MOST_NAMED)} it cannot be told: their own rhythm makes them cluster however they "
            "are shifted. Vary the intervals between them."
        )
    lead = "Markers: cannot tell." if untold else "Markers: no link to phase is shown."
    return Finding(lead, " ".join(texts)) if texts else None


def _trigger_finding(triggers: TriggerAccuracy) -> Finding:
    fired, texts = sum(kind.fired for kind in triggers.kinds), []
    if errors_deg := [abs(error) for kind in triggers.kinds for error in kind.errors_deg.tolist()]:
        near = sum(error <= NEAR_DEG for error in errors_deg)
        texts.append(f"{near} of the {len(errors_deg)} with a known phase fell within {NEAR_DEG}° of their aim.")
    if errors_s := sorted(abs(error) for kind in triggers.kinds for error in kind.after_beat_errors_s.tolist()):
        texts.append(f"The delay after the beat was off by a median {1000 * errors_s[len(errors_s) // 2]:.0f} ms.")
    return Finding(f"Triggers: {fired} fired, {triggers.skipped} skipped.", " ".join(texts))


def marker_findings(results: MarkerResults, most: int = _MOST_NAMED) -> Iterator[Finding]:
    """Yield that of the tests and that of the triggers, each if there is one."""
    of_triggers = _trigger_finding(results.triggers) if results.triggers.kinds or results.triggers.skipped else None
    for found in filter(None, (marker_finding([*map(asdict, results.tests)], most), of_triggers)):
        if results.from_s is None:
            yield found
        else:
            span = f"This counts only those from {clock(results.from_s)} on; `breathsync analyze` counts all."
            yield replace(found, text=f"{found.text} {span}".strip())


def main_marker_finding(results: MarkerResults) -> list[Finding]:
    """Return at most one, for a first page: what was shown, or else the triggers, or else a value's test."""
    found = [*marker_findings(results, most=1)]
    if found and found[0].positive:
        return found[:1]
    return found[-1:] if results.triggers.kinds or results.triggers.skipped or results.values else []
