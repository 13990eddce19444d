"""The report of `pair`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from breathsync.dashboard.figures.pairwise_figures import plane_plot
from breathsync.dashboard.report.chapters import chapter_section, chapters, comparison, scope
from breathsync.dashboard.report.figure_files import write_figures
from breathsync.dashboard.report.methods import pair_methods
from breathsync.dashboard.report.rendering import Section, render_page
from breathsync.dashboard.words.finding import MOST_FINDINGS
from breathsync.dashboard.words.number_text import clock, in_clock_time
from breathsync.dsp.pairwise.pair_measures import PairMeasures
from breathsync.stream.files.folder import save_result


def write_pair_report(
    path: Path, recording: str, stretches: Mapping[str, PairMeasures], figures: str | None, notes: Sequence[str]
) -> None:
    """`figures` is the format in which each figure is also written, if any."""
    several, last = len(stretches) > 1, list(stretches.values())[-1]
    own = {name: chapters(measures) for name, measures in stretches.items()}
    prefixes = {name: f"{name.capitalize()}: " if several else "" for name in stretches}
    sections = [chapter_section(stretches[name], chapter, prefixes[name]) for name in own for chapter in own[name]]
    findings = [
        replace(chapter.finding, lead=prefixes[name] + chapter.finding.lead)
        for name in reversed(own)
        for chapter in own[name]
    ]
    spans = (
        f"{prefixes[name]}{clock(measures.source.start_s)}–{clock(measures.source.end_s)}"
        for name, measures in stretches.items()
    )
    warnings = [*map(in_clock_time, notes)]
    page = render_page(
        "pair_report.html",
        recording=recording,
        names=last.source.names,
        facts=[("Recording", recording), ("Stretch", "; ".join(spans)), ("Signals", scope(last))],
        warnings=warnings,
        findings=findings[:MOST_FINDINGS],
        picture=Section([*stretches][-1].capitalize() if several else "", [], [plane_plot(last)]),
        comparison=comparison(stretches) if several else None,
        sections=sections,
        methods=pair_methods([*stretches.values()], warnings),
    )
    save_result(path, page)
    if figures:
        drawings = ((section.title, drawing) for section in sections for drawing in section.drawings)
        write_figures(path.parent, figures, drawings)
