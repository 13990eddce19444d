"""What a worker does. It only reads the study's files, and hands everything back."""

import csv
import io
import json
import tempfile
import zipfile
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.group.chance import beats_above_chance, rhythm_above_chance
from breathsync.dsp.group.swapping import Rhythms, spell_times_s, swapped
from breathsync.dsp.measures import added_measures
from breathsync.dsp.measures.coupling import BOTH, FROM_RESP, TO_RESP, WAYS, Mcr
from breathsync.dsp.measures.driver import Driver
from breathsync.dsp.measures.gamma import Gamma, gamma_details
from breathsync.dsp.settings import SLOW_HZ
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.fields import TEXT, Field, Output
from breathsync.dsp.stages.findings import DERIVED, HEARTBEAT_PAIR, MEASURED
from breathsync.dsp.stages.measure import fields_of
from breathsync.dsp.whole.band_modulation import BandResult
from breathsync.dsp.whole.block_gamma import BlockGamma
from breathsync.dsp.whole.paced_results import BlockResults, within_spans
from breathsync.dsp.whole.whole_recording import WholeRecording
from breathsync.stream.core.errors import InputError, plain
from breathsync.stream.files.folder import table_columns
from breathsync.stream.formats.file_format import RateNeededError
from breathsync.stream.outputs.paced_rows import block_gamma_cells, modulation_rows, played_rows
from breathsync.stream.outputs.tables import Outcome
from breathsync.stream.study.file_search import content_digest, program_digest

RHYTHMS = "rhythms.npz"
METHODS = {"prediction": "prediction_windows", "mcr": "direction_windows", "phase": "direction_windows"}
"""Each way to call a direction, with the column that counts its windows. The first is the conclusion."""
CALLS = FROM_RESP, TO_RESP, BOTH
Digest = dict[str, Any]
"""What the group's results need of one recording, as JSON holds it."""


@dataclass(frozen=True, kw_only=True)
class Job:
    """What a worker needs to analyse one recording."""

    path: str
    analyze: Callable[..., Outcome]
    """Takes the path and the settings of `breathsync.analyze`."""
    options: Mapping[str, Any]
    duration_s: float | None
    content: str
    program: str


@dataclass(frozen=True)
class Failure:
    """Why a job gave no result."""

    reason: str


def _analysed(path: Path, job: Job, folder: Path) -> Outcome:
    settings = {**job.options, "duration_s": job.duration_s, "out": folder, "two_cores": False}
    rate = settings.pop("rate", None)
    try:
        return job.analyze(path, **settings)
    except RateNeededError:
        if not rate:
            raise
    # The rate is for those files alone that do not state one.
    return job.analyze(path, rate_hz=float(rate), **settings)


def _chance_cells(whole: WholeRecording, block: BlockResults, pair: str) -> dict[str, Any]:
    if whole.view.breathing_source == DERIVED:
        return {"chance_reason": "breathing is derived from the ECG"}
    first, end = whole.times_s.searchsorted((block.start_s, block.end_s)).tolist()
    times_s, phase = whole.times_s[first:end], whole.fundamental_phase[first:end]
    good = within_spans(block.spans_s, times_s, times_s) & (whole.good_breathing & whole.good(pair))[first:end]
    spans = times_s.searchsorted(block.spans_s).tolist()
    if pair == HEARTBEAT_PAIR:
        # The grid leaves out the middle of a long gap.
        beats_s = np.interp(whole.view.beats_s, whole.times_s, (np.arange(len(whole.times_s)) - first) / SLOW_HZ)
        found = beats_above_chance(beats_s, phase, good, spans)
    else:
        found = rhythm_above_chance(whole.signal(pair)[first:end], phase, good, whole.settings, spans)
    if isinstance(found, Absent):
        return {"chance_reason": found.reason}
    return asdict(found) | {"above_chance": found.above_chance}


class _AddedFields:
    """The numbers that a user's measures have given, as the recording's table of windows holds them."""

    def __init__(self, outcome: Outcome, folder: Path) -> None:
        declared = fields_of(added_measures(outcome.snapshot.measures), Output.TABLE)
        self.fields: dict[str, Field] = {f"median_{field.name}": field for field in declared if field.format != TEXT}
        self._window_s = outcome.whole.settings.window_s
        rows = defaultdict(list)
        with (folder / "windows.csv").open(encoding="utf-8-sig", newline="") as file:
            for row in csv.DictReader(file) if self.fields else ():
                rows[row["pair"]].append([row["time_s"], *(row[field.name] or "nan" for field in self.fields.values())])
        self._rows: dict[str, FloatArray] = {pair: np.array(own, dtype=float) for pair, own in rows.items()}

    def medians(self, pair: str, block: BlockResults) -> dict[str, float]:
        """Return each field's median over the windows that lie wholly inside the block."""
        if (rows := self._rows.get(pair)) is None:
            return {}
        inside = rows[within_spans(block.spans_s, rows[:, 0] - self._window_s, rows[:, 0]), 1:]
        known = {name: values[np.isfinite(values)] for name, values in zip(self.fields, inside.T, strict=True)}
        return {name: float(np.median(values)) for name, values in known.items() if len(values)}


