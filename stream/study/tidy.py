"""The study's tidy tables, before any statistics."""

import math
import re
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from breathsync.dsp.eeg_bands import band_of
from breathsync.dsp.stages.findings import EEG_PAIR_PREFIX, electrode_of
from breathsync.stream.files.folder import table_columns
from breathsync.stream.files.writing import write_result
from breathsync.stream.outputs.cells import csv_text, text_cell
from breathsync.stream.roles.scalp_sites import layout, site
from breathsync.stream.study.pooling import number
from breathsync.stream.study.rounds import Case
from breathsync.stream.study.store import Store

Row = dict[str, Any]
_WHOSE = "subject group condition recording session"
_TESTED = "difference low high p_value p_corrected"
COLUMNS = {
    "recordings": f"{_WHOSE} status reason duration_s breathing_source folder warnings",
    "pairs": f"{_WHOSE} attempt block name pair breathing_source windows median_gamma significant_share epoch_share "
    "median_delta_mcr direction direction_windows mcr_from_resp_share mcr_to_resp_share phase_from_resp_share "
    "phase_to_resp_share phase_both_share reason gamma cycles breaths p_value p_corrected null clean_share "
    "gamma_reason duration_s breathing_per_min above_chance own_gamma chance_gamma regularity chance_reason "
    "prediction_windows prediction_from_resp_share prediction_to_resp_share prediction_both_share",
    "whole": f"{_WHOSE} pair breathing_source longest_epoch_s coherence verdict",
    "heart": f"{_WHOSE} {' '.join(table_columns()['protocol'])}",
    "modulation": f"{_WHOSE} breathing_source {' '.join(table_columns()['modulation'])}",
    "markers": f"{_WHOSE} {' '.join(table_columns()['marker_tests'])}",
    "marker_tests": "group condition kind phase value subjects phase_deg size p_value p_corrected reason",
    "passed_over": "file reason",
    "ranking": "rank subject group spells_s searched_s spell_share swapped_spell_share ratios",
    "maps": "group condition measure electrode subjects mean deviation breathing_per_min band p_corrected",
    "conditions": "group condition name subjects duration_s breathing_per_min breathing_deviation",
    "measures": "group condition name pair measure unit subjects mean deviation breathing_per_min",
    "directions": "group condition name pair method direction subjects of share low high",
    "comparisons": "kind first second condition name pair measure first_subjects second_subjects first_mean "
    f"second_mean {_TESTED} topic first_block second_block first_breathing_per_min second_breathing_per_min reason",
    "models": "role topic pair measure term group other_group condition other_condition session other_session subjects "
    "scale estimate low high p_value p_corrected reason",
    "swapped": f"condition measure subjects own swapped {_TESTED} breathing_per_min",
}


def _whose(case: Case) -> Row:
    entry = case.entry
    return {
        "subject": entry.subject,
        "group": entry.group,
        "condition": entry.condition,
        "recording": entry.name,
        "session": entry.session,
        "covariates": entry.covariates,
    }


def _common_names(pairs: Iterable[str], known: dict[str, str]) -> dict[str, str]:
    """Give an electrode one name in all recordings, though one has `EEG O1-A2` and another `O1`, or T5 for P7."""
    labels = tuple(pair.removeprefix(EEG_PAIR_PREFIX) for pair in pairs if pair.startswith(EEG_PAIR_PREFIX))
    placed, others = layout(labels) if labels else ({}, [])
    names = {label: known.setdefault(site(label) or "", short) for label, (short, _, _) in placed.items()}
    return {label: name for label, name in names.items() if name not in others}


def _renamed(pair: str, names: Mapping[str, str]) -> str:
    first, _, label = pair.partition(":")
    return f"{first}:{names[label]}" if label in names and (band_of(pair) or pair.startswith(EEG_PAIR_PREFIX)) else pair


def _adds_up(rows: Sequence[Row]) -> bool:
    """Say whether the mean coupling is over two standard errors above chance."""
    values = [row["above_chance"] for row in rows if row.get("above_chance") is not None]
    return len(values) > 1 and statistics.mean(values) > 2 * statistics.stdev(values) / math.sqrt(len(values))


