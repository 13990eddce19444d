"""CSV and BIDS: a table for each rate, and one of events."""

import gzip
import itertools
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from importlib.metadata import version
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.kinds import KINDS
from breathsync.stream.core.errors import InputError
from breathsync.stream.files.folder import create_folder
from breathsync.stream.files.writing import new_files
from breathsync.stream.outputs.cells import csv_text, text_cell
from breathsync.stream.outputs.export.gathering import Content, Signal
from breathsync.stream.recording.placing import Marker
from breathsync.stream.recording.tracks import BLOCK_VALUES

_README = """These recordings were exported by breathsync, which is for research and is not a medical device.
Each sampling rate has a physio table of its own, in which n/a is a missing sample. The events are the pacer's cues,
the operator's notes and other markers. Add a description of your study here, and its authors to
dataset_description.json.
"""


def _fewest_digits(block: FloatArray) -> FloatArray:
    """Values that were recorded in single precision are written with no more digits than that."""
    with np.errstate(all="ignore"):
        if not np.array_equal(single := block.astype(np.float32), block, equal_nan=True):
            return block
        shortest, power = block, np.floor(np.log10(np.abs(block)))
        for digits in (9, 8, 7, 6):
            scale = 10 ** np.maximum(digits - 1 - power, 0)
            rounded = np.rint(block * scale) / scale
            shortest = np.where(rounded.astype(np.float32) == single, rounded, shortest)
    return shortest


def _sample_lines(signal: Signal, *, timed: bool, separator: bytes = b",", missing: bytes = b"") -> Iterator[bytes]:
    """The numbers are written as JSON, which pydantic does ten times as fast as Python or pandas writes them."""
    size, as_json = max(BLOCK_VALUES // (32 * len(signal.channels)), 1), TypeAdapter(list[list[float]]).dump_json
    for first in range(0, len(signal.values), size):
        block = _fewest_digits(np.asarray(signal.values[first : first + size]))
        if timed:
            block = np.column_stack((signal.times_s(first, len(block)).round(8), block))
        lines = as_json(block.tolist())[2:-2].replace(b"],[", b"\n") + b"\n"
        yield lines.replace(b",", separator).replace(b"null", missing)


def _text_lines(rows: Iterable[Sequence[str]]) -> bytes:
    return csv_text(rows, "\n").encode()


def write_csv(content: Content, out: Path, stem: str) -> list[Path]:
    """`out` is the first table's name, or a folder for them all."""
    first = out if out.suffix.lower() == ".csv" else out / f"{stem}.csv"
    tables: dict[str, Iterable[bytes]] = {}
    for signal in content.signals:
        heading = _text_lines([["time_s", *(text_cell(channel.label) for channel in signal.channels)]])
        tables[signal.name] = itertools.chain([heading], _sample_lines(signal, timed=True))
    if beats := [(f"{time_s:.4f}", f"{1000 * rr_s:.7g}") for time_s, rr_s in content.beats]:
        tables["rr"] = [_text_lines([("time_s", "RR (ms)"), *beats])]
    events = [(f"{time_s:.4f}", text_cell(text), f"{length_s:.10g}") for time_s, text, length_s in content.markers]
    tables["events"] = [_text_lines([("time_s", "text", "duration_s"), *events])]
    paths = [first, *(first.with_name(f"{first.stem}_{name}.csv") for name in list(tables)[1:])]
    create_folder(first.parent)
    with new_files(paths) as places:
        for place, lines in zip(places.values(), tables.values(), strict=True):
            with place.open("wb") as file:
                file.writelines(lines)
    return paths


def _label(text: str, option: str) -> str:
    if not (label := re.sub(r"[^A-Za-z0-9]", "", text)):
        raise InputError(f'BIDS names hold only a to z and digits, and "{text}" has none. Give another with {option}.')
    return label


def _sidecar(signal: Signal, task: str) -> dict[str, object]:
    reserved = {"SamplingFrequency", "StartTime", "Columns", "TaskName"}
    columns = [
        f"{label}_" if label in reserved else label for label in (text_cell(own.label) for own in signal.channels)
    ]
    described = {"TaskName": task, "SamplingFrequency": signal.rate_hz, "StartTime": 0, "Columns": columns}
    for at, (name, channel) in enumerate(zip(columns, signal.channels, strict=True)):
        kind = KINDS[role].bids_measure if (role := signal.roles.get(at, "")) in KINDS else ""
        told = {"Description": f"The channel {name}", "Units": channel.unit, "MeasureType": kind}
        described[name] = {key: value for key, value in told.items() if value}
    return described


def write_bids(
    content: Content, out: Path, *, subject: str, session: str | None, task: str, run: int | None
) -> list[Path]:
    """Add one run to a BIDS data set, and create the data set if it does not exist."""
    if not content.signals:
        raise InputError("BIDS physio needs an evenly sampled signal, and this has only beat intervals. Use --to csv.")
    task, owners = _label(task, "--task"), [f"sub-{_label(subject, '--subject')}"]
    owners += [f"ses-{_label(session, '--session')}"] if session else []
    folder = out.joinpath(*owners, "beh")
    stem = "_".join([*owners, f"task-{task}", *([f"run-{run:02}"] if run else [])])
    tables = [folder / f"{stem}_recording-{signal.name}_physio.tsv.gz" for signal in content.signals]
    events = sorted([*content.markers, *(Marker(time_s, "beat") for time_s in content.beats[:, 0].tolist())])
    sidecars = [json.dumps(_sidecar(signal, task), indent=2) for signal in content.signals]
    texts = dict(zip((path.with_suffix("").with_suffix(".json") for path in tables), sidecars, strict=True))
    cells = (
        f"{time_s:.4f}\t{length_s:.10g}\t{text_cell(text.replace(chr(34), chr(39)))}\n"
        for time_s, text, length_s in events
    )
    texts[folder / f"{stem}_events.tsv"] = "onset\tduration\ttrial_type\n" + "".join(cells)
    described = {"TaskName": task, "trial_type": {"Description": "A cue of the pacer, a note or another marker"}}
    texts[folder / f"{stem}_events.json"] = json.dumps(described, indent=2)
    maker = [{"Name": "breathsync", "Version": version("breathsync")}]
    dataset = {"Name": "Breathing, heart and brain", "BIDSVersion": "1.10.0", "DatasetType": "raw"}
    if not (out / "dataset_description.json").exists():
        texts[out / "dataset_description.json"] = json.dumps({**dataset, "GeneratedBy": maker}, indent=2)
    if not any((out / f"README{suffix}").exists() for suffix in ("", ".md", ".rst", ".txt")):
        texts[out / "README"] = _README
    create_folder(folder)
    with new_files([*tables, *texts], "Choose another --out, --subject, --session or --task.") as places:
        for path, signal in zip(tables, content.signals, strict=True):
            with places[path].open("wb") as file, gzip.GzipFile("", "wb", 2, file, mtime=0) as packed:
                packed.writelines(_sample_lines(signal, timed=False, separator=b"\t", missing=b"n/a"))
        for path, text in texts.items():
            places[path].write_bytes(text.encode())
    return [*tables, *texts]