def _pair_row(outcome: Outcome, block: BlockResults, pair: str, overall: BlockGamma | Absent) -> dict[str, Any]:
    found, couplings = block.pairs[pair], outcome.paced.past(pair, Mcr, block.spans_s)
    # An epoch is made of windows, and lies half a window before their ends.
    ends_s, half_s = outcome.paced.past(pair, Gamma, block.spans_s).times_s, outcome.whole.settings.window_s / 2
    in_epochs = sum(
        int(np.sum((ends_s >= epoch.start_s + half_s) & (ends_s <= epoch.end_s + half_s)))
        for epoch in gamma_details(outcome.snapshot.pairs[pair]).epochs
    )
    predicted = outcome.paced.past(pair, Driver, block.spans_s)["way"]
    calls = {"prediction": predicted, "mcr": couplings["mcr_way"], "phase": couplings["phase_way"]}
    if isinstance(overall, Absent):
        overall = outcome.absences.get(pair, overall)  # That names the signal at fault.
    if isinstance(overall, Absent) and not found.windows:
        chance = {"chance_reason": overall.reason}
    else:
        chance = _chance_cells(outcome.whole, block, pair)
    return {
        "pair": pair,
        **asdict(found),
        "epoch_share": in_epochs / found.windows if found.windows else None,
        **{column: len(calls[method]) for method, column in METHODS.items()},
        **{
            f"{method}_{way}_share": float(np.mean(ways == WAYS.index(way))) if len(ways) else None
            for method, ways in calls.items()
            for way in CALLS
        },
        **block_gamma_cells(overall, found.windows),
        **chance,
    }


def _blocks(outcome: Outcome, added: _AddedFields) -> Iterator[dict[str, Any]]:
    """Yield each block's cells of protocol.csv, and its pairs' rows. A band's row says what its guards suspect."""
    paced, blank = outcome.paced, dict.fromkeys(table_columns()["protocol"], "")
    for at, (block, gammas, cells) in enumerate(zip(paced.blocks, paced.gammas, played_rows(paced), strict=True)):
        bands = paced.modulations[at].results if paced.modulations else {}
        rows = [_pair_row(outcome, block, pair, own) | added.medians(pair, block) for pair, own in gammas.items()]
        for pair, row in zip(gammas, rows, strict=True):
            if isinstance(band := bands.get(pair), BandResult):
                row |= {"suspicion": band.suspicion, "caution": band.caution}
        yield {"cells": blank | cells | {"name": block.block.name}, "pairs": rows}


def _digest(outcome: Outcome, rhythms: Rhythms | None, added: _AddedFields) -> Digest:
    whole, summary, snapshot, paced = outcome.whole, outcome.summary, outcome.snapshot, outcome.paced
    times_s, judged_s = spell_times_s(rhythms, rhythms.fundamental_phase) if rhythms else (Counter[str](), 0.0)
    has_breathing = snapshot.pairs or snapshot.breathing_source != MEASURED
    return {
        "duration_s": summary["duration_s"],
        "warnings": summary["warnings"],
        "breathing_source": snapshot.breathing_source if has_breathing else "",
        "simulated": snapshot.simulated,
        "high_passed": snapshot.high_pass_stated or whole.high_passed,
        "pulse_intervals": snapshot.has_pulse_intervals,
        "modulation": [*modulation_rows(paced)],
        "markers": [*map(asdict, outcome.markers.tests)],
        "added_units": {name: field.unit for name, field in added.fields.items()},
        "has_rhythms": rhythms is not None,
        "spells_s": dict(times_s),
        "spell_search_s": judged_s,
        "blocks": [*_blocks(outcome, added)],
        "whole": {
            pair: {
                "longest_epoch_s": whole.longest_epoch_s(pair),
                "coherence": (coherence := whole.coherences.get(pair)) and coherence.magnitude,
                "verdict": whole.verdict(pair).kind if whole.varied else None,
            }
            for pair in whole.pairs
        },
    }


def analyse(job: Job) -> tuple[Digest, bytes] | Failure:
    """Return the digest, and the recording's own tables as a zip file."""
    path = Path(job.path)
    if program_digest() != job.program:
        return Failure("A worker runs another release of breathsync. Install the same one everywhere.")
    try:
        with tempfile.TemporaryDirectory() as place:
            folder = Path(place)
            outcome = _analysed(path, job, folder)
            if content_digest(path) != job.content:
                return Failure("It changed during the analysis, or a worker sees another file there. Run this again.")
            if rhythms := outcome.whole.rhythms():
                np.savez(folder / RHYTHMS, **vars(rhythms))
            digest = json.loads(json.dumps(_digest(outcome, rhythms, _AddedFields(outcome, folder))))
            with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                for table in sorted(folder.iterdir()):
                    archive.write(table, table.name)
        return digest, packed.getvalue()
    except InputError as error:
        return Failure(str(error))
    except Exception as error:  # One recording must stop nothing.
        return Failure(f"Its analysis failed ({type(error).__name__}: {plain(str(error))[:200]}). Try `analyze` on it.")


def swap(own: bytes, donors: Sequence[bytes]) -> dict[str, list[float]]:
    """Return each measure with own breathing and with others', as means over the donors."""
    person, *others = (Rhythms(**np.load(io.BytesIO(saved))) for saved in (own, *donors))
    return mean_over_donors([swapped(person, donor) for donor in others])


def mean_over_donors(found: Sequence[Mapping[str, Sequence[float]]]) -> dict[str, list[float]]:
    names = dict.fromkeys(name for figures in found for name in figures)
    return {name: np.mean([figures[name] for figures in found if name in figures], axis=0).tolist() for name in names}
