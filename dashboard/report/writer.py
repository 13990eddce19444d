"""The report's file."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bokeh.embed.util import OutputDocumentFor, standalone_docs_json
from bokeh.resources import Resources

from breathsync.dashboard import sentences
from breathsync.dashboard.pair_figures import PairFigures
from breathsync.dashboard.report import findings
from breathsync.dashboard.report.methods import methods_paragraph
from breathsync.dashboard.sweep_figures import SweepFigures
from breathsync.dashboard.templates import TEMPLATES, static
from breathsync.dsp.pipeline.results import HEARTBEAT_PAIR
from breathsync.stream.session.tables import Outcome
from breathsync.stream.simulation import SIMULATED


def _sections(outcome: Outcome, progress: Callable[[int, int], None]) -> list[dict[str, Any]]:
    """Draw each pair in turn with one set of figures, and keep what the browser needs to draw it again."""
    study, evidence, sweep = outcome.study, PairFigures(), SweepFigures()
    gamma, _, synchrogram, mcr = evidence.plots
    sections = []
    for done, (pair, view) in enumerate(study.view.pairs.items()):
        progress(done, len(study.view.pairs))
        tally = outcome.summary["pairs"].get(pair)
        if not tally or not tally["windows"]:
            continue
        evidence.show(view, study.view.time_s, pair, span_s=study.settings.kept_s)
        plots, verdict = [gamma, synchrogram], None
        if pair != HEARTBEAT_PAIR:
            plots = [evidence.orders, synchrogram, *([mcr] if tally["directions"] else [])]
            verdict = study.verdict(pair)
            if portrait := study.portrait(pair):
                sweep.show(portrait, verdict)
                plots = [*sweep.plots, *plots, sweep.share]
        with OutputDocumentFor(plots, always_new=True):
            documents = standalone_docs_json(plots)
        roots = {plot.id: f"{plot.name}-{done}" for plot in plots}
        items = documents, [{"docid": next(iter(documents)), "roots": roots, "root_ids": list(roots)}]
        sections.append(
            {
                "number": done,
                "title": sentences.pair_title(pair),
                "verdict": verdict if study.sweep else None,
                "text": findings.in_step(study, pair, tally),
                "plots": [plot.name for plot in plots],
                "items": json.dumps(items, separators=(",", ":")).replace("<", "\\u003c"),
            }
        )
    return sections


def write_report(path: Path, outcome: Outcome, progress: Callable[[int, int], None] = lambda *_: None) -> None:
    study, summary = outcome.study, outcome.summary
    page = TEMPLATES.get_template("report.html").render(
        summary=summary,
        duration=sentences.clock(summary["duration_s"]),
        simulated=SIMULATED in summary["warnings"],
        warnings=[text for text in summary["warnings"] if text != SIMULATED],
        swept=study.sweep is not None,
        headlines=findings.headlines(study, summary),
        quality=findings.quality(study),
        maps=findings.maps(study),
        rows=[
            findings.verdict_cells(study, pair) for pair in study.pairs if summary["pairs"].get(pair, {}).get("windows")
        ],
        sections=_sections(outcome, progress),
        methods=methods_paragraph(study, summary),
        style=static("figures.css") + static("report.css"),
        script=static("report.js"),
        bokeh=Resources(mode="inline", components=["bokeh"]).render_js(),
    )
    path.write_text(page, encoding="utf-8")
