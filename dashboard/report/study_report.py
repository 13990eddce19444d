"""A study's report, from its tables."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from breathsync.dashboard.figures.paper import Drawing, map_drawing, plot_drawing
from breathsync.dashboard.figures.scalp import ScalpMap
from breathsync.dashboard.report import marker_section, study_maps
from breathsync.dashboard.report.methods import study_methods
from breathsync.dashboard.report.rendering import Section, render_page
from breathsync.dashboard.report.study_courses import contrast_sections, model_sections
from breathsync.dashboard.words.finding import MOST_FINDINGS
from breathsync.dashboard.words.measure_text import MOST_NAMED, TOPICS, Rows, measure_name, row_title
from breathsync.dashboard.words.number_text import clock, counted, named, p_text
from breathsync.dashboard.words.sentences import LEADERS
from breathsync.dashboard.words.study_text import Contrast, contrasts_of, difference, headlines, whose
from breathsync.dsp.measures.coupling import FROM_RESP, UNDETERMINED
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.stages.findings import HRV_PAIR
from breathsync.dsp.whole.paced_results import WHOLE
from breathsync.stream.files.folder import save_result
from breathsync.stream.study.models import PRIMARY
from breathsync.stream.study.outcomes import ADDED

_WHOSE = ("Group", "group"), ("Condition", "condition"), ("Block", "name")


def _rate(per_min: float | None) -> str:
    return "not known" if per_min is None else f"{per_min:.1f}"


def _maps(tables: Mapping[str, Rows]) -> list[ScalpMap]:
    return [*study_maps.band_maps(tables["maps"]), *study_maps.slow_wave_maps(tables["maps"])]


def _sections(tables: Mapping[str, Rows]) -> list[Section]:
    return [*model_sections(tables["models"]), *contrast_sections(contrasts_of(tables))]


def drawings(tables: Mapping[str, Rows]) -> Iterator[tuple[str, Drawing]]:
    """Yield the report's figures for a paper, each with its group's name."""
    for section in _sections(tables):
        yield from ((section.title, replace(plot_drawing(plot, ""), name=plot.title)) for plot in section.plots)
    yield from (("map", map_drawing(drawn)) for drawn in _maps(tables))


def _directions(rows: Rows) -> Iterator[dict[str, Any]]:
    heart = (row for row in rows if row["pair"] == HRV_PAIR)
    for (where, method), listed in itertools.groupby(
        heart, lambda row: (whose(row, "group", "condition", "name"), row["method"])
    ):
        own = {row["direction"]: row for row in listed}
        lead = own[FROM_RESP]
        yield {
            "where": where or "Not given",
            "method": {"prediction": "Prediction", "mcr": "MCR", "phase": "Phase model"}[method],
            "parts": [(way, row["subjects"], row["share"]) for way, row in own.items() if row["subjects"]],
            "subjects": own[UNDETERMINED]["of"],
            "leading": f"{lead['share']:.0%} ({lead['low']:.0%} to {lead['high']:.0%})",
        }


def _breathing_table(rows: Rows) -> list[list[str]]:
    columns = [(title, key) for title, key in _WHOSE if any(row[key] not in ("", WHOLE) for row in rows)]
    heading = [*(title for title, _ in columns), "Subjects", "Mean length", "Breaths a minute (SD)"]
    return ([heading] if rows else []) + [
        [
            *(row[key] for _, key in columns),
            str(row["subjects"]),
            clock(row["duration_s"]),
            _rate(row["breathing_per_min"])
            + ("" if row["breathing_deviation"] is None else f" ({row['breathing_deviation']:.1f})"),
        ]
        for row in rows
    ]


def _contrast_table(contrasts: Sequence[Contrast]) -> list[list[str]]:
    def cell(contrast: Contrast, topic: str) -> str:
        words, grounds = contrast.outcome(topic)
        text = f"{words.capitalize()}. {'' if contrast.could_tell(topic) else grounds}"
        return text if topic in contrast.topics else ""

    topics = [topic for topic in TOPICS if topic != ADDED or any(ADDED in own.topics for own in contrasts)]
    return ([["Contrast", "Breaths a minute", *(TOPICS[topic] for topic in topics)]] if contrasts else []) + [
        [
            contrast.title,
            " against ".join(map(_rate, contrast.rates)) if any(contrast.rates) else _rate(None),
            *(cell(contrast, topic) for topic in topics),
        ]
        for contrast in contrasts
    ]


def _untested_table(contrasts: Sequence[Contrast]) -> list[list[str]]:
    """List the measures that are missing from a contrast that was otherwise made."""
    missing: dict[tuple[str, str], list[str]] = {}
    for contrast in contrasts:
        for row in contrast.rows:
            if row["reason"] and contrast.tested(row["topic"]):
                missing.setdefault((contrast.title, row["reason"]), []).append(row_title(row))
    rows = [[title, named(names, MOST_NAMED), why] for (title, why), names in missing.items()]
    return [["Contrast", "Not compared", "Why"], *rows] if rows else []


def _swapped_table(rows: Rows) -> list[list[str]]:
    table = [["Measure", "Condition", "Subjects", "Own", "Swapped", "Difference (95%)", "Corrected p"]] if rows else []
    for row in rows:
        numbers = row["subjects"], f"{row['own']:.3f}", f"{row['swapped']:.3f}", difference(row)
        table.append([measure_name(row), row["condition"], *numbers, p_text(row["p_corrected"])])
    return table


def _compared(contrasts: Sequence[Contrast], modelled: Rows) -> str:
    if not contrasts and modelled:
        cells = {cell for row in modelled for cell in row["outcome"].values}
        counts = {name: len({getattr(cell, name) for cell in cells}) for name in ("group", "condition", "session")}
        factors = [counted(count, name) for name, count in counts.items() if count > 1]
        covariates = next(iter(modelled[0]["outcome"].covariates.values()))
        return f"{', '.join([*factors, *covariates])}, in one mixed model"
    if len(contrasts) > MOST_NAMED:
        return counted(len(contrasts), "contrast")
    return "; ".join(contrast.title for contrast in contrasts) or "Nothing"


def write_study_report(
    path: Path, name: str, tables: Mapping[str, Rows], warnings: Sequence[str], settings: AnalysisSettings
) -> None:
    used = [row for row in tables["recordings"] if row["status"] != "failed"]
    contrasts = contrasts_of(tables)
    found, duration = headlines(tables), clock(sum(row["duration_s"] for row in used))
    no_caution = "No caution applies to the group. Each recording's own are in recordings.csv."
    unused = [row for row in tables["recordings"] if row["status"] != "analysed"]
    sections, maps = _sections(tables), _maps(tables)
    plotted = next((section for section in sections if section.plots), None)
    leading = any(row["role"] == PRIMARY for row in tables["models"])
    named_by = [key for key in ("group", "condition") if any(row[key] for row in tables["marker_tests"])]
    page = render_page(
        "study_report.html",
        recording=name,
        facts=[
            ("Who", counted(len({row["subject"] for row in used}), "subject")),
            ("Recordings", f"{len(used)} of {len(tables['recordings'])} have results, and last {duration} in all."),
            ("Compared", _compared(contrasts, tables["models"])),
            ("Can the data be trusted?", "With the cautions below." if warnings else no_caution),
        ],
        findings=sorted(found, key=lambda finding: not (finding.positive or (leading and finding is found[0])))[
            :MOST_FINDINGS
        ],
        headlines=found if len(found) > MOST_FINDINGS else [],
        warnings=warnings,
        breathing=_breathing_table(tables["conditions"]),
        outcomes=_contrast_table(contrasts),
        untested=_untested_table(contrasts),
        picture=plotted and replace(plotted, plots=plotted.plots[:1]),
        main_map=maps[0] if maps and not plotted else None,
        maps=maps[not plotted :],
        directions=list(_directions(tables["directions"])),
        leaders=LEADERS,
        markers=marker_section.marker_test_table(tables["marker_tests"], *named_by, "subjects"),
        marker_key=marker_section.KEY,
        ranking=tables["ranking"],
        swapped=_swapped_table(tables["swapped"]),
        unused=[(row["recording"], row["status"], row["reason"]) for row in unused],
        sections=sections,
        methods=study_methods(
            settings,
            has_coupling=bool(tables["pairs"]),
            has_bands=bool(tables["modulation"]),
            has_markers=bool(tables["marker_tests"]),
            has_models=bool(tables["models"]) and not contrasts,
        ),
    )
    save_result(path, page)
