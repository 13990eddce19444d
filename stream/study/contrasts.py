"""Groups, conditions and blocks, compared. What cannot be compared says why."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.group.permutation import LEAST_SUBJECTS, Differences, between, within
from breathsync.stream.study.outcomes import ABOVE_CHANCE, OF_INTERVALS, TESTED, topic_of, values_of
from breathsync.stream.study.pooling import Key, Pooled, breathing_rates, matrix, mean_of, pool
from breathsync.stream.study.tidy import Row, added_units

NOT_TESTED = "Not tested, since breathing's rate alone can change it. See above_chance."

_UNTESTED_CELLS = dict.fromkeys(("difference", "low", "high", "p_value", "p_corrected", "least_p"), math.nan)

_Block = tuple[str, str]
"""A condition, and a block's name. What is measured on a whole recording has no name."""


@dataclass(frozen=True)
class _Contrast:
    kind: str
    names: tuple[str, str]
    subjects: tuple[list[str], list[str]]
    blocks: list[tuple[_Block, _Block]]
    """What is set against what."""

    @property
    def paired(self) -> bool:
        return bool(self.subjects[0]) and self.subjects[0] == self.subjects[1]


def tested_cells(found: Differences, at: int, factor: float) -> Row:
    """`factor` is Bonferroni's, for the study's other tests."""
    cells = {name: float(getattr(found, name)[at]) for name in ("difference", "low", "high", "p_value")}
    return cells | {
        "p_corrected": float(np.minimum(factor * found.p_corrected[at], 1.0)),
        "least_p": factor * float(found.least_p[at]),
    }


def _matched(first: Sequence[_Block], second: Sequence[_Block]) -> list[tuple[_Block, _Block]]:
    """Match blocks by name. Those that are left, such as a rest and a paced block, are matched each with each."""
    shared = {name for _, name in first} & {name for _, name in second}
    return [
        (a, b)
        for a, b in itertools.product(first, second)
        if a[1] == b[1] or (a[1] and b[1] and not shared & {a[1], b[1]})
    ]


def _contrasts(recordings: Sequence[Row], present: Mapping[_Block, set[str]]) -> Iterator[_Contrast]:
    """`present` has each block's subjects."""

    def over_time(kind: str, names: tuple[str, str], *sides: Sequence[_Block]) -> _Contrast:
        a, b = ({subject for block in side for subject in present[block]} for side in sides)
        blocks = _matched(*sides)
        if both := sorted(a & b):
            return _Contrast(f"{kind}, paired", names, (both, both), blocks)
        return _Contrast(f"{kind}, unpaired", names, (sorted(a), sorted(b)), blocks)

    conditions = sorted({row["condition"] for row in recordings})
    for names in itertools.combinations(sorted({row["group"] for row in recordings} - {""}), 2):
        a, b = (sorted({row["subject"] for row in recordings if row["group"] == name}) for name in names)
        first, second = ([block for block, own in present.items() if own.intersection(side)] for side in (a, b))
        blocks = [
            match
            for condition in conditions
            for match in _matched(*([block for block in side if block[0] == condition] for side in (first, second)))
        ]
        yield _Contrast("groups", names, (a, b), blocks or _matched(first, second))
    for names in itertools.combinations(filter(None, conditions), 2):
        yield over_time("conditions", names, *([block for block in present if block[0] == name] for name in names))
    for condition in conditions:
        for own_block, other in itertools.combinations(
            (block for block in present if block[0] == condition and block[1]), 2
        ):
            yield over_time("blocks", (own_block[1], other[1]), [own_block], [other])


def _lacks(tables: Mapping[str, Sequence[Row]]) -> dict[Key, Counter[str]]:
    """Return why subjects have no value, by condition, block, pair and measure."""
    lacks: defaultdict[Key, Counter[str]] = defaultdict(Counter)
    for row in tables["pairs"]:
        if row.get("chance_reason"):
            lacks[row["condition"], row["name"], row["pair"], ABOVE_CHANCE][row["chance_reason"]] += 1
    for row, measure in itertools.product(tables["heart"], OF_INTERVALS):
        if row[measure] == "" and row["reason"]:
            lacks[row["condition"], row["name"], "", measure][row["reason"]] += 1
    return dict(lacks)


