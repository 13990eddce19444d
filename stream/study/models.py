"""Groups, conditions, sessions and covariates in one mixed model for each measure."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.group.mixed_model import Effect, MixedModel, corrected
from breathsync.dsp.group.permutation import LEAST_SUBJECTS
from breathsync.dsp.whole.paced_results import WHOLE
from breathsync.stream.study.design import Cell, Design, Term, counted_visits, in_order, varies_within
from breathsync.stream.study.outcomes import BREATHING, RATE, SKEWED, TESTED, Primary, topic_of, values_of
from breathsync.stream.study.pooling import counted, number, pool
from breathsync.stream.study.tidy import Row, added_units

PRIMARY, EXPLORATORY, CONTEXT = "primary", "exploratory", "context"
PERCENT = "percent"
CONTROL_SHARE = 0.2
"""The swapped-person control's share of a study's chance of a false finding. The topics divide the rest."""

Tables = Mapping[str, Sequence[Row]]


@dataclass(frozen=True)
class Outcome:
    """One measure's values. A subject's blocks and recordings in one cell are pooled."""

    pair: str
    measure: str
    values: Mapping[Cell, float]
    covariates: Mapping[Cell, Mapping[str, float]]

    @property
    def on_log_scale(self) -> bool:
        return self.measure in SKEWED and min(self.values.values()) > 0


class Cells:
    """Gives each row of the study's tables its cell."""

    def __init__(self, tables: Tables) -> None:
        blocks = tables["heart"]
        self._grouped = len({row["group"] for row in blocks} - {""}) > 1
        # A task that is only each arm's own, such as its rate, says no more than the group does.
        self._conditioned = varies_within((row["group"], row["condition"]) for row in blocks)
        # Where each recording is one block, its name may be the arm's rate, and is no condition.
        self._named = varies_within((row["subject"], row["condition"], row["name"]) for row in blocks)
        self._visits = counted_visits((row["subject"], row["session"]) for row in blocks)
        # Sessions that only repeat what the conditions say, such as before and after, add nothing.
        self._repeated = varies_within(
            (row["subject"], self._condition(row), row["session"]) for row in blocks if row["session"]
        )
        orders = self._orders(blocks)
        crossed = len({tuple(dict.fromkeys(order)) for _, order in orders}) > 1
        self._periods = in_order(self._visits.values())[1:] if crossed and not self._repeated else []
        if crossed and len(orders) == len(dict(orders)):  # The groups of this crossover are only its orders.
            self._grouped = False
        self.factors = self._grouped + (self._conditioned or self._named) + 2 * (self._repeated or crossed)
        """With two or more, pairs of plain contrasts would pool what must stay apart. Sessions always would."""

    def _orders(self, blocks: Sequence[Row]) -> set[tuple[str, tuple[str, ...]]]:
        """Return each group with each order in which a subject had all conditions, one in each of all sessions."""
        had: defaultdict[tuple[str, str], dict[str, str]] = defaultdict(dict)
        for row in (row for row in blocks if row["session"]):
            visit = self._visits[row["subject"], row["session"]]
            if had[row["group"], row["subject"]].setdefault(visit, row["condition"]) != row["condition"]:
                return set()
        orders = {(group, tuple(own[visit] for visit in in_order(own))) for (group, _), own in had.items()}
        conditions, most = {row["condition"] for row in blocks}, max(map(len, had.values()), default=0)
        return {(group, order) for group, order in orders if {*order} == conditions and len(order) == most}

    def covariates(self, row: Row) -> dict[str, float]:
        """In a crossover, each session but the first is one too, so that the order is not taken for an effect."""
        visit = self._visits.get((row["subject"], row["session"]))
        return {**row["covariates"], **{f"session {period}": float(period == visit) for period in self._periods}}

    def _condition(self, row: Row) -> str:
        name = row.get("name", "") if self._named else ""
        parts = row["condition"] if self._conditioned else "", "" if name == WHOLE and self._conditioned else name
        return ", ".join(dict.fromkeys(filter(None, parts)))

    def of(self, row: Row) -> Cell | None:
        """Return None for a row that lacks a group or a session which the others have."""
        if (self._grouped and not row["group"]) or (self._repeated and not row["session"]):
            return None
        session = self._visits[row["subject"], row["session"]] if self._repeated else ""
        return Cell(row["subject"], row["group"] if self._grouped else "", self._condition(row), session)


def _outcomes(tables: Tables, cells: Cells) -> Iterator[Outcome]:
    tested = {*TESTED, *added_units(tables), RATE}
    rates = ((row, "", RATE, number(row[RATE]), number(row["duration_s"])) for row in counted(tables["heart"]))
    covariates, placed = {}, []
    for row, pair, measure, value, weight in (*values_of(tables), *rates):
        if measure in tested and (cell := cells.of(row)):
            covariates[cell] = cells.covariates(row)
            placed.append(((pair, measure, *cell), "", value, weight))
    values: defaultdict[tuple[str, str], dict[Cell, float]] = defaultdict(dict)
    for (pair, measure, *place), own in pool(placed).items():
        values[pair, measure][Cell(*place)] = own[""]
    return (Outcome(pair, measure, own, covariates) for (pair, measure), own in values.items())


