"""The group's results. Each subject's rows are first pooled into one value, so nobody counts twice."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from operator import itemgetter

from breathsync.dsp.group.permutation import share_interval, within
from breathsync.dsp.group.swapping import SPELL_SHARE
from breathsync.dsp.measures.coupling import BOTH, UNDETERMINED
from breathsync.dsp.stages.findings import EEG_PAIR_PREFIX, electrode_of
from breathsync.stream.study.band_maps import band_maps
from breathsync.stream.study.contrasts import comparisons, tested_cells
from breathsync.stream.study.marker_tests import group_marker_tests
from breathsync.stream.study.models import CONTROL_SHARE, models
from breathsync.stream.study.outcomes import ABOVE_CHANCE, LOCKED_SHARE, Primary, locked
from breathsync.stream.study.pooling import (
    Pooled,
    breathing_rates,
    counted,
    deviation_of,
    matrix,
    mean_of,
    number,
    pool,
)
from breathsync.stream.study.rounds import Case
from breathsync.stream.study.tidy import Row, added_units
from breathsync.stream.study.worker import CALLS, METHODS

_BLOCK = "group", "condition", "name"
_block_of = itemgetter(*_BLOCK)
_MAPPED = ("longest_epoch_s", "coherence", LOCKED_SHARE)


def _mapped_values(tables: Mapping[str, Sequence[Row]]) -> Iterator[tuple[Row, str, float | None, float]]:
    for row in counted(tables["pairs"]):
        yield row, ABOVE_CHANCE, row.get(ABOVE_CHANCE), row["duration_s"]
    for row in counted(tables["whole"]):
        values = row | {LOCKED_SHARE: locked(row)}
        yield from ((row, measure, values[measure], 1) for measure in _MAPPED)


def _means(pooled: Pooled, columns: Sequence[str], rates: Pooled, *, sorted_by: int) -> list[Row]:
    """Return a row for each key, whose parts are the `columns`. The keys of `rates` are its first parts."""
    rate_parts = len(next(iter(rates), ()))
    return [
        dict(zip(columns, key, strict=True))
        | {"subjects": len(own), "mean": mean_of(own), "deviation": deviation_of(own)}
        | {"breathing_per_min": mean_of(rates.get(key[:rate_parts], {}), own)}
        for key, own in sorted(pooled.items(), key=lambda item: item[0][:sorted_by])
    ]


def maps(tables: Mapping[str, Sequence[Row]]) -> list[Row]:
    pooled = pool(
        ((row["group"], row["condition"], name, electrode_of(row["pair"])), row["subject"], value, weight)
        for row, name, value, weight in _mapped_values(tables)
        if row["pair"].startswith(EEG_PAIR_PREFIX)
    )
    rates = breathing_rates(tables, "group", "condition")
    return _means(pooled, ("group", "condition", "measure", "electrode"), rates, sorted_by=3)


def conditions(tables: Mapping[str, Sequence[Row]]) -> list[Row]:
    """How each group breathed in each condition and block."""
    rates = breathing_rates(tables, *_BLOCK)
    lengths = pool((_block_of(row), row["subject"], number(row["duration_s"]), 1) for row in tables["heart"])
    return [
        row | {"duration_s": row["mean"], "breathing_deviation": deviation_of(rates.get(_block_of(row), {}))}
        for row in _means(lengths, _BLOCK, rates, sorted_by=2)
    ]


def measures(tables: Mapping[str, Sequence[Row]]) -> list[Row]:
    """Return each group's mean of each number that a user's measure gives."""
    units = added_units(tables)
    pooled = pool(
        ((*_block_of(row), row["pair"], name), row["subject"], row.get(name), row["duration_s"])
        for row in counted(tables["pairs"])
        for name in units
    )
    rows = _means(pooled, (*_BLOCK, "pair", "measure"), breathing_rates(tables, *_BLOCK), sorted_by=2)
    return [row | {"unit": units[row["measure"]]} for row in rows]


def directions(tables: Mapping[str, Sequence[Row]]) -> list[Row]:
    """A subject has the direction of over half of their windows, or else none."""
    pooled = pool(
        ((*_block_of(row), row["pair"], method, way), row["subject"], row[f"{method}_{way}_share"], row[windows])
        for row in counted(tables["pairs"])
        for method, windows in METHODS.items()
        for way in CALLS
    )
    rows = []
    for key in sorted(dict.fromkeys(key[:-1] for key in pooled), key=lambda row: row[:2]):
        total = len(pooled[*key, BOTH])
        counts = {way: sum(share > 0.5 for share in pooled[*key, way].values()) for way in CALLS}
        for way, count in (counts | {UNDETERMINED: total - sum(counts.values())}).items():
            low, high = share_interval(count, total)
            if (key[-1], way) != ("mcr", BOTH):  # MCR measures asymmetry.
                row: Row = dict(zip((*_BLOCK, "pair", "method"), key, strict=True))
                row |= {"direction": way, "subjects": count, "of": total}
                rows.append(row | {"share": count / total, "low": low, "high": high})
    return rows


def ranking(cases: Sequence[Case]) -> list[Row]:
    rows: dict[str, Row] = {}
    for case in cases:
        if case.digest and case.digest["spell_search_s"]:
            entry = case.entry
            first = {"subject": entry.subject, "group": entry.group, "searched_s": 0.0, "by_ratio": Counter()}
            row = rows.setdefault(entry.subject, first)
            row["searched_s"] += case.digest["spell_search_s"]
            row["by_ratio"].update(case.digest["spells_s"])
    lent = pool(
        ((), case.entry.subject, case.swapped[SPELL_SHARE][1], 1) for case in cases if SPELL_SHARE in case.swapped
    )
    ordered = sorted(rows.values(), key=lambda row: (-row["by_ratio"].total(), row["subject"]))
    return [
        row
        | {
            "rank": 1 + sum(other["by_ratio"].total() > row["by_ratio"].total() for other in ordered),
            "spells_s": row["by_ratio"].total(),
            "spell_share": row["by_ratio"].total() / row["searched_s"],
            "swapped_spell_share": lent.get((), {}).get(row["subject"]),
            "ratios": ", ".join(f"{ratio} for {time_s} s" for ratio, time_s in row["by_ratio"].most_common()),
        }
        for row in ordered
    ]


def swapped(cases: Sequence[Case], tables: Mapping[str, Sequence[Row]], error_share: float) -> list[Row]:
    rates = breathing_rates(tables, "condition")
    own, lent = (
        pool(
            ((case.entry.condition, name), case.entry.subject, pair[side], 1)
            for case in cases
            for name, pair in case.swapped.items()
        )
        for side in (0, 1)
    )
    keys, subjects = sorted(own), sorted({subject for values in own.values() for subject in values})
    found = within(matrix(own, keys, subjects) - matrix(lent, keys, subjects))
    return [
        {"condition": key[0], "measure": key[1], "subjects": len(own[key])}
        | {"own": mean_of(own[key]), "swapped": mean_of(lent[key])}
        | {"breathing_per_min": mean_of(rates.get(key[:1], {}), own[key])}
        | tested_cells(found, at, 1 / error_share)
        for at, key in enumerate(keys)
    ]


def with_group_results(
    cases: Sequence[Case], tables: Mapping[str, list[Row]], primary: Primary | None = None
) -> dict[str, list[Row]]:
    error_share = 1 - CONTROL_SHARE if any(case.swapped for case in cases) else 1
    compared, modelled = comparisons(tables, error_share), models(tables, primary)
    is_alone = all(row["reason"] for row in (*compared, *modelled))
    return {
        **tables,
        "conditions": conditions(tables),
        "maps": [*maps(tables), *band_maps(tables)],
        "measures": measures(tables),
        "directions": directions(tables),
        "marker_tests": group_marker_tests(tables["markers"]),
        "ranking": ranking(cases),
        "swapped": swapped(cases, tables, 1 if is_alone else CONTROL_SHARE),
        "comparisons": compared,
        "models": modelled,
    }