class _Comparer:
    def __init__(self, tables: Mapping[str, Sequence[Row]]) -> None:
        self.pooled: Pooled = pool(
            ((row["condition"], row.get("name", ""), pair, measure), row["subject"], value, weight)
            for row, pair, measure, value, weight in values_of(tables)
        )
        self.lacks, self.added_units = _lacks(tables), added_units(tables)
        self.rates = breathing_rates(tables, "condition", "name")
        self.rates |= {(key[0], ""): own for key, own in breathing_rates(tables, "condition").items()}
        self.present: defaultdict[_Block, set[str]] = defaultdict(set)
        self.measures: defaultdict[_Block, list[Key]] = defaultdict(list)
        for row in tables["heart"]:
            self.present[row["condition"], row["name"]].add(row["subject"])
        for key, own in self.pooled.items():
            self.present[key[0], key[1]].update(own)
        for key in (*self.pooled, *(key for key in self.lacks if key[3] == ABOVE_CHANCE)):
            self.measures[key[0], key[1]].append(key[2:])

    def rows(self, contrast: _Contrast) -> list[Row]:
        """Return a row for each measure that either side has, or else one that says why there is none."""
        shown = {"kind": contrast.kind, "first": contrast.names[0], "second": contrast.names[1]} | _UNTESTED_CELLS
        rows = [
            shown | self._row(contrast, blocks, measure)
            for blocks in contrast.blocks
            for measure in dict.fromkeys(self.measures[blocks[0]] + self.measures[blocks[1]])
        ]
        if rows:
            return rows
        blank = dict.fromkeys(("condition", "name", "pair", "measure", "topic", "first_block", "second_block"), "")
        analysed = {subject for own in self.present.values() for subject in own}
        sides = zip(contrast.names, contrast.subjects, strict=True)
        empty = " or ".join(name for name, subjects in sides if not analysed.intersection(subjects))
        return [shown | blank | {"reason": f"No recording of {empty or 'both'} has a result. See recordings.csv."}]

    def _row(self, contrast: _Contrast, blocks: tuple[_Block, _Block], measure: Key) -> Row:
        keys = [(*block, *measure) for block in blocks]
        values = [self.pooled.get(key, {}) for key in keys]
        known = [
            [subject for subject in side if subject in own] for side, own in zip(contrast.subjects, values, strict=True)
        ]
        if contrast.paired:
            known = 2 * [[subject for subject in known[0] if subject in values[1]]]
        condition, name = (part if part == other else "" for part, other in zip(*blocks, strict=True))
        row: Row = {"condition": condition, "name": name, "pair": measure[0], "measure": measure[1], "keys": keys}
        row |= {"topic": topic_of(measure[1], self.added_units), "unit": self.added_units.get(measure[1], "")}
        for side, block, own, subjects in zip(("first", "second"), blocks, values, known, strict=True):
            row |= {
                f"{side}_block": block[1],
                f"{side}_subjects": len(subjects),
                f"{side}_mean": mean_of(own, subjects),
                f"{side}_values": {subject: own[subject] for subject in subjects},
                f"{side}_breathing_per_min": mean_of(self.rates.get(block, {}), subjects),
            }
        if all(known):
            row["difference"] = row["second_mean"] - row["first_mean"]
        return row | {"reason": self._reason(contrast, keys, [*map(len, known)])}

    def _reason(self, contrast: _Contrast, keys: Sequence[Key], counts: Sequence[int]) -> str:
        if keys[0][3] not in (*TESTED, *self.added_units):
            return NOT_TESTED
        if min(counts) >= LEAST_SUBJECTS:
            return ""
        who = (
            f"with a value on both sides: {counts[0]}" if contrast.paired else "with a value: {} and {}".format(*counts)
        )
        lacks = sum((self.lacks.get(key, Counter()) for key in keys), Counter[str]())
        cause = f" The usual cause: {lacks.most_common(1)[0][0]}." if lacks else ""
        enough = "6 or more" if contrast.paired else "4 or more a group"  # Fewer have too few permutations for 0.05.
        return f"Too few subjects {who}. Showing a difference takes {enough}.{cause}"

    def sides(self, rows: Sequence[Row], subjects: Sequence[Sequence[str]]) -> tuple[FloatArray, FloatArray]:
        first, second = (matrix(self.pooled, [row["keys"][side] for row in rows], subjects[side]) for side in (0, 1))
        return first, second


def comparisons(tables: Mapping[str, Sequence[Row]], error_share: float = 1) -> list[Row]:
    """`error_share` is how much of the study's chance of a false finding these tests may use."""
    comparer = _Comparer(tables)
    contrasts = [(contrast, comparer.rows(contrast)) for contrast in _contrasts(tables["recordings"], comparer.present)]
    families = [
        (tested, between(*comparer.sides(tested, contrast.subjects)))
        for contrast, rows in contrasts
        if not contrast.paired and (tested := [row for row in rows if not row["reason"]])
    ]
    # All paired contrasts share one flip of each subject's signs, so that many blocks need no more subjects than two.
    if paired := [row for contrast, rows in contrasts if contrast.paired for row in rows if not row["reason"]]:
        first, second = comparer.sides(paired, 2 * [sorted({row["subject"] for row in tables["recordings"]})])
        families.append((paired, within(second - first)))
    for tested, found in families:
        for at, row in enumerate(tested):
            row.update(tested_cells(found, at, len(families) / error_share))
    return [row for _, rows in contrasts for row in rows]
