"""The result tables, written as the findings come.

A name from a device never starts a cell (`resp~eeg:` or `eeg:` does), so a spreadsheet cannot run it as a formula.
"""

import csv
import json
from collections import defaultdict
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from breathsync.dsp.pipeline.results import Absent, Coupling, Findings, Window
from breathsync.stream.errors import InputError
from breathsync.stream.files.folder import SUMMARY, TABLES, create_folder
from breathsync.stream.session.analysis import Analysis
from breathsync.stream.session.summary import PairTally, summarise

_COLUMNS = (
    "time_s",
    "time_s",
    "time_s pair cycles breaths gamma p_value delta_mcr direction reason p_corrected chance_level null band_low_hz "
    "band_high_hz gamma_by_ratio mcr_resp_given_other mcr_other_given_resp mcr_p_value mcr_time_s mcr_reason note",
    "pair start_s end_s cycles breaths p_corrected null",
    "channel start_s end_s reason",
)


def _window_row(window: Window) -> dict[str, object]:
    row: dict[str, object] = {"time_s": window.time_s, "pair": window.pair}
    result, coupling = window.synchrony, window.coupling
    if isinstance(result, Absent):
        row["reason"] = result.reason
    else:
        row.update(
            cycles=result.ratio.cycles,
            breaths=result.ratio.breaths,
            gamma=f"{result.gamma:.4f}",
            p_value=f"{result.p_value:.4g}",
            p_corrected=f"{result.p_corrected:.4g}",
            chance_level=f"{result.chance_level:.4f}",
            null=result.null,
            band_low_hz=f"{result.band.low_hz:.4f}",
            band_high_hz=f"{result.band.high_hz:.4f}",
            gamma_by_ratio=" ".join(f"{r.cycles}:{r.breaths}={gamma:.4f}" for r, gamma in result.by_ratio.items()),
            note=result.note,
        )
    if isinstance(coupling, Coupling):
        row.update(
            delta_mcr=f"{coupling.mcr.delta:.5f}",
            direction=coupling.direction,
            mcr_resp_given_other=f"{coupling.mcr.x_given_y:.5f}",
            mcr_other_given_resp=f"{coupling.mcr.y_given_x:.5f}",
            mcr_p_value="" if coupling.p_value is None else f"{coupling.p_value:.4g}",
            mcr_time_s=coupling.time_s,
            mcr_reason=coupling.note,
        )
    elif coupling:
        row["mcr_reason"] = coupling.reason
    return row


class Tables:
    def __init__(self, folder: Path, alpha: float) -> None:
        create_folder(folder)
        self._folder, self._alpha = folder, alpha
        self._stack = ExitStack()
        self._tallies: defaultdict[str, PairTally] = defaultdict(PairTally)
        try:
            self._files = [
                self._stack.enter_context((folder / name).open("w", encoding="utf-8", newline="")) for name in TABLES
            ]
        except OSError as error:
            raise InputError(f"{error.filename} cannot be written: {error.strerror}. Choose another --out.") from None
        writers = [csv.DictWriter(file, names.split()) for file, names in zip(self._files, _COLUMNS, strict=True)]
        for writer in writers:
            writer.writeheader()
        self._beats, self._breaths, self._windows, self._epochs, self._quality = writers

    def write(self, findings: Findings) -> None:
        self._beats.writerows({"time_s": f"{time_s:.4f}"} for time_s in findings.beats_s)
        self._breaths.writerows({"time_s": f"{time_s:.2f}"} for time_s in findings.onsets_s)
        for window in findings.windows:
            self._windows.writerow(_window_row(window))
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

    def finish(self, analysis: Analysis, recording: str, settings: Mapping[str, Any]) -> dict[str, Any]:
        """Finish the analysis too, and return the summary."""
        with self._stack:
            for findings in analysis.finish():
                self.write(findings)
        summary = summarise(analysis, self._tallies, recording, settings)
        text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False)
        (self._folder / SUMMARY).write_text(text + "\n", encoding="utf-8")
        return summary
