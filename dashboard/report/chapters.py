"""The pairwise measures, in words and tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from breathsync.dashboard.figures import pairwise_figures
from breathsync.dashboard.figures.plots import Plot
from breathsync.dashboard.report.rendering import Section, Table
from breathsync.dashboard.words.finding_text import Finding
from breathsync.dashboard.words.number_text import clock, counted, p_text
from breathsync.dsp.direction.granger import BACKWARD, BOTH_WAYS, FORWARD, NO_WAY, Predictions
from breathsync.dsp.direction.phase_model import LARGEST_RHO
from breathsync.dsp.pairwise.pair_measures import PairMeasures
from breathsync.dsp.pairwise.spells import SpellSearch
from breathsync.dsp.surrogates.ladder import NULLS
from breathsync.dsp.surrogates.redundancy import RedundancyTest
from breathsync.dsp.synchrony.rhythm_surrogates import SMOOTH_SPECTRUM
from breathsync.stream.core.errors import setting

_ALPHA = 0.05
_MOST_SPELLS = 12
_TITLES = {"surrogate_tests": "Surrogate tests", "direction": "Direction", "synchrogram": "Synchrogram"}
"""By name, the main one first."""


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
        return _TITLES[self.name]


def _spells(measures: PairMeasures, spells: SpellSearch) -> Chapter:
    finding = "No epoch of n beats in m breaths was found."
    if spells.spells:
        beyond = "more than" if spells.p_value <= _ALPHA else "no more than"
        finding = (
            f"{counted(len(spells.spells), 'epoch')} of n beats in m breaths, {spells.total_s:.0f} s in all. That is "
            f"{beyond} chance: with breathing shifted in time it is {spells.chance_s:.0f} s (p = {spells.p_value:.2f})."
        )
    if spells.made_by_filter:
        finding += " Warning: a narrow filter creates epochs here that single breaths do not show."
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
    keeps_step = bool(spells.spells) and spells.p_value <= _ALPHA
    answer = f"Single beats fall at set places in the breath {'for a while' if keeps_step else 'only by chance'}."
    return Chapter(
        "synchrogram", Finding(answer, finding), detail, tables, pairwise_figures.spell_plots(measures, spells)
    )


def _nonlinearity(test: RedundancyTest) -> str:
    if test.linear_p_value <= _ALPHA:
        return "cannot tell: the surrogates are faulty"
    return "nonlinear or changing" if test.p_value <= _ALPHA else "no sign of nonlinearity"


def _surrogates(measures: PairMeasures) -> Chapter:
    ladder = measures.ladder
    rungs = [("Null", "Meaning", "SDs", "p", "")]
    for kind, meaning in NULLS.items():
        outcome = "rejected" if ladder.p_values[kind] <= _ALPHA else "stands"
        rungs.append((kind.upper(), meaning, f"{ladder.z[kind]:.1f}", f"{ladder.p_values[kind]:.2f}", outcome))
    titles = " with ".join(measures.source.names), *(f"{name} alone" for name in measures.source.names)
    tests = [
        (name, f"{max(test.z, key=abs):.1f}", f"{test.p_value:.2f}", f"{test.linear_p_value:.2f}", _nonlinearity(test))
        for name, test in zip(titles, (measures.between, *measures.within), strict=True)
    ]
    tested = ""
    if null := measures.null:
        steady = f"; {measures.source.names[0]} is so steady that this shows only a rhythm at its rate"
        tested = f" (p = {p_text(null.p_value(measures.gamma))}{steady if null.kind == SMOOTH_SPECTRUM else ''})"
    detail = (
        f"The phases share {ladder.information:.2f} nats, and one γ at 1:1 over all of this stretch is "
        f"{measures.gamma:.2f}{tested}. A signal whose rate or depth "
        "changes over the stretch also departs from a steady linear process."
    )
    start_s, end_s = measures.tested_span_s
    if start_s > measures.source.start_s + 10:
        detail += f" These tests cover {clock(start_s)} to {clock(end_s)}; `breathsync pair` tests all of a stretch."
    tables: list[Table] = [rungs, [("Redundancy", "Largest, SDs", "p over lags", "p, linear", ""), *tests]]
    finding, source = ladder.conclusion, measures.source
    if swing := source.modulation:
        own, other = source.names[::-1] if source.amplitude else source.names
        is_beyond_chance = ladder.p_values["ft1"] <= _ALPHA
        when = f", and is highest {swing.phase_deg:.0f}° after the peak of {other}" if is_beyond_chance else ""
        finding = (
            f"{own} swings by ±{swing.depth:.0%} with {other}{when} (γ {measures.gamma:.2f}; against independent "
            f"rhythms, p = {ladder.p_values['ft1']:.2f}). {finding}"
        )
    answer = "The two rhythms are related" if ladder.synchronised else "No link between the rhythms was shown"
    answer += f" (γ {measures.gamma:.2f})."
    return Chapter(
        "surrogate_tests", Finding(answer, finding), detail, tables, pairwise_figures.surrogate_plots(measures)
    )


def _call(calls: tuple[bool, bool], reason: str, names: tuple[str, str]) -> str:
    if reason:
        return f"cannot tell ({reason})"
    if all(calls):
        return "both ways"
    return "{} → {}".format(*(names if calls[0] else names[::-1])) if any(calls) else "no direction"


def _predicted(predictions: Predictions, names: tuple[str, str]) -> str:
    way = predictions.way
    return _call(
        (way in (FORWARD, BOTH_WAYS), way in (BACKWARD, BOTH_WAYS)), predictions.reason if way == NO_WAY else "", names
    )


def directions(measures: PairMeasures) -> tuple[str, str]:
    """Return what MCR and the phase model say."""
    model, names = measures.model, measures.source.names
    by_model = _call((model.x_drives_y, model.y_drives_x), model.reason, names)
    return _call(measures.mcr_calls, measures.mcr_reason, names), by_model


def _direction(measures: PairMeasures) -> Chapter:
    twins, model, (by_mcr, by_model) = measures.twins, measures.model, directions(measures)
    predictions, (x_name, y_name) = measures.source.predictions, measures.source.names
    finding = f"By prediction: {_predicted(predictions, measures.source.names)}"
    if predictions.way != NO_WAY:
        share = predictions.share(predictions.way)
        tested = counted(predictions.count, "tested window")
        finding += f", in {share:.0%} of {tested}. That is consistent with a drive, and no proof of one"
    finding += "."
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
    answers = {FORWARD: f"{x_name} leads.", BACKWARD: f"{y_name} leads.", BOTH_WAYS: "Each leads the other."}
    answer = answers.get(predictions.way, "Which one drives is not known.")
    return Chapter("direction", Finding(answer, finding), detail, tables, pairwise_figures.direction_plots(measures))


def chapters(measures: PairMeasures) -> list[Chapter]:
    spells = [_spells(measures, measures.spells)] if measures.spells else []
    return [*spells, _surrogates(measures), _direction(measures)]


def main_first(own: Sequence[Chapter]) -> list[Chapter]:
    return sorted(own, key=lambda chapter: [*_TITLES].index(chapter.name))


def scope(measures: PairMeasures) -> str:
    source = measures.source
    return (
        f"X is {source.names[0]} and Y is {source.names[1]}, from {clock(source.start_s)} to {clock(source.end_s)}, "
        f"in the band {source.band_hz[0]:.3g}–{source.band_hz[1]:.3g} Hz ({60 * source.band_hz[0]:.3g}–"
        f"{60 * source.band_hz[1]:.3g} a minute)."
    )


def chapter_section(measures: PairMeasures, chapter: Chapter, prefix: str) -> Section:
    title = f"{prefix}{chapter.title.lower() if prefix else chapter.title}"
    return Section(title, [chapter.finding.text, f"{scope(measures)} {chapter.detail}"], chapter.plots, chapter.tables)


def comparison(stretches: Mapping[str, PairMeasures]) -> Table:
    columns = [
        (
            name.capitalize(),
            f"{clock(measures.source.start_s)}–{clock(measures.source.end_s)}",
            f"{measures.gamma:.2f}",
            "yes" if measures.ladder.synchronised else "no",
            f"{measures.twins.mcr.delta:+.4f} (Z = {measures.twins.z:.1f})",
            _predicted(measures.source.predictions, measures.source.names),
            *directions(measures),
        )
        for name, measures in stretches.items()
    ]
    titles = "", "Time", "γ at 1:1", "Phases related", "ΔMCR", "Direction", "By MCR", "By the phase model"
    return list(zip(titles, *columns, strict=True))
