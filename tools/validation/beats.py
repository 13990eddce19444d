"""Beats against the MIT-BIH labels."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import wfdb
from wfdb.processing import compare_annotations

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.settings import AnalysisSettings
from breathsync.stream.events import Tick
from breathsync.stream.files.opening import open_recording
from breathsync.stream.roles.choice import Wishes
from breathsync.stream.session.analysis import Analysis
from breathsync.tools.validation.section import Section, on_all_cores, percent

RECORDS = ("100", "105", "108", "203", "207")

_BEAT_LABELS = list("NLRBAaJSVrFejnE/fQ?")
_MATCH_S = 0.15


@dataclass(frozen=True)
class Score:
    found: int
    missed: int
    false: int
    errors_ms: FloatArray


def score(record: Path, beats_s: FloatArray) -> Score:
    labels = wfdb.rdann(str(record), "atr")
    symbols, labelled_ms = np.array(labels.symbol), labels.sample / labels.fs * 1000
    sides = [labelled_ms[np.isin(symbols, _BEAT_LABELS)], beats_s * 1000]
    for start, end in zip(labelled_ms[symbols == "["], labelled_ms[symbols == "]"], strict=True):
        sides = [side[(side < start) | (side > end)] for side in sides]
    match = compare_annotations(*(np.round(side).astype(int) for side in sides), round(1000 * _MATCH_S))
    return Score(match.tp, match.fn, match.fp, np.abs(match.matched_test_sample - match.matched_ref_sample))


def live_beats(record: Path, duration_s: float = np.inf) -> tuple[FloatArray, float]:
    """Return the beats of the first lead, fed in chunks of 40 ms, and the longest wait for one."""
    recording = open_recording(record)
    recording.assign_roles(Wishes(ecg="1"))
    analysis, beats_s, longest_s = Analysis(AnalysisSettings(), 0.0), [], 0.0
    for event in recording.events(0.04):
        if (findings := analysis.process(event)) and findings.beats_s and isinstance(event, Tick):
            beats_s += findings.beats_s
            longest_s = max(longest_s, event.now - findings.beats_s[0])
            if event.now > duration_s:
                break
    return np.array(beats_s + [beat for last in analysis.finish() for beat in last.beats_s]), longest_s


def measure(data: Path, section: Section) -> None:
    section.say(
        """The first lead of five whole MIT-BIH Arrhythmia records (Moody and Mark, PhysioNet) goes through the live
        path in chunks of 40 ms. Beats are matched one-to-one, within 150 ms, to the database's expert labels; the
        flutter in 207 is left out. Targets: 98.5% pooled, and every beat reported within 1.5 s. The detector's rules
        were developed on these records, so expect a little less on other hard ones."""
    )
    paths = [data / "annotated" / name for name in RECORDS]
    runs = on_all_cores(live_beats, [(path,) for path in paths])
    scores = [score(path, beats_s) for path, (beats_s, _) in zip(paths, runs, strict=True)]
    counts = np.sum([(one.found, one.missed, one.false) for one in scores], axis=0)
    scores.append(Score(counts[0], counts[1], counts[2], np.concatenate([one.errors_ms for one in scores])))
    waits_s = [wait_s for _, wait_s in runs]
    rows = []
    for name, one, wait_s in zip((*RECORDS, "Pooled"), scores, [*waits_s, max(waits_s)], strict=True):
        shares = one.found / (one.found + one.missed), one.found / (one.found + one.false)
        cells = [section.judged(percent(share, 2), share >= 0.985 or name in RECORDS) for share in shares]
        errors = "{:.0f} and {:.0f} ms".format(*np.percentile(one.errors_ms, (50, 95)))
        rows.append([name, *cells, errors, section.judged(f"{wait_s:.2f} s", wait_s <= 1.5)])
    section.table(["Record", "Sensitivity", "Positive predictivity", "Error, median and 95%", "Longest wait"], rows)
