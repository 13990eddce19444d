"""The result tables and the summary, written as the findings come: into a folder, or into memory."""

import itertools
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from pathlib import Path
from typing import Any

from breathsync.dsp.events.marker_results import MarkerResults
from breathsync.dsp.kinds import KINDS
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.alert import Change
from breathsync.dsp.stages.fields import Output
from breathsync.dsp.stages.findings import HRV_PAIR, Findings, Marker
from breathsync.dsp.stages.measure import fields_of
from breathsync.dsp.whole.paced_results import PacedResults
from breathsync.dsp.whole.whole_recording import WholeRecording
from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.analysis.sink import Sink
from breathsync.stream.analysis.snapshot import Snapshot
from breathsync.stream.core.events import Event, Notice
from breathsync.stream.files.folder import as_json, table_columns
from breathsync.stream.outputs import paced_rows, rows
from breathsync.stream.outputs.cells import csv_text
from breathsync.stream.outputs.marker_table import (
    MarkerTable,
    marker_lines,
    marker_summary,
    marker_test_rows,
    marker_value_rows,
)
from breathsync.stream.outputs.night import Night, events_summary, hour_rows, stage_rows
from breathsync.stream.outputs.night_log import STEP_S, NightLog
from breathsync.stream.outputs.summary import PairTally, summarise
from breathsync.stream.outputs.table_files import TableFiles


@dataclass(frozen=True)
class Outcome:
    """All that a report or a study needs of a finished session."""

    summary: dict[str, Any]
    snapshot: Snapshot
    whole: WholeRecording
    paced: PacedResults
    absences: Mapping[str, Absent]
    """Why a pair never had a γ, for each such pair."""
    markers: MarkerResults
    night: Night


def _window_columns(analysis: Analysis) -> list[str]:
    fields = fields_of(analysis.pipeline.windowing.measures, Output.TABLE)
    return list(dict.fromkeys([*table_columns()["windows"], *(field.name for field in fields)]))


def _window_text(findings: Findings, columns: Sequence[str], tallies: defaultdict[str, PairTally]) -> str:
    """Return these findings' lines of `windows.csv`, and count them in `tallies`."""
    lines: list[str] = []
    for pairs in findings.side_by_side:
        for windows in pairs:
            tallies[windows.pair].add(windows)
        by_time = zip(*(rows.window_lines(windows, columns) for windows in pairs), strict=True)
        lines += itertools.chain.from_iterable(by_time)
    return "\r\n".join([*lines, ""])


class Packed:
    """Findings that wait for `Tables`. Their windows are kept as compressed lines, since objects would fill memory."""

    def __init__(self, findings: Findings, analysis: Analysis) -> None:
        self.tallies: defaultdict[str, PairTally] = defaultdict(PairTally)
        self.windows = zlib.compress(_window_text(findings, _window_columns(analysis), self.tallies).encode(), 1)
        self.others = Findings()
        rates = [(second, own) for second, own in findings.rates if second % STEP_S == 0]
        self.others.extend(replace(findings, blocks=[], rates=rates))