def _centred_covariates(outcome: Outcome) -> tuple[list[str], FloatArray]:
    names = [*next(iter(outcome.covariates.values()))]
    columns = np.array([[outcome.covariates[cell][name] for name in names] for cell in outcome.values])
    return names, columns - columns.mean(axis=0)


def _term_cells(term: Term) -> Row:
    levels = {"group": term.groups, "condition": term.conditions, "session": term.sessions}
    return {"term": term.name, "slope": term.slope} | {
        column: level
        for name, own in levels.items()
        for column, level in zip((name, f"other_{name}"), (*own, "", ""), strict=False)
    }


def _effects(outcome: Outcome, subjects: Sequence[str]) -> Iterator[tuple[Row, Effect | None]]:
    """Yield a row for each effect on one measure, with the effect if it can be tested."""
    design, (names, covariates) = Design([*outcome.values]), _centred_covariates(outcome)
    values, places = np.array([*outcome.values.values()]), design.matrix()
    scales = np.abs(covariates).max(axis=0, initial=0) + 1e-300
    model = MixedModel(
        np.log(values) if outcome.on_log_scale else values,
        np.hstack((places, covariates / scales)),
        np.array([subjects.index(cell.subject) for cell in outcome.values]),
    )
    for term in design.terms():
        count, effect = design.subjects(term), None
        if count >= LEAST_SUBJECTS:
            effect = model.effect(np.r_[design.weights(term), np.zeros(len(names))])
        # A group's own change is no evidence of a treatment where there is a control to set it against.
        role = CONTEXT if len(design.groups) > len(term.groups) == 1 else EXPLORATORY
        cells = {"role": role, "subjects": count, "is_question": term.name == design.question}
        yield _term_cells(term) | cells, effect
    for name, weights in zip(names, np.diag(1 / scales), strict=True):
        cells = {"term": name, "role": CONTEXT, "subjects": len(model.subjects), "is_question": False}
        yield _term_cells(Term((), (), ())) | cells, model.effect(np.r_[np.zeros(places.shape[1]), weights])


def _estimate_cells(row: Row, effect: Effect | None, outcome: Outcome) -> Row:
    if effect is None:
        few = f"Too few subjects have it: {row['subjects']} in a group, where a model needs {LEAST_SUBJECTS}."
        same = "The values do not vary, or a covariate or a missing condition hides this effect."
        untested = dict.fromkeys(("estimate", "low", "high", "p_value", "p_corrected"), math.nan)
        return untested | {"reason": few if row["subjects"] < LEAST_SUBJECTS else same}
    sizes = np.array([effect.estimate, *effect.interval])
    estimate, low, high = (100 * np.expm1(sizes.clip(max=20)) if outcome.on_log_scale else sizes).tolist()
    return {"estimate": estimate, "low": low, "high": high, "p_value": effect.p_value, "reason": ""}


def models(tables: Tables, primary: Primary | None = None) -> list[Row]:
    """Return a row for each measure and effect, or none where plain contrasts answer the study's question."""
    cells = Cells(tables)
    if not tables["heart"] or not (primary or cells.factors > 1 or tables["heart"][0]["covariates"]):
        return []
    subjects, units, rows = sorted({row["subject"] for row in tables["heart"]}), added_units(tables), []
    families: defaultdict[tuple[str, str], list[tuple[Row, Effect]]] = defaultdict(list)
    for outcome in _outcomes(tables, cells):
        topic, unit = topic_of(outcome.measure, units), units.get(outcome.measure, "")
        for row, effect in _effects(outcome, subjects):
            row |= {"topic": topic, "pair": outcome.pair, "measure": outcome.measure, "unit": unit}
            row |= {"scale": PERCENT if outcome.on_log_scale else "unit", "outcome": outcome}
            if primary and row["is_question"] and primary.names(row):
                row["role"] = PRIMARY
            elif topic == BREATHING:
                row["role"] = CONTEXT
            rows.append(row := row | _estimate_cells(row, effect, outcome))
            if effect:
                families[row["role"], "" if row["role"] == PRIMARY else topic].append((row, effect))
    topics = sum(role == EXPLORATORY for role, _ in families)
    for (role, _), family in families.items():
        factor = topics / (1 - CONTROL_SHARE) if role == EXPLORATORY and not primary else 1
        for (row, _), p_value in zip(family, corrected([effect for _, effect in family]).tolist(), strict=True):
            row["p_corrected"] = min(factor * p_value, 1.0)
    return rows
