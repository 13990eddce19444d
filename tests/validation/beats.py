"""Beats against the MIT-BIH labels, and at rates from 10 to 400 a minute."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import wfdb
from wfdb.processing import compare_annotations

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.heart.beats import detect_beats
from breathsync.dsp.settings import AnalysisSettings
from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.core.events import Tick
from breathsync.stream.formats.opening import open_recording
from breathsync.stream.settings.channel_selection import ChannelSelection
from validation.rhythms import beat_times, played, respaced
from validation.runs import INTENSIVE_CARE, RESTING, Signal, real_person
from validation.section import Section, on_all_cores, percent

RECORDS = ("100", "105", "108", "203", "207")
RATES_BPM = (10, 20, 30, 45, 100, 150, 180, 210, 240, 270, 300, 400)

_BEAT_LABELS = list("NLRBAaJSVrFejnE/fQ?")
_MATCH_S = 0.15
_RANGE_BPM = 20, 300
_LEAST_PLAYED_BPM = 100  # Played slowly, a complex grows wider than any heart's.


@dataclass(frozen=True)
class Score:
    found: int
    missed: int
    false: int
    errors_ms: FloatArray


def score(record: Path, beats_s: FloatArray) -> Score:
    labels = wfdb.read_annotations(str(record), annotator="atr")
    symbols, labelled_ms = np.array(labels.symbol), labels.sample / labels.fs * 1000
    sides = [labelled_ms[np.isin(symbols, _BEAT_LABELS)], beats_s * 1000]
    for start, end in zip(labelled_ms[symbols == "["], labelled_ms[symbols == "]"], strict=True):
        sides = [side[(side < start) | (side > end)] for side in sides]
    match = compare_annotations(*(np.round(side).astype(int) for side in sides), round(1000 * _MATCH_S))
    return Score(match.tp, match.fn, match.fp, np.abs(match.matched_test_sample - match.matched_ref_sample))


def live_beats(record: Path, duration_s: float = np.inf, rate_hz: float | None = None) -> tuple[FloatArray, float]:
    """Return the beats of the first lead, fed in chunks of 40 ms, and the longest wait for one."""
    recording = open_recording(record, rate_hz)
    recording.assign_roles(ChannelSelection(ecg="1"))
    analysis, beats_s, longest_s = Analysis(AnalysisSettings(), 0.0), [], 0.0
    for event in recording.events(0.04):
        if (findings := analysis.process(event)) and findings.beats_s and isinstance(event, Tick):
            beats_s += findings.beats_s
            longest_s = max(longest_s, event.now - findings.beats_s[0])
            if event.now > duration_s:
                break
    return np.array(beats_s + [beat for last in analysis.finish() for beat in last.beats_s]), longest_s


def first_lead(record: Path) -> Signal:
    read = wfdb.read_record(record, layout="uniform")
    return Signal(read.signals.values[:, 0], read.metadata.fs)


def count_error(lead: Signal, rate_bpm: float, build: Callable[[Signal, FloatArray, FloatArray], Signal]) -> float:
    """Return the relative error in the count of beats, over 90 s at this rate between stretches at the lead's own."""
    own_s = detect_beats(lead.values, lead.rate_hz)
    own_bpm = 60 / float(np.median(np.diff(own_s)))
    stages = [(own_bpm, 20.0), (rate_bpm, min(90, 60 * (len(own_s) - own_bpm) / rate_bpm)), (own_bpm, 10.0)]
    beats_s = beat_times(stages)
    found_s = detect_beats(build(lead, own_s, beats_s).values, lead.rate_hz)
    span_s = beats_s[beats_s.searchsorted([20, 20 + stages[1][1]])] + _MATCH_S / 2
    return float(np.ptp(found_s.searchsorted(span_s)) / np.ptp(beats_s.searchsorted(span_s)) - 1)


def _measure_rates(data: Path, section: Section) -> None:
    leads = [first_lead(data / "annotated" / "100")]
    leads += [real_person(data, name).ecg for name in (*RESTING, *INTENSIVE_CARE)]
    leads = [Signal(np.nan_to_num(lead.cut(0, 900).values), lead.rate_hz) for lead in leads]
    section.say(
        f"""Other rates are built from {len(leads)} real leads: MIT-BIH 100, four people at rest and two in intensive
        care. Each jumps from its own rate to the stated one, stays for 90 s or until its beats run out, and jumps
        back. "Re-spaced" moves the real complexes and keeps their width. "Played faster" narrows every wave too, so
        that the first 3 s after the jump can be lost. The table gives the error in the count of beats, jump included.
        Target: within 5% on every lead, from {_RANGE_BPM[0]} to {_RANGE_BPM[1]} a minute."""
    )
    rows = []
    for rate_bpm in RATES_BPM:
        cells = [str(rate_bpm)]
        for build in (respaced, played):
            if build is played and rate_bpm < _LEAST_PLAYED_BPM:
                cells += ["–", "–"]
                continue
            errors = [count_error(lead, rate_bpm, build) for lead in leads]
            worst = max(errors, key=abs)
            met = abs(worst) <= 0.05 or not _RANGE_BPM[0] <= rate_bpm <= _RANGE_BPM[1]
            cells += [percent(float(np.median(errors))), section.judged(percent(worst), met)]
        rows.append(cells)
    section.table(["Beats a minute", "Re-spaced, median", "Worst", "Played faster, median", "Worst"], rows)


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
    _measure_rates(data, section)
