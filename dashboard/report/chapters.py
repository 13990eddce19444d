"""The pairwise measures, laid out as chapters with tables and plots."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from breathsync.dashboard.figures import pairwise_figures
from breathsync.dashboard.figures.plots import Plot
from breathsync.dashboard.report.rendering import Section, Table
from breathsync.dashboard.words import pair_text
from breathsync.dashboard.words.finding import ALPHA, Finding
from breathsync.dashboard.words.number_text import clock, counted
from breathsync.dashboard.words.pair_text import nonlinearity
from breathsync.dsp.direction.granger import BACKWARD, BOTH_WAYS, FORWARD
from breathsync.dsp.direction.phase_model import LARGEST_RHO
from breathsync.dsp.pairwise.pair_measures import PairMeasures
from breathsync.dsp.pairwise.spells import SpellSearch
from breathsync.dsp.surrogates.ladder import NULLS
from breathsync.stream.core.errors import setting

_MOST_SPELLS = 12


@dataclass(frozen=True)
class Chapter:
    """One method's finding, with its tables and plots."""

    name: str
    finding: Finding
    detail: str
    tables: list[Table]
    plots: list[Plot] = field(repr=False)

    @property
    def title(self) -> str:
        return self.name.replace("_", " ").capitalize()


def _spells(measures: PairMeasures, spells: SpellSearch) -> Chapter:
    longest = sorted(spells.spells, key=lambda spell: spell.start_s - spell.end_s)[:_MOST_SPELLS]
    listed = [("Longest epochs", "Start", "Length, s", "γ")]
    for spell in longest:
        ratio = f"{spell.cycles} beats : {counted(spell.breaths, 'breath')}"
        listed.append((ratio, clock(spell.start_s), f"{spell.end_s - spell.start_s:.0f}", f"{spell.gamma:.2f}"))
    controls = [("Breathing taken as", "In epochs, s")]
    controls += [(name, f"{total:.0f}") for name, total in spells.totals_s.items()]
    detail = f"Here an epoch is covered by windows of {spells.window_s:.3g} s with γ above 0.75. "
    detail += "Chance makes short ones too."
    if measures.source.stranger is None:
        detail += f" {setting('control')} adds another person's breathing as a control."
    tables: list[Table] = [controls, listed] if longest else [controls]
    return Chapter(
        "synchrogram", pair_text.epochs(spells), detail, tables, pairwise_figures.spell_plots(measures, spells)
    )


def _surrogates(measures: PairMeasures) -> Chapter:
    ladder = measures.ladder
    rungs = [("Null", "Meaning", "SDs", "p", "")]
    for kind, meaning in NULLS.items():
        outcome = "rejected" if ladder.p_values[kind] <= ALPHA else "stands"
        rungs.append((kind.upper(), meaning, f"{ladder.z[kind]:.1f}", f"{ladder.p_values[kind]:.2f}", outcome))
    titles = " with ".join(measures.source.names), *(f"{name} alone" for name in measures.source.names)
    tests = [
        (name, f"{max(test.z, key=abs):.1f}", f"{test.p_value:.2f}", f"{test.linear_p_value:.2f}", nonlinearity(test))
        for name, test in zip(titles, (measures.between, *measures.within), strict=True)
    ]
    detail = (
        f"The phases share {ladder.information:.2f} nats. {pair_text.whole_gamma(measures)} A signal whose rate or "
        "depth changes over the stretch also departs from a steady linear process."
    )
    start_s, end_s = measures.tested_span_s
    if start_s > measures.source.start_s + 10:
        detail += f" These tests cover {clock(start_s)} to {clock(end_s)}; `breathsync pair` tests all of a stretch."
    tables: list[Table] = [rungs, [("Redundancy", "Largest, SDs", "p over lags", "p, linear", ""), *tests]]
    return Chapter(
        "surrogate_tests", pair_text.related(measures), detail, tables, pairwise_figures.surrogate_plots(measures)
    )


def _direction(measures: PairMeasures) -> Chapter:
    twins, model, (_, by_mcr, by_model) = measures.twins, measures.model, pair_text.calls(measures)
    predictions, (x_name, y_name) = measures.source.predictions, measures.source.names
    start_s, end_s = measures.recurrence_span_s
    detail = (
        "The conclusion rests on prediction alone: MCR and the phase model are unreliable on real signals. "
        f"MCR covers {clock(start_s)} to {clock(end_s)}, with dimension {measures.embedding.dimension} and a delay of "
        f"{measures.embedding.delay / measures.recurrence_hz:.3g} s. The phase model needs ρ under {LARGEST_RHO}; "
        f"it is {model.rho:.2f}."
    )
    numbers = twins.mcr.x_given_y, twins.mcr.y_given_x, twins.mcr.delta
    shares = ", ".join(
        f"{title} {predictions.share(way):.0%}"
        for way, title in ((FORWARD, f"from {x_name}"), (BACKWARD, f"from {y_name}"), (BOTH_WAYS, "both ways"))
    )
    tables: list[Table] = [
        [
            ("Method", "Its call"),
            (f"Prediction, {counted(predictions.count, 'window')}", shares),
            ("MCR", by_mcr),
            ("Phase model", by_model),
        ],
        [
            ("MCR(X|Y)", "MCR(Y|X)", "ΔMCR", "Z of ΔMCR", "Z of dependence"),
            (*(f"{number:.4f}" for number in numbers), f"{twins.z:.1f}", f"{twins.dependence_z:.1f}"),
        ],
    ]
    strengths = [
        (name, f"{influence.strength:.3g}", "{:.3g} to {:.3g}".format(*influence.interval))
        for name, influence in ((f"{x_name} on {y_name}", model.x_on_y), (f"{y_name} on {x_name}", model.y_on_x))
        if influence
    ]
    tables += [[("Phase model", "Coupling strength", "95% interval"), *strengths]] if strengths else []
    return Chapter(
        "direction", pair_text.direction(measures), detail, tables, pairwise_figures.direction_plots(measures)
    )


def chapters(measures: PairMeasures) -> list[Chapter]:
    """The main one comes first."""
    spells = [_spells(measures, measures.spells)] if measures.spells else []
    return [_surrogates(measures), _direction(measures), *spells]


def scope(measures: PairMeasures) -> str:
    source = measures.source
    return (
        f"X is {source.names[0]} and Y is {source.names[1]}, from {clock(source.start_s)} to {clock(source.end_s)}, "
        f"in the band {source.band_hz[0]:.3g}–{source.band_hz[1]:.3g} Hz ({60 * source.band_hz[0]:.3g}–"
        f"{60 * source.band_hz[1]:.3g} a minute)."
    )


def chapter_section(measures: PairMeasures, chapter: Chapter, prefix: str) -> Section:
    title = f"{prefix}{chapter.title.lower() if prefix else chapter.title}"
    return Section(title, [str(chapter.finding), f"{scope(measures)} {chapter.detail}"], chapter.plots, chapter.tables)


def comparison(stretches: Mapping[str, PairMeasures]) -> Table:
    columns = [
        (
            name.capitalize(),
            f"{clock(measures.source.start_s)}–{clock(measures.source.end_s)}",
            f"{measures.gamma:.2f}",
            "yes" if measures.ladder.synchronised else "no",
            f"{measures.twins.mcr.delta:+.4f} (Z = {measures.twins.z:.1f})",
            *pair_text.calls(measures),
        )
        for name, measures in stretches.items()
    ]
    titles = "", "Time", "γ at 1:1", "Phases related", "ΔMCR", "Direction", "By MCR", "By the phase model"
    return list(zip(titles, *columns, strict=True))
