"""The report's account of the markers' phases and of the triggers."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict

import numpy as np

from breathsync.dashboard.figures.marker_figures import circle_plot, value_plot
from breathsync.dashboard.figures.plots import Plot
from breathsync.dashboard.report.rendering import Section, Table
from breathsync.dashboard.words.marker_text import Test, marker_findings, subject_of
from breathsync.dashboard.words.number_text import p_text, shown
from breathsync.dsp.events.marker_results import MarkerResults
from breathsync.dsp.events.trigger_accuracy import NEAR_DEG, TriggerAccuracy

KEY = (
    "Breathing is 0° at inhale onset and 180° at exhale onset; the heartbeat is 0° at a beat. The size of clustering "
    "runs from 0 to 1, and a value's is the amplitude of its cosine. Every test is in marker_tests.csv."
)
_MOST_ROWS, _MOST_CIRCLES, _MOST_VALUES = 24, 12, 4


def marker_test_table(tests: Sequence[Test], *columns: str) -> list[list[str]]:
    """List the clearest tests, in their order. `columns` are shown as they are."""
    limit = sorted(range(len(tests)), key=lambda at: 2 if tests[at]["reason"] else tests[at]["p_corrected"])[
        :_MOST_ROWS
    ]
    rows = [
        [
            subject_of(test).rstrip(","),
            *(str(test[column]) for column in ("phase", *columns)),
            shown(test["phase_deg"], ".0f"),
            shown(test["size"], ".0f" if (test["size"] or 0) >= 10 else ".2g"),
            test["reason"] or p_text(max(test["p_corrected"], 1e-4)).replace("0.0001", "≤ 0.0001"),
        ]
        for test in (tests[at] for at in sorted(limit))
    ]
    heading = ["Marker", "Phase", *map(str.capitalize, columns), "Most at, °", "Size", "Corrected p"]
    return [heading, *rows] if rows else []


def _trigger_table(triggers: TriggerAccuracy) -> Table:
    columns = {
        "Fired": ("fired", "d"),
        "Median error, °": ("median_error_deg", ".0f"),
        f"Within {NEAR_DEG}°": ("near_share", ".0%"),
        "After the beat, s": ("median_after_beat_s", ".3f"),
        "Median error, s": ("median_beat_error_s", ".3f"),
    }
    known = {
        title: [shown(getattr(kind, name), form) for kind in triggers.kinds]
        for title, (name, form) in columns.items()
        if any(getattr(kind, name) is not None for kind in triggers.kinds)
    }
    names = [kind.name for kind in triggers.kinds]
    return [("Trigger", *known), *zip(names, *known.values(), strict=True)] if names else []


def _plots(results: MarkerResults) -> Iterator[Plot]:
    """Findings come first. A value is plotted against breathing, and against the heartbeat only for a finding."""
    tests = sorted(results.tests, key=lambda test: (not test.significant, test.phase))
    circles = [test for test in tests if test.events and not test.value]
    values = [test for test in tests if test.value and test.size and (test.significant or test.phase == "breathing")]
    for test in (*circles[:_MOST_CIRCLES], *values[:_MOST_VALUES]):
        cycles = getattr(results.phases, test.phase)
        if test.value:
            times_s, own = results.valued(test.kind, test.value)
            yield value_plot(test, cycles.phase_deg(times_s), own)
        else:
            phases_deg = cycles.phase_deg(results.times_s(test.kind))
            yield circle_plot(test, phases_deg[np.isfinite(phases_deg)])


def marker_section(results: MarkerResults) -> Section:
    found = " ".join(map(str, marker_findings(results))) or "Nothing could be tested."
    tables = _trigger_table(results.triggers), marker_test_table([*map(asdict, results.tests)], "events")
    return Section("Markers and their phases", [found, KEY], [*_plots(results)], [*filter(None, tables)])
