"""The result tables, written as the findings come.

A name from a device never starts a cell (`resp~eeg:` or `eeg:` does), so a spreadsheet cannot run it as a formula.
"""

import csv
import json
from collections import defaultdict
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from breathsync.dsp.pipeline.results import Findings
from breathsync.dsp.pipeline.study import Study
from breathsync.stream.errors import InputError
from breathsync.stream.files.folder import PAIR_RESULTS, REPORT, SPELLS, SUMMARY, TABLES, create_folder
from breathsync.stream.session.analysis import Analysis
from breathsync.stream.session.rows import COLUMNS, block_row, verdict_row, window_row
from breathsync.stream.session.summary import PairTally, summarise


@dataclass(frozen=True)
class Outcome:
    summary: dict[str, Any]
    study: Study


class Tables:
    def __init__(self, folder: Path, alpha: float) -> None:
        create_folder(folder)
        self._folder, self._alpha = folder, alpha
        self._stack = ExitStack()
        self._tallies: defaultdict[str, PairTally] = defaultdict(PairTally)
        try:
            for name in (REPORT, PAIR_RESULTS, SPELLS):
                (folder / name).unlink(missing_ok=True)  # They go with the tables that are being replaced.
            self._files = [
                self._stack.enter_context((folder / name).open("w", encoding="utf-8", newline="")) for name in TABLES
            ]
        except OSError as error:
            raise InputError(f"{error.filename} cannot be written: {error.strerror}. Choose another --out.") from None
        writers = [csv.DictWriter(file, names.split()) for file, names in zip(self._files, COLUMNS, strict=True)]
        for writer in writers:
            writer.writeheader()
        self._beats, self._breaths, self._windows, self._epochs, self._quality, self._verdicts, self._blocks = writers

    def write(self, findings: Findings) -> None:
        self._beats.writerows({"time_s": f"{time_s:.4f}"} for time_s in findings.beats_s)
        self._breaths.writerows({"time_s": f"{time_s:.2f}"} for time_s in findings.onsets_s)
        for window in findings.windows:
            self._windows.writerow(window_row(window))
            self._tallies[window.pair].add(window, self._alpha)
        for epoch in findings.epochs:
            ratio, p_value = epoch.ratio, f"{epoch.p_corrected:.4g}"
            cells = (
                epoch.pair,
                epoch.start_s,
                epoch.end_s,
                ratio.cycles,
                ratio.breaths,
                p_value,
                epoch.null,
            )
            self._epochs.writerow(dict(zip(self._epochs.fieldnames, cells, strict=True)))
            self._tallies[epoch.pair].epochs += 1
            self._tallies[epoch.pair].epochs_s += epoch.end_s - epoch.start_s
        for bad in findings.bad_stretches:
            self._quality.writerow(
                {
                    "channel": bad.channel,
                    "start_s": f"{bad.start_s:.0f}",
                    "end_s": bad.end_s,
                    "reason": bad.fault.text,
                }
            )
        if findings.windows or findings.beats_s:
            for file in self._files:
                file.flush()

    def finish(self, analysis: Analysis, recording: str, settings: Mapping[str, Any]) -> Outcome:
        """Finish the analysis too, and add what needs the whole recording."""
        with self._stack:
            for findings in analysis.finish():
                self.write(findings)
            study = Study(analysis.pipeline.view(), analysis.pipeline.settings)
            self._verdicts.writerows(verdict_row(study, pair) for pair in study.pairs)
            self._blocks.writerows(block_row(study, pair, block) for block in study.blocks for pair in study.pairs)
        summary = summarise(analysis, study, self._tallies, recording, settings)
        text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False)
        (self._folder / SUMMARY).write_text(text + "\n", encoding="utf-8")
        return Outcome(summary, study)
