"""What a study has found, in words. It reads the study's tables."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from breathsync.dashboard.words import sentences
from breathsync.dashboard.words.finding import (
    ALPHA,
    NO_PROOF,
    Finding,
    no_band_is_shown,
    predicts,
    waxes_and_wanes,
)
from breathsync.dashboard.words.marker_text import marker_finding
from breathsync.dashboard.words.measure_text import (
    MOST_NAMED,
    RATE_CAVEATS,
    TEST_ONE,
    TOPICS,
    Rows,
    amount,
    figure,
    hints,
    measure_name,
    row_title,
)
from breathsync.dashboard.words.model_text import model_headlines
from breathsync.dashboard.words.number_text import counted, p_text
from breathsync.dsp.direction.granger import FORWARD
from breathsync.dsp.measures.coupling import FROM_RESP
from breathsync.dsp.stages.findings import DERIVED, HRV_PAIR, TONE
from breathsync.dsp.whole.paced_results import WHOLE
from breathsync.stream.study.band_maps import DEPTH
from breathsync.stream.study.design import varies_within
from breathsync.stream.study.outcomes import ADDED, COUPLING, HRV, LOCKED_SHARE, TESTED

MOST_CONTRASTS = 3  # With more, only those with a finding get a headline or figures.
_NO_DIRECTION = "That does not show that it never leads: the test is often silent at rest, and needs over 5 minutes."
_SAME_RATE = 0.1


def whose(row: Mapping[str, Any], *keys: str) -> str:
    return ", ".join(row[key] for key in keys if row[key] not in ("", WHOLE))


def difference(row: Mapping[str, Any]) -> str:
    if math.isnan(row["difference"]):
        return "too few subjects"
    interval = "" if math.isnan(row["low"]) else f" ({figure(row['low'], '+')} to {figure(row['high'], '+')})"
    return amount(row["difference"], row, "+") + interval


def _how_it_differs(row: Mapping[str, Any]) -> str:
    """Say it of the side that is higher, so that no sign must be read."""
    side, sign = ("second", 1) if row["difference"] > 0 else ("first", -1)
    low, high = sorted((sign * row["low"], sign * row["high"]))
    interval = "" if math.isnan(low) else f"95%: {figure(low)} to {figure(high)}; "
    return (
        f"{row_title(row)} is higher in {row[side]}, by {amount(abs(row['difference']), row)} "
        f"({interval}p = {p_text(row['p_corrected'])})."
    )


@dataclass(frozen=True)
class Contrast:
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
    def topics(self) -> list[str]:
        """A verdict is of a whole recording, which has no HRV figures of its own."""
        if self.rows[0]["measure"] == LOCKED_SHARE:
            return [COUPLING]
        return [*TOPICS] if any(row["topic"] == ADDED for row in self.rows) else [COUPLING, HRV]

    @property
    def has_finding(self) -> bool:
        return any(map(self.differing, TOPICS))

    @property
    def rates(self) -> list[float | None]:
        """The second side's breathing rate, and the first's."""
        row = max(self.rows, key=lambda row: row.get("first_subjects", 0) + row.get("second_subjects", 0))
        return [row.get(f"{side}_breathing_per_min") for side in ("second", "first")]

    def outcome(self, topic: str) -> tuple[str, str]:
        """Return a few words, and their grounds."""
        tested, differing = self.tested(topic), self.differing(topic)
        if differing:
            each = [_how_it_differs(row) for row in differing[:MOST_NAMED]]
            if more := len(differing) - len(each):
                each.append(f"comparisons.csv has {more} more.")
            verb = "differs" if len(differing) == 1 else "differ"
            return f"{len(differing)} of {counted(len(tested), 'measure')} {verb}", " ".join(each)
        if not tested:
            reasons = Counter(row["reason"] for row in self.rows if row["topic"] in (topic, ""))
            needs = "It needs measured breathing, and an ECG or EEG." if topic == COUPLING else "It needs heartbeats."
            return "cannot be compared", reasons.most_common(1)[0][0] if reasons else needs
        if not self.could_tell(topic):
            return "cannot tell", "There are too few subjects for any difference to be shown."
        if hinted := hints(tested):
            return f"no difference is certain among {counted(len(tested), 'measure')}", (
                f"The interval excludes zero in {len(hinted)}, but chance can do that among so many tests. The "
                f"strongest: {_how_it_differs(hinted[0])} {TEST_ONE}"
            )
        return f"no difference found in {counted(len(tested), 'measure')}", "That does not show that there is none."

    def headline(self, topic: str) -> Finding:
        (words, grounds), (second, first) = self.outcome(topic), self.rates
        if self.differing(topic) and not (first and second):
            words, grounds = f"{words}, at unknown breathing rates", f"{grounds} A change of rate alone can do that."
        elif self.differing(topic) and first and second and abs(math.log(second / first)) > _SAME_RATE:
            words += f", but so does the breathing rate ({second:.1f} against {first:.1f} a minute)"
            grounds += f" {RATE_CAVEATS[topic]}"
        elif topic == COUPLING and self.tested(topic) and not self.differing(topic):
            grounds += " Steady breathing, as when paced, can hide a large one."
        return Finding(f"{TOPICS[topic]}, {self.title}: {words}.", grounds, positive=bool(self.differing(topic)))


def contrasts_of(tables: Mapping[str, Rows]) -> list[Contrast]:
    """Return none where a model answers instead, since these would pool its groups or its sessions."""
    rows = [] if any(not row["reason"] for row in tables["models"]) else tables["comparisons"]
    found: dict[tuple[str, ...], list[Mapping[str, Any]]] = {}
    for row in rows:
        if row["measure"] in ("", *TESTED) or row["topic"] == ADDED:
            keys = ("kind", "first", "second", "condition", "first_block", "second_block")
            found.setdefault(tuple(row[key] for key in keys), []).append(row)
    contrasts = []
    for (kind, first, second, _, first_block, second_block), own in found.items():
        if first_block != second_block:
            first, second = (
                name if block in (name, WHOLE) else f"{name} [{block}]"
                for name, block in ((first, first_block), (second, second_block))
            )
        where = whose(own[0], "condition", "name") or ("verdicts" if own[0]["measure"] == LOCKED_SHARE else "")
        contrasts.append(Contrast(f"{second} against {first} ({kind}{f'; {where}' if where else ''})", own))
    return contrasts


def _contrast_headlines(contrasts: Sequence[Contrast], topic: str) -> Iterator[Finding]:
    own = [contrast for contrast in contrasts if topic in contrast.topics]
    named = [contrast for contrast in own if contrast.differing(topic) or len(contrasts) <= MOST_CONTRASTS]
    yield from (contrast.headline(topic) for contrast in named)
    if rest := [contrast for contrast in own if contrast not in named]:
        hinted = sum(len(hints(contrast.tested(topic))) for contrast in rest)
        could_tell = any(contrast.could_tell(topic) for contrast in rest)
        outcome = "cannot tell" if not could_tell else "nothing is certain" if hinted else "nothing found"
        hint = f"The interval excludes zero in {counted(hinted, 'test')}, which chance can do. " if hinted else ""
        yield Finding(
            f"{TOPICS[topic]}: {outcome} in {counted(len(rest), 'other contrast' if named else 'contrast')}.",
            f"{hint}That does not show that there is nothing. The report lists each, and why any could not be made.",
        )


def _swapped_headlines(rows: Rows) -> Iterator[Finding]:
    differing = [row for row in rows if row["p_corrected"] <= ALPHA]
    for row in differing:
        where = f" ({row['condition']})" if row["condition"] else ""
        answer = "higher" if row["difference"] > 0 else "lower"
        yield Finding(
            f"With a person's own breathing, the {measure_name(row)}{where} is {answer}.",
            f"It is {row['own']:.2f} with their own and {row['swapped']:.2f} with another's, "
            f"in {counted(row['subjects'], 'subject')}.",
            positive=True,
        )
    if rest := [row for row in rows if row not in differing]:
        measures = ", ".join(dict.fromkeys(map(measure_name, rest)))
        outcome = "a hint of a difference, but no proof" if hints(rest) else "no clear difference"
        outcome = "too few subjects to tell" if min(row["least_p"] for row in rest) > ALPHA else outcome
        yield Finding(f"A person's own breathing against another's: {outcome}.", f"Tested: {measures}.")


def _direction_headlines(rows: Rows) -> Iterator[Finding]:
    for row in rows:
        if (row["pair"], row["method"], row["direction"]) == (HRV_PAIR, "prediction", FROM_RESP) and row["of"] > 1:
            answer = f"{sentences.LEADERS[FROM_RESP]} in {row['subjects']} of {counted(row['of'], 'subject')}"
            text = f"In them {predicts(FORWARD)}, {NO_PROOF}." if row["subjects"] else _NO_DIRECTION
            yield Finding(f"{sentences.pair_title(HRV_PAIR)}: {answer}.", text)


def by_band(rows: Rows) -> dict[tuple[str, ...], list[Mapping[str, Any]]]:
    maps: dict[tuple[str, ...], list[Mapping[str, Any]]] = {}
    for row in (row for row in rows if row.get("band")):
        maps.setdefault((row["group"], row["condition"], row["band"]), []).append(row)
    return maps


def band_headlines(rows: Rows) -> list[Finding]:
    maps, findings = by_band(rows), []
    for (*_, band), own in maps.items():
        if found := [row for row in own if row["measure"] == DEPTH and row["p_corrected"] <= ALPHA]:
            found.sort(key=lambda row: -row["mean"])
            deepest, labels = found[0], [row["electrode"] for row in found]
            text = (
                f"It is deepest at {labels[0]}, by ±{deepest['mean']:.1%} in the mean of "
                f"{counted(deepest['subjects'], 'subject')} (corrected p = {p_text(deepest['p_corrected'])}). "
                "What an artefact could explain was left out."
            )
            lead = waxes_and_wanes(sentences.band_title(band), labels, whose(deepest, "group", "condition"))
            findings.append(Finding(lead, text, positive=True))
    if findings or not maps:
        return findings
    if (most := max(row["subjects"] for own in maps.values() for row in own)) < 6:
        return [no_band_is_shown("For a group, that needs six subjects at the least.")]
    return [no_band_is_shown(f"With {most} subjects, a shallow one could be missed.")]


def headlines(tables: Mapping[str, Rows]) -> list[Finding]:
    """Return the models' first, then those of coupling, and then those of the HRV figures."""
    contrasts = contrasts_of(tables)
    modelled = [*model_headlines(tables["models"])]
    found = [*modelled, *_contrast_headlines(contrasts, COUPLING)]
    found += filter(None, [marker_finding(tables["marker_tests"])])
    found += band_headlines(tables["maps"])
    found += [] if contrasts or modelled else _direction_headlines(tables["directions"])
    found += _swapped_headlines(tables["swapped"])
    found += _contrast_headlines(contrasts, ADDED)
    found += _contrast_headlines(contrasts, HRV)
    if not (found or tables["heart"]):
        return [
            Finding("No group result.", "That needs at least two subjects with heartbeats, or with breathing and EEG.")
        ]
    if not (contrasts or modelled):
        cure = "Name groups or conditions in subjects.csv, or record a protocol with more than one kind of block."
        found.append(
            Finding("Nothing is compared.", f"The recordings are all of one group, condition and block. {cure}")
        )
    return found