class Tables(Sink):
    """Writes each table's rows as they become final, and the rest at the end."""

    outcome: Outcome
    """Set when the session has finished."""

    def __init__(self, folder: Path | None = None, *, live: bool = False) -> None:
        """With no folder, nothing is written to disk. A `live` session goes on if its tables cannot be written."""
        self.folder, self._live = folder, live
        self._tallies: defaultdict[str, PairTally] = defaultdict(PairTally)
        self._alerts: Counter[str] = Counter()
        self._night, self._files = NightLog(), TableFiles(None, ())
        self._late_markers = 0

    def open(self, analysis: Analysis) -> None:
        self.columns = table_columns() | {"windows": _window_columns(analysis)}
        self._files = TableFiles(self.folder, self.columns, live=self._live)
        self._told_of_error, self._markers = False, MarkerTable(live=self._live)
        for name, columns in self.columns.items():
            self._files.add(name, csv_text([columns]))

    @property
    def error(self) -> OSError | None:
        """Why a live session's tables could not be written."""
        return self._files.error

    def text(self, name: str) -> str:
        """Return a finished table as CSV."""
        return self._files.text(name)

    def to_record(self, now: float) -> list[Event]:
        if not self.error or self._told_of_error:
            return []
        self._told_of_error = True
        return [
            Notice(f"The live tables were cut short ({self.error.strerror}). `analyze` makes them from the recording.")
        ]

    def add_late_markers(self, markers: Sequence[Marker]) -> None:
        """Take all the notes that have been written since the end, and add those that are new."""
        if self.error or not (markers := markers[self._late_markers :]):
            return
        self._files.extend("markers", "".join(marker_lines(markers)))
        self._late_markers += len(markers)
        snapshot = self.outcome.snapshot
        self.outcome = replace(self.outcome, snapshot=replace(snapshot, markers=(*snapshot.markers, *markers)))

    def copy_to(self, folder: Path) -> None:
        copies = TableFiles(folder, self.columns)
        for name in self.columns:
            copies.add(name, self.text(name))
        copies.close(as_json(self.outcome.summary))
        self.outcome.summary["warnings"] += copies.notes

    def take_packed(self, packed: Packed, analysis: Analysis) -> None:
        """`analysis` is as it stood after these findings, since a later one may have forgotten the markers' time."""
        self._files.add("windows", zlib.decompress(packed.windows).decode())
        for pair, tally in packed.tallies.items():
            self._tallies[pair].extend(tally)
        self.take(packed.others, analysis)

    def take(self, findings: Findings, analysis: Analysis) -> None:
        if lines := self._markers.take(findings.markers, analysis.pipeline):
            self._files.add("markers", *lines)
        if not any(vars(findings).values()):
            return
        self._alerts.update(alert.alert.kind for alert in findings.alerts if alert.state is Change.RAISED)
        self._night.add(findings)
        if findings.blocks:
            self._files.add("windows", _window_text(findings, self.columns["windows"], self._tallies))
        for epoch in findings.epochs:
            self._tallies[epoch.pair].epochs += 1
            self._tallies[epoch.pair].epochs_s += epoch.end_s - epoch.start_s
        for name, own in itertools.groupby(findings.rows, itemgetter(0)):
            self._files.add(name, csv_text(map(format, row, KINDS[name].table.values()) for _, row in own))
        self._add(
            beats=map(rows.beat_row, findings.judged_beats),
            breaths=({"time_s": f"{time_s:.2f}"} for time_s in findings.onsets_s),
            epochs=map(rows.epoch_row, findings.epochs),
            quality=map(rows.quality_row, findings.bad_stretches),
            events=(event._asdict() for event in findings.breathing_events),
            alerts=map(rows.alert_row, findings.alerts),
            following=map(paced_rows.cued_row, findings.cued),
        )

    def finish(self, analysis: Analysis) -> None:
        """Add what needs the whole recording."""
        whole = WholeRecording(snapshot := analysis.snapshot())
        list(analysis.pipeline.windowing.map_function(whole.verdict, whole.pairs))
        paced = PacedResults(whole, analysis.blocks)
        lines, markers = self._markers.finish(snapshot)
        self._files.add("markers", lines)
        gammas = self._tallies.get(HRV_PAIR, PairTally()).trend
        night = self._night.night(analysis, snapshot.breathing_events, gammas)
        self._add(
            hours=hour_rows(night),
            sleep_stages=stage_rows(night),
            marker_tests=marker_test_rows(markers),
            marker_values=marker_value_rows(markers),
            verdicts=(rows.verdict_row(whole, pair) for pair in whole.pairs),
            blocks=(rows.block_row(whole, pair, block) for block in whole.blocks for pair in whole.pairs),
            lapses=map(paced_rows.lapse_row, paced.lapses),
            swings=map(paced_rows.swing_row, paced.swings, paced.steady),
            protocol=paced_rows.played_rows(paced),
            breath_cycles=(paced_rows.cycle_row(cycle, paced.rsas_ms.get(cycle.time_s)) for cycle in paced.cycles),
            heart_cycle=paced_rows.heart_cycle_rows(paced),
            modulation=paced_rows.modulation_rows(paced),
            protocol_pairs=(
                paced_rows.played_pair_row(block, pair, overall)
                for block, gammas in zip(paced.blocks, paced.gammas, strict=True)
                for pair, overall in gammas.items()
            ),
        )
        events = events_summary(night)
        summary = summarise(analysis, whole, paced, self._tallies, events) | {"alerts": dict(self._alerts)}
        summary |= marker_summary(markers)
        self._files.close(as_json(summary))
        summary["warnings"] = [*summary["warnings"], *self._files.notes]
        absences = {pair: tally.absence for pair, tally in self._tallies.items() if not tally.gammas}
        self.outcome = Outcome(summary, snapshot, whole, paced, absences, markers, night)

    def _add(self, **tables: Iterable[Mapping[str, object]]) -> None:
        for name, new in tables.items():
            if listed := list(new):
                self._files.add(name, csv_text(map(row.get, self.columns[name]) for row in listed))
