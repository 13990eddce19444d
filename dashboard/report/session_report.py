"""The report of one recording."""

import itertools
from collections.abc import Callable
from functools import cache, partial

from breathsync.dashboard.figures import pair_figures
from breathsync.dashboard.figures.cycle_figures import MOST_LINES, heart_cycle_key, heart_cycle_plot
from breathsync.dashboard.figures.field_figures import field_captions, field_plots
from breathsync.dashboard.figures.hrv_figures import hrv_plots
from breathsync.dashboard.figures.night_plot import night_plots
from breathsync.dashboard.figures.paced_figures import following_plots, resonance_plots
from breathsync.dashboard.figures.paper import Drawing, map_drawing
from breathsync.dashboard.figures.scalp import ScalpMap
from breathsync.dashboard.figures.sweep_figures import share_plot, spectrogram_plot, sweep_plots
from breathsync.dashboard.pages.templates import TEMPLATES
from breathsync.dashboard.report import band_section, beat_section, front_page, overview, protocol_section
from breathsync.dashboard.report.chapters import chapter_section, chapters
from breathsync.dashboard.report.marker_section import marker_section
from breathsync.dashboard.report.methods import session_methods
from breathsync.dashboard.report.night_section import alert_table, night_tables
from breathsync.dashboard.report.rendering import Section, render_page
from breathsync.dashboard.words import finding_text as findings
from breathsync.dashboard.words import sentences
from breathsync.dashboard.words.finding import Finding
from breathsync.dashboard.words.night_text import NO_DIAGNOSIS, night_finding
from breathsync.dashboard.words.number_text import clock, named
from breathsync.dashboard.words.paced_text import block_names
from breathsync.dashboard.words.sentences import KIND_WORDS
from breathsync.dashboard.words.summary_text import (
    all_findings,
    is_night,
    main_findings,
    resonance_leads,
    summary_lines,
)
from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.kinds import EEG
from breathsync.dsp.paced.variability import Variability, neighbours_ms
from breathsync.dsp.pairwise.pair_measures import PairMeasures
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.findings import HEARTBEAT_PAIR
from breathsync.dsp.sweep.decision import UNDECIDED
from breathsync.dsp.whole.heart_and_brain import heart_and_brain
from breathsync.dsp.whole.paced_results import PacedResults, within_spans
from breathsync.stream.analysis.notes import operators_notes
from breathsync.stream.outputs.tables import Outcome

_HEART, _MAPS, _NIGHT = "Heart and breathing: ", "scalp_maps", "night"
_LEAST_MAPPED, _MOST_BAND_PAIRS = 3, 3


def findings_markup(outcome: Outcome, tables: list[str]) -> str:
    """Return the main findings, to stand within another page."""
    return TEMPLATES.get_template("findings.html").render(
        summary=outcome.summary,
        first_line=next(summary_lines(outcome)),
        headlines=all_findings(outcome),
        tables=tables,
    )


def _hrv_section(paced: PacedResults) -> Section:
    knots, blocks = paced.whole.intervals, dict[str, tuple[Variability, FloatArray]]()
    for name, block in zip(block_names(paced.blocks), paced.blocks, strict=True):
        if block.heart and block.heart.sd1_ms and len(blocks) < MOST_LINES:
            blocks[name] = block.heart, neighbours_ms(knots[within_spans(block.spans_s, knots[:, 0], knots[:, 0])])
    plots = hrv_plots(blocks, paced.whole.settings)
    return Section("The intervals' spectrum and Poincaré plot", [], plots, key=heart_cycle_key([*blocks]))


