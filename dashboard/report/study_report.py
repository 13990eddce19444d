"""A study's report, from its tables."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from breathsync.dashboard.figures.paper import Drawing, dots_drawing, map_drawing
from breathsync.dashboard.figures.scalp import ScalpMap
from breathsync.dashboard.report import study_maps
from breathsync.dashboard.report.methods import study_methods
from breathsync.dashboard.report.rendering import MOST_FINDINGS, render_page
from breathsync.dashboard.words import sentences
from breathsync.dashboard.words.finding_text import Finding
from breathsync.dashboard.words.number_text import clock, counted
from breathsync.dsp.group.swapping import EEG_GAMMA, HRV_GAMMA, SPELL_SHARE
from breathsync.dsp.measures.coupling import FROM_RESP, UNDETERMINED
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.stages.findings import DERIVED, HRV_PAIR, TONE
from breathsync.dsp.whole.paced_results import WHOLE
from breathsync.stream.files.folder import save_result
from breathsync.stream.study.contrasts import ABOVE_CHANCE, ADDED, COUPLING, HRV, LOCKED_SHARE, NOT_TESTED

Rows = Sequence[Mapping[str, Any]]
ALPHA = 0.05
_MOST_PLOTTED = {COUPLING: 4, HRV: 6, ADDED: 4}
_MOST_NAMED = 3
_MOST_CONTRASTS = 3  # With more, only those with a finding get a headline or figures.
_WHOSE = ("Group", "group"), ("Condition", "condition"), ("Block", "name")
_SAME_RATE = 0.1
_TOPICS = {COUPLING: "Coupling", HRV: "HRV", ADDED: "Your measures"}
_UNITS = {
    "heart_rate_bpm": " bpm",
    "rsa_ms": " ms",
    "swing_bpm": " bpm",
    "sdnn_ms": " ms",
    "rmssd_ms": " ms",
    "baroreflex_ms_per_mmhg": " ms/mmHg",
} | dict.fromkeys(("lf_ms2", "hf_ms2"), " ms²")
_RATE_CAVEATS = {
    COUPLING: "Chance is allowed for at each rate, but a body may answer one rate more than another.",
    HRV: "That alone changes HRV figures, so this is no evidence of a change in coupling or vagal tone.",
    ADDED: "That alone may change a measure.",
}
_MEASURES = {
    ABOVE_CHANCE: "coupling above chance",
    LOCKED_SHARE: "share locked",
    "heart_rate_bpm": "Heart rate",
    "sdnn_ms": "SDNN",
    "rmssd_ms": "RMSSD",
    "lf_ms2": "LF power",
    "hf_ms2": "HF power",
    "rsa_ms": "RSA",
    "swing_bpm": "Heart-rate swing",
    "baroreflex_ms_per_mmhg": "Baroreflex gain",
    SPELL_SHARE: "Share of time in synchrogram epochs",
    HRV_GAMMA: "γ of heart rate variability",
    EEG_GAMMA: "γ of the EEG's slow wave, over its electrodes",
}


def _where(row: Mapping[str, Any], *keys: str) -> str:
    return ", ".join(row[key] for key in keys if row[key] not in ("", WHOLE))


def _p(value: float, equals: str = "") -> str:
    return "" if math.isnan(value) else "< 0.001" if value < 0.001 else f"{equals}{value:.3f}"


def _figure(value: float, sign: str = "") -> str:
    if 0 < abs(value) < 0.1:  # A user's measure may be of any size.
        return f"{value:{sign}#.2g}"
    return f"{value:{sign}z.{0 if abs(value) >= 100 else 1 if abs(value) >= 10 else 2}f}"


def _rate(per_min: float | None) -> str:
    return "not known" if per_min is None else f"{per_min:.1f}"


def _name(row: Mapping[str, Any]) -> str:
    return _MEASURES.get(row["measure"]) or row["measure"].replace("median_", "median ", 1)


def _unit(row: Mapping[str, Any]) -> str:
    return f" {row['unit']}" if row.get("unit") else _UNITS.get(row["measure"], "")


def _difference(row: Mapping[str, Any]) -> str:
    if math.isnan(row["difference"]):
        return "too few subjects"
    interval = "" if math.isnan(row["low"]) else f" ({_figure(row['low'], '+')} to {_figure(row['high'], '+')})"
    return f"{_figure(row['difference'], '+')}{_unit(row)}{interval}"


def _title(row: Mapping[str, Any]) -> str:
    measure = _name(row)
    return f"{sentences.pair_title(row['pair'])}, {measure}" if row["pair"] else measure


@dataclass(frozen=True)
class _Contrast:
    """Two groups, conditions or blocks, in one block of each."""

    title: str
    rows: Rows
    """Those that a test was wanted for."""

    def tested(self, topic: str) -> Rows:
        """Return the strongest first."""
        rows = (row for row in self.rows if row["topic"] == topic and not row["reason"])
        return sorted(rows, key=lambda row: (row["p_corrected"], row["p_value"]))

    def differing(self, topic: str) -> Rows:
        return [row for row in self.tested(topic) if row["p_corrected"] <= ALPHA]

    def could_tell(self, topic: str) -> bool:
        """Say whether any test was made with enough subjects to show a difference."""
        return any(row["least_p"] <= ALPHA for row in self.tested(topic))

    @property
    def has_finding(self) -> bool:
        return any(map(self.differing, _TOPICS))

    @property
    def rates(self) -> list[float | None]:
        """The second side's breathing rate, and the first's."""
        row = max(self.rows, key=lambda row: row.get("first_subjects", 0) + row.get("second_subjects", 0))
        return [row.get(f"{side}_breathing_per_min") for side in ("second", "first")]

    def outcome(self, topic: str) -> tuple[str, str]:
        """Return a few words, and their grounds."""
        tested, differing = self.tested(topic), self.differing(topic)
        if differing:
            named = "; ".join(
                f"{_title(row)} {_difference(row)}, p {_p(row['p_corrected'], '= ')}" for row in differing[:_MOST_NAMED]
            )
            if len(differing) > _MOST_NAMED:
                named += f"; and {len(differing) - _MOST_NAMED} more"
            verb = "differs" if len(differing) == 1 else "differ"
            return (
                f"{len(differing)} of {counted(len(tested), 'measure')} {verb}",
                f"{named}. Each difference is the first named, less the second.",
            )
        if not tested:
            reasons = Counter(row["reason"] for row in self.rows if row["topic"] in (topic, ""))
            needs = "It needs measured breathing, and an ECG or EEG." if topic == COUPLING else "It needs heartbeats."
            return "cannot be compared", reasons.most_common(1)[0][0] if reasons else needs
        if not self.could_tell(topic):
            return "cannot tell", "There are too few subjects for any difference to be shown."
        return f"no difference found in {counted(len(tested), 'measure')}", "That does not show that there is none."

    def headline(self, topic: str) -> Finding:
        (words, grounds), (second, first) = self.outcome(topic), self.rates
        if self.differing(topic) and not (first and second):
            words, grounds = f"{words}, at unknown breathing rates", f"{grounds} A change of rate alone can do that."
        elif self.differing(topic) and first and second and abs(math.log(second / first)) > _SAME_RATE:
            words += f", but so does the breathing rate ({second:.1f} against {first:.1f} a minute)"
            grounds += f" {_RATE_CAVEATS[topic]}"
        elif topic == COUPLING and self.tested(topic) and not self.differing(topic):
            grounds += " Steady breathing, as when paced, can hide a large one."
        return Finding(f"{_TOPICS[topic]}, {self.title}: {words}.", grounds, positive=bool(self.differing(topic)))


def _contrasts(rows: Rows) -> list[_Contrast]:
    found: dict[tuple[str, ...], list[Mapping[str, Any]]] = {}
    for row in rows:
        if row["reason"] != NOT_TESTED:
            keys = ("kind", "first", "second", "condition", "first_block", "second_block")
            found.setdefault(tuple(row[key] for key in keys), []).append(row)
    contrasts = []
    for (kind, first, second, _, first_block, second_block), own in found.items():
        if first_block != second_block and not kind.startswith("blocks"):
            first, second = (
                name if block in (name, WHOLE) else f"{name} [{block}]"
                for name, block in ((first, first_block), (second, second_block))
            )
        where = _where(own[0], "condition", "name") or ("verdicts" if own[0]["measure"] == LOCKED_SHARE else "")
        contrasts.append(_Contrast(f"{second} against {first} ({kind}{f'; {where}' if where else ''})", own))
    return contrasts


def _shown(contrasts: Sequence[_Contrast]) -> list[_Contrast]:
    return [contrast for contrast in contrasts if contrast.has_finding or len(contrasts) <= _MOST_CONTRASTS]


def _topics(contrast: _Contrast) -> list[str]:
    """A verdict is of a whole recording, which has no HRV figures of its own."""
    if contrast.rows[0]["measure"] == LOCKED_SHARE:
        return [COUPLING]
    return [*_TOPICS] if any(row["topic"] == ADDED for row in contrast.rows) else [COUPLING, HRV]


def _contrast_headlines(contrasts: Sequence[_Contrast], topic: str) -> Iterator[Finding]:
    own = [contrast for contrast in contrasts if topic in _topics(contrast)]
    named = [contrast for contrast in own if contrast.differing(topic) or len(contrasts) <= _MOST_CONTRASTS]
    yield from (contrast.headline(topic) for contrast in named)
    if rest := len(own) - len(named):
        yield Finding(
            f"{_TOPICS[topic]}: nothing found in {counted(rest, 'other contrast' if named else 'contrast')}.",
            "That does not show that there is nothing. The report lists each, and says why any could not be made.",
        )


def _swapped_headlines(rows: Rows) -> Iterator[Finding]:
    differing = [row for row in rows if row["p_corrected"] <= ALPHA]
    for row in differing:
        where = f" ({row['condition']})" if row["condition"] else ""
        yield Finding(
            f"{_MEASURES[row['measure']]}{where}: {'higher' if row['difference'] > 0 else 'lower'} with a person's "
            "own breathing.",
            f"It is {row['own']:.2f} with their own and {row['swapped']:.2f} with another's, "
            f"in {counted(row['subjects'], 'subject')}.",
            positive=True,
        )
    if rest := [row for row in rows if row not in differing]:
        measures = ", ".join(dict.fromkeys(_MEASURES[row["measure"]] for row in rest))
        outcome = "too few subjects to tell" if min(row["least_p"] for row in rest) > ALPHA else "no clear difference"
        yield Finding(f"{measures}: {outcome}", "between a person's own breathing and another's.")


def _direction_headlines(rows: Rows) -> Iterator[Finding]:
    for row in rows:
        if (row["pair"], row["method"], row["direction"]) == (HRV_PAIR, "prediction", FROM_RESP) and row["of"] > 1:
            lead = f"Breathing leads heart rate variability in {row['subjects']} of {counted(row['of'], 'subject')}."
            yield Finding(lead, "That rests on prediction. It is consistent with a drive, and no proof of one.")


def headlines(tables: Mapping[str, Rows]) -> list[Finding]:
    """Return those of coupling, and then those of the HRV figures."""
    contrasts = _contrasts(tables["comparisons"])
    found = list(_contrast_headlines(contrasts, COUPLING))
    found += study_maps.band_headlines(tables["maps"])
    found += [] if contrasts else _direction_headlines(tables["directions"])
    found += _swapped_headlines(tables["swapped"])
    found += _contrast_headlines(contrasts, ADDED)
    found += _contrast_headlines(contrasts, HRV)
    if not found:
        return [
            Finding("No group result.", "That needs at least two subjects with measured breathing, and an ECG or EEG.")
        ]
    if not contrasts:
        cure = "Name groups or conditions in subjects.csv, or record a protocol with more than one kind of block."
        found.append(
            Finding("Nothing is compared.", f"The recordings are all of one group, condition and block. {cure}")
        )
    return found


def cautions(tables: Mapping[str, Rows]) -> list[str]:
    used = [row for row in tables["recordings"] if row["status"] == "analysed"]
    sources, grouped = Counter(row["breathing_source"] for row in used), any(row["group"] for row in used)
    high_passed, pulses = (sum(row[key] for row in used) for key in ("high_passed", "pulse_intervals"))
    ungrouped = sum(not row["group"] for row in used) if grouped else 0
    counts = {
        "The subject is simulated in {}.": sum(row["simulated"] for row in used),
        "Breathing is derived from the ECG in {}, which the results on coupling leave out.": sources[DERIVED],
        "The pacer's tone stands in for breathing in {}.": sources[TONE],
        "The EEG was high-pass filtered in {}, so finding no slow wave there means little.": high_passed,
        "The beats are pulses in {}. That alone raises RMSSD, and HRV's coupling with breathing.": pulses,
        "No group is given for {}, which the comparisons of groups leave out.": ungrouped,
    }
    return [text.format(counted(count, "recording")) for text, count in counts.items() if count]


def _strip(row: Mapping[str, Any]) -> dict[str, Any]:
    """Place a dot for each subject, from 0 to 1 across."""
    every = [*row["first_values"], *row["second_values"]]
    low, span = min(every), max(every) - min(every) or 1.0
    sides = [
        {
            "name": f"{row[side]} ({row[f'{side}_subjects']})",
            "dots": [((value - low) / span, at * 0.618 % 1) for at, value in enumerate(row[f"{side}_values"])],
            "mean": (row[f"{side}_mean"] - low) / span,
        }
        for side in ("first", "second")
    ]
    key = f"{_difference(row)}; corrected p {_p(row['p_corrected'])}"
    return {"title": _title(row), "key": key, "sides": sides, "ends": [_figure(value) for value in (low, max(every))]}


def _maps(tables: Mapping[str, Rows]) -> list[ScalpMap]:
    return [*study_maps.band_maps(tables["maps"]), *study_maps.slow_wave_maps(tables["maps"])]


def _plotted(contrasts: Sequence[_Contrast]) -> list[tuple[str, Rows]]:
    return [
        (f"{name}: {contrast.title}", contrast.tested(topic)[: _MOST_PLOTTED[topic]])
        for topic, name in _TOPICS.items()
        for contrast in _shown(contrasts)
        if contrast.tested(topic)
    ]


def drawings(tables: Mapping[str, Rows]) -> Iterator[tuple[str, Drawing]]:
    """Yield the report's figures for a paper, each with its group's name."""
    for title, rows in _plotted(_contrasts(tables["comparisons"])):
        for row in rows:
            sides = {f"{row[side]} ({row[f'{side}_subjects']})": row[f"{side}_values"] for side in ("first", "second")}
            label = _name(row) + _unit(row).replace(" ", ", ", 1)
            yield title, dots_drawing(_title(row), _strip(row)["key"], label, sides)
    yield from (("map", map_drawing(drawn)) for drawn in _maps(tables))


def _directions(rows: Rows) -> Iterator[dict[str, Any]]:
    heart = (row for row in rows if row["pair"] == HRV_PAIR)
    for (where, method), listed in itertools.groupby(
        heart, lambda row: (_where(row, "group", "condition", "name"), row["method"])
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
    named = [(title, key) for title, key in _WHOSE if any(row[key] not in ("", WHOLE) for row in rows)]
    heading = [*(title for title, _ in named), "Subjects", "Mean length", "Breaths a minute (SD)"]
    return ([heading] if rows else []) + [
        [
            *(row[key] for _, key in named),
            str(row["subjects"]),
            clock(row["duration_s"]),
            _rate(row["breathing_per_min"])
            + ("" if row["breathing_deviation"] is None else f" ({row['breathing_deviation']:.1f})"),
        ]
        for row in rows
    ]


def _contrast_table(contrasts: Sequence[_Contrast]) -> list[list[str]]:
    def cell(contrast: _Contrast, topic: str) -> str:
        words, grounds = contrast.outcome(topic)
        text = f"{words.capitalize()}. {'' if contrast.could_tell(topic) else grounds}"
        return text if topic in _topics(contrast) else ""

    topics = [topic for topic in _TOPICS if topic != ADDED or any(ADDED in _topics(own) for own in contrasts)]
    return ([["Contrast", "Breaths a minute", *(_TOPICS[topic] for topic in topics)]] if contrasts else []) + [
        [
            contrast.title,
            " against ".join(map(_rate, contrast.rates)) if any(contrast.rates) else _rate(None),
            *(cell(contrast, topic) for topic in topics),
        ]
        for contrast in contrasts
    ]


def _untested_table(contrasts: Sequence[_Contrast]) -> list[list[str]]:
    """List the measures that are missing from a contrast that was otherwise made."""
    missing: dict[tuple[str, str], list[str]] = {}
    for contrast in contrasts:
        for row in contrast.rows:
            if row["reason"] and contrast.tested(row["topic"]):
                missing.setdefault((contrast.title, row["reason"]), []).append(_title(row))
    rows = [[title, _first_named(names), why] for (title, why), names in missing.items()]
    return [["Contrast", "Not compared", "Why"], *rows] if rows else []


def _first_named(names: Sequence[str]) -> str:
    return "; ".join(names[:_MOST_NAMED]) + (f"; {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else "")


def _swapped_table(rows: Rows) -> list[list[str]]:
    table = [["Measure", "Condition", "Subjects", "Own", "Swapped", "Difference (95%)", "Corrected p"]] if rows else []
    for row in rows:
        numbers = row["subjects"], f"{row['own']:.3f}", f"{row['swapped']:.3f}", _difference(row)
        table.append([_MEASURES[row["measure"]], row["condition"], *numbers, _p(row["p_corrected"])])
    return table


def _compared(contrasts: Sequence[_Contrast]) -> str:
    if len(contrasts) > _MOST_NAMED:
        return counted(len(contrasts), "contrast")
    return "; ".join(contrast.title for contrast in contrasts) or "Nothing"


def write_study_report(
    path: Path, name: str, tables: Mapping[str, Rows], warnings: Sequence[str], settings: AnalysisSettings
) -> None:
    used = [row for row in tables["recordings"] if row["status"] == "analysed"]
    contrasts = _contrasts(tables["comparisons"])
    found, duration = headlines(tables), clock(sum(row["duration_s"] for row in used))
    no_caution = "No caution applies to the group. Each recording has its own report."
    unused = [row for row in tables["recordings"] if row["status"] != "analysed"]
    plotted, maps = sorted(_plotted(contrasts), key=lambda item: not item[1][0]["p_corrected"] <= ALPHA), _maps(tables)
    page = render_page(
        "study_report.html",
        recording=name,
        facts=[
            ("Who", counted(len({row["subject"] for row in used}), "subject")),
            ("Recordings", f"{len(used)} of {len(tables['recordings'])} have results, and last {duration} in all."),
            ("Compared", _compared(contrasts)),
            ("Can the data be trusted?", "With the cautions below." if warnings else no_caution),
        ],
        findings=sorted(found, key=lambda finding: not finding.positive)[:MOST_FINDINGS],
        headlines=found if len(found) > MOST_FINDINGS else [],
        warnings=warnings,
        breathing=_breathing_table(tables["conditions"]),
        outcomes=_contrast_table(contrasts),
        untested=_untested_table(contrasts),
        contrasts=[(title, [*map(_strip, rows)]) for title, rows in plotted],
        main_map=maps[0] if maps and not plotted else None,
        maps=maps[not plotted :],
        directions=list(_directions(tables["directions"])),
        ranking=tables["ranking"],
        swapped=_swapped_table(tables["swapped"]),
        unused=[(row["recording"], row["status"], row["reason"]) for row in unused],
        sections=[],
        methods=study_methods(settings, has_bands=bool(tables["modulation"])),
    )
    save_result(path, page)
