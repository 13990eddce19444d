"""Results of synchrony, as the rows of their tables."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from functools import lru_cache
from typing import Any

from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.alert import AlertChange
from breathsync.dsp.stages.breathing_phase import stretches_of
from breathsync.dsp.stages.fields import TEXT, Field, Output
from breathsync.dsp.stages.findings import WINDOW_FIELDS, JudgedBeat, Windows
from breathsync.dsp.stages.measure import fields_of, values_of
from breathsync.dsp.stages.stretches import BadStretch
from breathsync.dsp.sweep.pacing import Span
from breathsync.dsp.synchrony.epochs import Epoch
from breathsync.dsp.whole.whole_recording import WholeRecording
from breathsync.stream.files.folder import table_columns
from breathsync.stream.outputs.cells import csv_text, number_cell, text_cell

_PLAIN = re.compile(r"[a-z0-9][a-z0-9 :=.~_]*")  # Such text needs no quotes, and is no formula.


@lru_cache(maxsize=4096)
def _quoted(text: str) -> str:
    """Return text as a CSV writer would."""
    return csv_text([[text_cell(text), ""]]).removesuffix(",\r\n")


def _cells(field: Field, values: Sequence[Any]) -> list[str]:
    """A value that is the very one before it, as most are, is not formatted again."""
    last, cell, form, cells = None, "", field.format, []
    for value in values:
        if value is not last:
            last = value
            cell = "" if value is None else _text(value) if form == TEXT else format(value, form)
        cells.append(cell)
    return cells


def _text(text: str) -> str:
    return text if _PLAIN.fullmatch(text) else _quoted(text)


def window_lines(windows: Windows, names: Sequence[str]) -> Iterator[str]:
    """Yield each window's line of `windows.csv`, which has these columns."""
    count = len(windows.times_s)
    own = windows.times_s, [windows.pair] * count, windows.followed_shares, [windows.breathing_source] * count
    columns = {
        field.name: _cells(field, values)
        for field, values in zip(WINDOW_FIELDS, (*own, windows.clean_shares), strict=True)
    }
    for measure, results in windows.results.items():
        stretches, read = list(stretches_of(results)), values_of(measure, Output.TABLE)
        repeats = [at for at, (_, places) in enumerate(stretches) for _ in places]
        values = zip(*[read(result) for result, _ in stretches], strict=True)
        for field, column in zip(fields_of([measure], Output.TABLE), values, strict=True):
            cells = _cells(field, column)
            columns[field.name] = cells if len(cells) == count else [cells[at] for at in repeats]
    return map(",".join, zip(*(columns.get(name, [""] * count) for name in names), strict=True))


def epoch_row(epoch: Epoch) -> dict[str, object]:
    span = {"pair": epoch.pair, "start_s": epoch.start_s, "end_s": epoch.end_s}
    return {**span, **epoch.ratio._asdict(), "p_corrected": f"{epoch.p_corrected:.4g}", "null": epoch.null}


def quality_row(bad: BadStretch) -> dict[str, object]:
    return {
        "channel": bad.channel,
        "start_s": f"{bad.start_s:.2f}".removesuffix(".00"),
        "end_s": f"{bad.end_s:.2f}".removesuffix(".00"),
        "reason": bad.fault.text,
    }


def beat_row(beat: JudgedBeat) -> dict[str, object]:
    cells = {"time_s": f"{beat.time_s:.4f}", "interval_ms": number_cell(1000 * beat.interval_s, 1)}
    return {**cells, "dropped": beat.dropped, "edited": int(beat.edited)}


def alert_row(change: AlertChange) -> dict[str, object]:
    cells = {name: text_cell(text) for name, text in asdict(change.alert).items()}
    return {"time_s": number_cell(change.time_s, 1), "state": change.state, **cells}


def verdict_row(whole: WholeRecording, pair: str) -> dict[str, object]:
    verdict, coherence = whole.verdict(pair), whole.coherences.get(pair)
    low, high = verdict.range_interval_hz or ((None, None), (None, None))
    values = (
        pair,
        verdict.kind,
        verdict.own_hz,
        *(verdict.range_hz or (None, None)),
        *low,
        *high,
        verdict.p_value,
        verdict.mixing,
        verdict.mixing_ratio,
        verdict.power_ratio,
        verdict.harmonic_following,
        whole.longest_epoch_s(pair),
        coherence and coherence.magnitude,
        coherence and coherence.p_corrected,
        verdict.evidence,
        *(verdict.own_interval_hz or (None, None)),
        verdict.quality,
        *(verdict.quality_interval or (None, None)),
        verdict.for_pull,
        verdict.for_sustained,
    )
    cells = (value if isinstance(value, str) else "" if value is None else f"{value:.5g}" for value in values)
    return dict(zip(table_columns()["verdicts"], cells, strict=True))


def block_row(whole: WholeRecording, pair: str, block: Span) -> dict[str, object]:
    row = {"pair": pair, "start_s": block.start_s, "end_s": block.end_s, "breathing_hz": f"{block.start_hz:.4f}"}
    order = whole.order(pair, block)
    if isinstance(order, Absent):
        return row | {"reason": order.reason}
    return row | {"cycles": order[0].cycles, "breaths": order[0].breaths, "share": f"{order[1]:.2f}"}
