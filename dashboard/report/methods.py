"""A paragraph on what was done, fit to paste into a paper. Its words are in static/*_methods.txt."""

from collections.abc import Sequence
from importlib.metadata import version

from jinja2 import StrictUndefined

from breathsync.dashboard.pages.templates import TEMPLATES
from breathsync.dashboard.report.beat_section import interval_counts
from breathsync.dashboard.report.chapters import scope
from breathsync.dashboard.words.number_text import clock, counted
from breathsync.dashboard.words.paced_text import hrv_bands
from breathsync.dashboard.words.summary_text import is_night
from breathsync.dsp import settings as dsp_settings
from breathsync.dsp.apnoea import event_finder, swing
from breathsync.dsp.direction import granger
from breathsync.dsp.eeg_bands import edges_hz
from breathsync.dsp.events import phase_tests
from breathsync.dsp.group import chance, permutation
from breathsync.dsp.paced import following, resonance
from breathsync.dsp.pairwise.pair_measures import PairMeasures
from breathsync.dsp.signals import intervals
from breathsync.dsp.signals.quality import Fault
from breathsync.dsp.stages.view import PipelineView
from breathsync.dsp.sweep import decision, evidence
from breathsync.dsp.synchrony import coherence, epochs
from breathsync.dsp.whole import block_gamma
from breathsync.stream.outputs.tables import Outcome

# A constant that has been renamed must fail, and not leave a hole in a sentence.
_PROSE = TEMPLATES.overlay(autoescape=False, undefined=StrictUndefined)
_MOST_NAMED = 4


def _paragraph(template: str, **values: object) -> str:
    values |= {"clock": clock, "counted": counted, "hrv_bands": hrv_bands, "scope": scope, "granger": granger}
    return " ".join(_PROSE.get_template(template).render(values).split())


def _marked(view: PipelineView) -> str:
    """Say how much of which channels was marked as bad."""
    marked_s = {
        channel: sum(bad.end_s - bad.start_s for bad in view.bad_stretches[channel] if bad.fault is Fault.MARKED)
        for channel in view.sensor_channels
    }
    spoilt = [f"{seconds:.0f} s of {channel}" for channel, seconds in marked_s.items() if seconds]
    return ", ".join(spoilt) if len(spoilt) <= _MOST_NAMED else f"up to {max(marked_s.values()):.0f} s of each channel"


def session_methods(outcome: Outcome, measures: PairMeasures | None) -> str:
    """The template quotes the constants of these modules, by each module's own name."""
    modules = [block_gamma, coherence, decision, epochs, evidence, following, intervals, phase_tests, resonance]
    modules += event_finder, swing
    return _paragraph(
        "session_methods.txt",
        outcome=outcome,
        measures=measures,
        marked=_marked(outcome.whole.view),
        edges_hz=edges_hz,
        is_night=is_night,
        interval_counts=interval_counts,
        dsp_settings=dsp_settings,
        **{module.__name__.rpartition(".")[2]: module for module in modules},
    )


def pair_methods(stretches: Sequence[PairMeasures], notes: Sequence[str]) -> str:
    return _paragraph("pair_methods.txt", stretches=stretches, notes=notes, version=version("breathsync"))


def study_methods(settings: dsp_settings.AnalysisSettings, **has: bool) -> str:
    """Only what the study has is described: `has_coupling`, `has_bands`, `has_markers` and `has_models`."""
    quoted = {"chance": chance, "permutation": permutation, "version": version("breathsync")}
    return _paragraph("study_methods.txt", settings=settings, **has, **quoted)