def _first_blocks(tables: Mapping[str, Rows]) -> Rows:
    """Return one row for each recording and name of a block."""
    return [*{(row["recording"], row["name"]): row for row in tables["heart"]}.values()]


def cautions(tables: Mapping[str, Rows]) -> list[str]:
    used = [row for row in tables["recordings"] if row["status"] != "failed"]
    sources, grouped = Counter(row["breathing_source"] for row in used), any(row["group"] for row in used)
    high_passed, pulses = (sum(row[key] for row in used) for key in ("high_passed", "pulse_intervals"))
    ungrouped = sum(not row["group"] for row in used) if grouped else 0
    runs = Counter((row["subject"], row["condition"], row["session"], row["name"]) for row in _first_blocks(tables))
    repeated = varies_within((row["subject"], row["session"]) for row in used if row["session"])
    counts = {
        "A subject has {} of one condition and session, which are averaged. To keep them apart, add a column `session` "
        "to the subjects.": (most := max(runs.values(), default=0)) > 1 and most,
        "No session is given for {}, which the models leave out.": repeated and sum(not row["session"] for row in used),
        "The subject is simulated in {}.": sum(row["simulated"] for row in used),
        "Breathing is derived from the ECG in {}, which the results on coupling leave out.": sources[DERIVED],
        "The pacer's tone stands in for breathing in {}.": sources[TONE],
        "The EEG was high-pass filtered in {}, so finding no slow wave there means little.": high_passed,
        "The beats are pulses in {}. That alone raises RMSSD, and HRV's coupling with breathing.": pulses,
        "No group is given for {}, which the comparisons of groups leave out.": ungrouped,
    }
    return [text.format(counted(count, "recording")) for text, count in counts.items() if count]