class SessionReport:
    """The report of one recording. Each of its sections of figures can also be had alone, by name."""

    def __init__(self, outcome: Outcome, heart: PairMeasures | Absent | None) -> None:
        """`heart` holds the pairwise measures of breathing and the heart, if both were recorded."""
        self._outcome, self._heart, self._brain = outcome, heart, heart_and_brain(outcome.whole)
        self._verdict_maps = overview.verdict_maps(outcome.whole)
        self._maps = [*band_section.maps(outcome.paced), *self._verdict_maps, *overview.synchrony_maps(outcome.whole)]
        self._maps += overview.heart_and_brain_maps(self._brain)
        end_s = outcome.whole.view.second
        self._times = pair_figures.pair_times(end_s, end_s - outcome.whole.start_s)
        self._captions = field_captions(outcome.snapshot.measures)
        self._chapters = chapters(heart) if isinstance(heart, PairMeasures) else []
        paced, makers = outcome.paced, dict[str, Callable[[], Section]]()
        if is_night(outcome) and (plots := night_plots(outcome.night)):
            makers[_NIGHT] = partial(Section, "", [], plots)
        if beat_section.has_results(whole := outcome.whole):
            makers["signals"] = lambda: Section(
                "The signals and their marks", beat_section.paragraphs(whole), beat_section.pictures(whole)
            )
        if (found := findings.following(paced)) and len(paced.breaths):
            tables, notes = protocol_section.lapse_tables(paced), operators_notes(outcome.snapshot.markers)
            makers["following"] = lambda: Section(
                "Did the subject follow?", [str(found)], following_plots(paced, notes), tables=tables
            )
        if paced.resonance and paced.swings:
            text = str(findings.resonance(paced.resonance))
            makers["resonance"] = lambda: Section("The heart's answer to each breath", [text], resonance_plots(paced))
        shapes = zip(block_names(paced.blocks), paced.shapes, strict=True)
        if cycles := {name: shape.heart for name, shape in shapes if shape.heart}:
            first = dict(itertools.islice(cycles.items(), MOST_LINES))
            makers["heart_cycle"] = lambda: Section(
                "The heart through an average breath",
                ["Every block is in heart_cycle.csv."],
                [heart_cycle_plot(first)],
                key=heart_cycle_key([*first]),
            )
        if any(block.heart and block.heart.sd1_ms for block in paced.blocks):
            makers["hrv"] = partial(_hrv_section, paced)
        if outcome.markers.kinds or outcome.markers.values or outcome.markers.triggers.skipped:
            makers["markers"] = partial(marker_section, outcome.markers)
        if band_section.shown_blocks(paced):
            makers["bands"] = lambda: Section(
                "EEG bands and breathing",
                ["Every band at every electrode is in modulation.csv.", band_section.WHAT_REMAINS],
                band_section.pictures(paced),
                tables=band_section.table(paced),
            )
        for chapter in self._chapters:
            assert isinstance(heart, PairMeasures)
            makers[chapter.name] = partial(chapter_section, heart, chapter, _HEART)
        slow_pairs = [name for name, view in outcome.snapshot.pairs.items() if not view.band]
        for pair in slow_pairs + paced.modulated[:_MOST_BAND_PAIRS]:
            if outcome.summary["pairs"].get(pair, {}).get("windows"):
                makers[pair] = partial(self._pair_section, pair)
        self._sections = {name: cache(make) for name, make in makers.items()}
        self.figure_names = [*self._sections, *([_MAPS] if self._maps else [])]

    def figure_page(self, name: str) -> str:
        sections, maps = ([], self._maps) if name == _MAPS else ([self._sections[name]()], [])
        return render_page("report.html", self._captions, recording=name, sections=sections, maps=maps, bare=True)

    def drawings(self, name: str) -> list[Drawing]:
        """Return a group's figures, for a paper."""
        return [*map(map_drawing, self._maps)] if name == _MAPS else self._sections[name]().drawings

    def page(self, progress: Callable[[float, float], object] | None = None) -> str:
        outcome, whole, summary, heart = self._outcome, self._outcome.whole, self._outcome.summary, self._heart
        headlines = all_findings(outcome) + findings.heart_and_brain(self._brain)
        headlines += [Finding(f"{_HEART}{chapter.title.lower()}.", str(chapter.finding)) for chapter in self._chapters]
        if isinstance(heart, Absent):
            headlines.append(Finding(f"{_HEART}no synchrogram, surrogate test or twin test.", heart.reason))
        sections = []
        for done, (name, make) in enumerate(self._sections.items()):
            if progress:
                progress(done, len(self._sections))
            sections += [] if name == _NIGHT else [make()]
        notes, folded = front_page.notes(outcome)
        picture, main_map = self._picture()
        return render_page(
            "session_report.html",
            self._captions,
            recording=summary["recording"],
            has_eeg=bool(summary["channels"]["eeg"]),
            simulated=outcome.snapshot.simulated,
            facts=front_page.facts(outcome),
            warnings=notes,
            folded=folded,
            findings=main_findings(outcome),
            is_night=is_night(outcome),
            night_finding=night_finding(outcome.night.summary),
            no_diagnosis=NO_DIAGNOSIS,
            night_tables=night_tables(outcome.night) if is_night(outcome) else [],
            alerts=alert_table(outcome.night, by_the_clock=is_night(outcome)),
            picture=picture,
            main_map=main_map,
            headlines=headlines,
            quality=overview.quality(whole, summary["clipped_s"]),
            maps=[scalp_map for scalp_map in self._maps if scalp_map is not main_map],
            swept=whole.varied is not None,
            rhythms=overview.rhythm_table(whole, [pair for pair in whole.pairs if pair in self._sections]),
            block_tables=protocol_section.block_tables(outcome.paced),
            markers=[(clock(max(marker.time_s, 0)), marker.source, marker.text) for marker in outcome.snapshot.markers],
            sections=sections,
            empty=self._empty(),
            methods=session_methods(outcome, heart if isinstance(heart, PairMeasures) else None),
        )

    def _empty(self) -> list[tuple[str, str]]:
        """Return a line for each part that has nothing to show."""
        outcome, whole = self._outcome, self._outcome.whole
        lines = []
        if whole.pairs and not whole.varied:
            reason = "There are no sweep plots, since the breathing rate did not vary enough."
            lines.append(("Locked or mixed.", reason))
        if whole.electrodes and not self._maps:
            lines.append(("Scalp maps.", "No electrode has a result to draw."))
        silent = [pair for pair in outcome.absences if not outcome.snapshot.pairs[pair].band]
        if titles := [sentences.pair_title(pair, whole.view) for pair in silent]:
            lines.append(("No γ, and so no plots.", f"{named(titles)}."))
        return lines

    def _picture(self) -> tuple[Section | None, ScalpMap | None]:
        """Return the one plot, or the one map, that best shows the main finding."""
        whole, paced = self._outcome.whole, self._outcome.paced
        if _NIGHT in self._sections:
            return self._sections[_NIGHT](), None
        if resonance_leads(self._outcome) and paced.swings:
            return Section("", [], resonance_plots(paced)[:1]), None
        decided = [pair for pair in whole.pairs if whole.varied and whole.verdict(pair).kind != UNDECIDED]
        if len({*decided} & {*whole.electrodes}) >= _LEAST_MAPPED and self._verdict_maps[0].has_head:
            return None, self._verdict_maps[0]
        for pair in sorted(decided, key=lambda pair: [*KIND_WORDS].index(whole.verdict(pair).kind)):
            if portrait := whole.portrait(pair):
                return Section(sentences.pair_title(pair, whole.view), [], [spectrogram_plot(portrait)]), None
        if paced.modulated:
            return Section("", [], band_section.pictures(paced)[:1]), None
        for pair in (pair for pair in whole.pairs if pair in self._sections):
            plot = pair_figures.gamma_plot(self._outcome.snapshot.pairs[pair], self._times)
            return Section(sentences.pair_title(pair, whole.view), [], [plot]), None
        plots = beat_section.pictures(whole)[:1]
        return Section("", [], plots) if plots else None, None

    def _pair_section(self, pair: str) -> Section:
        whole, snapshot, times = self._outcome.whole, self._outcome.snapshot, self._times
        view, tally = snapshot.pairs[pair], self._outcome.summary["pairs"][pair]
        title, text = sentences.pair_title(pair, whole.view), findings.pair_in_full(self._outcome, pair).in_full
        has_orders = pair in whole.pairs
        wanted = {
            pair_figures.gamma_plot: view.kind != EEG or view.band,
            pair_figures.orders_plot: has_orders,
            pair_figures.synchrogram_plot: True,
            pair_figures.prediction_plot: tally["directions"],
            pair_figures.mcr_plot: has_orders and tally["mcr_directions"],
        }
        plots = [plot(view, times) for plot, is_wanted in wanted.items() if is_wanted]
        if has_orders and whole.varied:
            verdict = whole.verdict(pair)
            title += f": {KIND_WORDS[verdict.kind]}"
            if portrait := whole.portrait(pair):
                swept = sweep_plots(portrait, verdict)[: None if portrait.judged else 3]
                plots = [*swept, *plots, share_plot(portrait)]
        if pair != HEARTBEAT_PAIR:
            plots += field_plots(snapshot.measures, view, times)
        return Section(title, [text], plots, electrode=view.kind == EEG)