def set_aside_artefacts(pairs: Sequence[Row]) -> None:
    """Blank the coupling of each band that an artefact could explain, so that no test of the group counts it.

    A slight artefact may be within chance in each recording, and yet add up over them. So a band is also set aside for
    all in a group, condition and block if it is suspected in most of them, and does add up.
    """
    alike: defaultdict[tuple[str, ...], list[Row]] = defaultdict(list)
    for row in pairs:
        if "suspicion" in row:
            alike[row["group"], row["condition"], row["name"], row["pair"]].append(row)
    for rows in alike.values():
        suspicions = Counter(row["suspicion"] for row in rows if row["suspicion"])
        suspected = suspicions.total() > len(rows) / 2 and _adds_up(rows)
        usual = suspicions.most_common(1)[0][0] if suspected else ""
        for row in rows:
            if reason := row["caution"] or usual:
                row |= {"above_chance": None, "chance_reason": reason}


def tidy_tables(cases: Sequence[Case], store: Store) -> dict[str, list[Row]]:
    tables: dict[str, list[Row]] = {
        name: [] for name in ("recordings", "pairs", "whole", "heart", "modulation", "markers")
    }
    known: dict[str, str] = {}
    for case in cases:
        if (digest := case.digest) is None:
            tables["recordings"].append(_whose(case) | {"status": "failed", "reason": case.reason})
            continue
        whose = _whose(case) | {"breathing_source": digest["breathing_source"]}
        names = _common_names(digest["whole"], known)
        rows = [
            whose
            | {key: block["cells"][key] for key in ("attempt", "block", "name")}
            | {key: number(block["cells"][key]) for key in ("duration_s", "breathing_per_min")}
            | row
            | {"pair": _renamed(row["pair"], names), "added_units": digest["added_units"]}
            for block in digest["blocks"]
            for row in block["pairs"]
        ]
        tables["pairs"] += rows
        tables["whole"] += [whose | row | {"pair": _renamed(pair, names)} for pair, row in digest["whole"].items()]
        tables["heart"] += [whose | block["cells"] for block in digest["blocks"]]
        tables["markers"] += [whose | row for row in digest["markers"]]
        for row in digest["modulation"]:
            pair = _renamed(row["pair"], names)
            tables["modulation"].append(whose | row | {"pair": pair, "electrode": electrode_of(pair)})
        lack = f"No pair has a γ ({rows[0]['reason']})." if rows else "It needs breathing, and an ECG, a pulse or EEG."
        used = any(row["windows"] or "gamma" in row for row in rows)
        tables["recordings"].append(
            whose
            | {
                "status": "analysed" if used else "no pairs",
                "reason": "" if used else lack,
                "duration_s": digest["duration_s"],
                "folder": store.place(case.entry.name).relative_to(store.folder).as_posix(),
                "simulated": digest["simulated"],
                "high_passed": digest["high_passed"],
                "pulse_intervals": digest["pulse_intervals"],
                "warnings": " ".join(digest["warnings"]),
            }
        )
    set_aside_artefacts(tables["pairs"])
    return tables


def added_units(tables: Mapping[str, Sequence[Row]]) -> dict[str, str]:
    """Return the columns that users' measures add to `pairs`, each with its unit."""
    return {name: unit for row in tables["pairs"] for name, unit in row.get("added_units", {}).items()}


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:z.6g}" if value == value else ""
    return value if not isinstance(value, str) or re.fullmatch(r"-\d+(\.\d+)?", value) else text_cell(value)


def write_tables(folder: Path, tables: Mapping[str, Sequence[Row]]) -> list[str]:
    """Return a note for each that had to take another name."""
    notes = []
    for name, listed in COLUMNS.items():
        columns = [*listed.split(), *(added_units(tables) if name == "pairs" else ())]
        rows = ([_cell(row.get(column)) for column in columns] for row in tables[name])
        notes += write_result(folder / f"{name}.csv", csv_text([columns, *rows]))
    return notes
