"""Pairwise measures as JSON and tables."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

from breathsync.dsp.direction.granger import BACKWARD, BOTH_WAYS, FORWARD, NO_WAY
from breathsync.dsp.direction.phase_model import Influence
from breathsync.dsp.pairwise.pair_measures import PairMeasures
from breathsync.dsp.surrogates.redundancy import RedundancyTest
from breathsync.stream.files.folder import SPELLS, save_result, write_json
from breathsync.stream.outputs.cells import csv_text
from breathsync.stream.outputs.summary import FORMAT_VERSION, rounded

_WAYS = {FORWARD: "x_drives_y", BACKWARD: "y_drives_x", BOTH_WAYS: "both", NO_WAY: "undetermined"}


def _nonlinearity(test: RedundancyTest) -> dict[str, float]:
    return {"largest_z": max(test.z.tolist(), key=abs), "p_value": test.p_value, "linear_p_value": test.linear_p_value}


def _influence(influence: Influence | None) -> dict[str, Any] | None:
    return {"strength": influence.strength, "interval": influence.interval} if influence else None


def _described(measures: PairMeasures) -> dict[str, Any]:
    source, model, spells = measures.source, measures.model, measures.spells
    return {
        "x": source.names[0],
        "y": source.names[1],
        "start_s": source.start_s,
        "end_s": source.end_s,
        "band_hz": source.band_hz,
        "rate_hz": source.rate_hz,
        "gamma": measures.gamma,
        "gamma_p_value": measures.null and measures.null.p_value(measures.gamma),
        "gamma_null": measures.null and measures.null.kind,
        "direction": _WAYS[(predictions := source.predictions).way],
        "prediction": {
            "windows": predictions.count,
            "shares": {name: predictions.share(way) for way, name in _WAYS.items()},
            "reason": predictions.reason,
        },
        "tested_span_s": measures.tested_span_s,
        "ladder": asdict(measures.ladder),
        "nonlinearity": dict(
            zip(("between", "x", "y"), map(_nonlinearity, (measures.between, *measures.within)), strict=True)
        ),
        "mcr": {
            **asdict(measures.twins.mcr),
            **asdict(measures.embedding),
            "rate_hz": measures.recurrence_hz,
            "span_s": measures.recurrence_span_s,
            "z": measures.twins.z,
            "dependence_z": measures.twins.dependence_z,
            "x_drives_y": measures.mcr_calls[0],
            "y_drives_x": measures.mcr_calls[1],
            "reason": measures.mcr_reason,
        },
        "phase_model": {
            "x_drives_y": model.x_drives_y,
            "y_drives_x": model.y_drives_x,
            "x_on_y": _influence(model.x_on_y),
            "y_on_x": _influence(model.y_on_x),
            "lag_s": measures.lag / source.rate_hz,
            "reason": model.reason,
        },
        "spells": spells
        and {
            "total_s": spells.total_s,
            "chance_s": spells.chance_s,
            "p_value": spells.p_value,
            "controls_s": dict(spells.totals_s),
            "made_by_filter": spells.made_by_filter,
        },
    }


def write_pair_results(path: Path, recording: str, stretches: Mapping[str, PairMeasures]) -> None:
    """Write the JSON at `path`, and the table of spells beside it."""
    results = {
        "format_version": FORMAT_VERSION,
        "breathsync_version": version("breathsync"),
        "recording": recording,
        "settings": asdict(next(iter(stretches.values())).options),
        "stretches": {name: rounded(_described(measures)) for name, measures in stretches.items()},
    }
    write_json(path, results)
    save_result(path.with_name(SPELLS), spells_table(stretches))


def spells_table(stretches: Mapping[str, PairMeasures]) -> str:
    rows: list[Iterable[object]] = [("stretch", "start_s", "end_s", "duration_s", "cycles", "breaths", "gamma")]
    for name, measures in stretches.items():
        for spell in measures.spells.spells if measures.spells else ():
            times = (f"{time_s:.1f}" for time_s in (spell.start_s, spell.end_s, spell.end_s - spell.start_s))
            rows.append((name, *times, spell.cycles, spell.breaths, f"{spell.gamma:.3f}"))
    return csv_text(rows)
