"""What the ECG's detector, the pulse's and the rule for sinus rhythm miss, beside what they invent."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import edfio
import numpy as np
import wfdb

from breathsync.dsp.arrays import BoolArray, FloatArray
from breathsync.dsp.engine.pipeline import Pipeline
from breathsync.dsp.heart.beats import detect_beats
from breathsync.dsp.kinds import ECG, RR
from breathsync.dsp.pulse.pulses import detect_pulses
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.signals.quality import Fault
from breathsync.dsp.signals.resample import on_grid
from breathsync.dsp.stages.alert import NO_HEARTBEAT, Change
from breathsync.dsp.stages.findings import Findings
from breathsync.stream.analysis.alert_rules import Feed, Rules
from breathsync.stream.settings.alert_limits import AlertLimits
from validation.beats import RECORDS, first_lead, score
from validation.runs import Signal
from validation.section import Section, percent
from validation.stopped_hearts import WAYS, beat_size, standstill, with_gain, with_huge_run, with_ripple, with_t_waves

CHANGE_S = 70
_LENGTH_S = 480
_WAVES = ("bedside", "paced", "ventilated")


def watched(signals: Mapping[str, Signal]) -> Findings:
    """Run the pipeline and the alerts' rules over signals, by their kind."""
    pipeline, rules, findings = Pipeline(AnalysisSettings(), has_viewers=False), Rules(AlertLimits(), None), Findings()
    for kind, signal in signals.items():
        times_s = np.arange(len(signal.values)) / signal.rate_hz
        pipeline.add(kind, [kind]).feed(times_s, signal.values[:, None], signal.rate_hz)
    rules.feeds = dict.fromkeys(signals, Feed(True, False))
    pipeline.advance(int(min(signal.duration_s for signal in signals.values())) - 1, findings, rules)
    return pipeline.finish(findings)


def raised_s(findings: Findings, kind: str) -> list[float]:
    return [change.time_s for change in findings.alerts if change.state is Change.RAISED and change.alert.kind == kind]


def channel(path: Path, *labels: str) -> Signal:
    found = next(signal for signal in edfio.read_edf(path).signals if signal.label.upper().strip(", ") in labels)
    return Signal(np.array(found.data), found.sampling_frequency)


def _files(data: Path) -> list[Path]:
    return [path for folder in _WAVES for path in sorted((data / folder).glob("*.edf"))]


def _leads(data: Path) -> list[tuple[Signal, FloatArray]]:
    leads = [first_lead(path.with_suffix("")) for path in sorted((data / "annotated").glob("*.hea"))]
    leads += [first_lead(path.with_suffix("")) for path in sorted((data / "rhythm").glob("data_*.hea"))]
    leads += [channel(path, "II", "ECG") for path in _files(data)]
    # Record 207's flutter has no beats to take out, and comes before 300 s.
    leads[RECORDS.index("207")] = leads[RECORDS.index("207")].cut(300, _LENGTH_S)
    leads = [lead.cut(0, _LENGTH_S) for lead in leads if lead.duration_s > 2 * CHANGE_S]
    return [(lead, detect_beats(lead.values, lead.rate_hz)) for lead in leads]


def labelled_piece(record: Path, lead: int, from_s: float) -> tuple[Signal, FloatArray]:
    """Return five minutes of either lead, with the experts' beats."""
    read, labels = (
        wfdb.read_record(record, layout="uniform", channels=[lead]),
        wfdb.read_annotations(str(record), annotator="atr"),
    )
    beats_s = labels.sample[np.isin(labels.symbol, [*"NLRAaJSVFejE"])] / read.metadata.fs - from_s
    values = read.signals.values[round(from_s * read.metadata.fs) : round((from_s + 300) * read.metadata.fs), 0]
    return Signal(values, read.metadata.fs), beats_s[(beats_s > 0.1) & (beats_s < 299.9)]


def unmatched(times_s: FloatArray, others_s: FloatArray) -> int:
    """Count the times that have none of the others within 150 ms."""
    return int((np.abs(times_s[:, None] - others_s).min(axis=1, initial=np.inf) > 0.15).sum())


def _errors(found_s: FloatArray, true_s: FloatArray) -> tuple[float, float]:
    """Return the shares missed and invented in the minute after the change."""
    due_s, given_s = (times_s[(times_s > CHANGE_S) & (times_s < CHANGE_S + 60)] for times_s in (true_s, found_s))
    return unmatched(due_s, found_s) / len(due_s), unmatched(given_s, true_s) / len(due_s)


def _recovery_row(title: str, errors: list[tuple[float, float]]) -> list[str]:
    missed, invented = np.array(errors).T
    failed = f"{((missed > 0.2) | (invented > 0.2)).sum()} of {len(errors)}"
    return [title, percent(missed.mean()), percent(invented.mean()), failed, "–"]


def _stop_row(title: str, kind: str, cases: list[tuple[Signal, FloatArray]], section: Section) -> list[str]:
    shares, waits_s = [], []
    for signal, true_s in cases:
        found_s = (detect_beats if kind == ECG else detect_pulses)(signal.values, signal.rate_hz)
        shares.append((found_s > true_s[true_s <= CHANGE_S][-1] + 0.2).sum() / (true_s > CHANGE_S).sum())
        alerts_s = raised_s(watched({kind: signal.cut(0, CHANGE_S + 30)}), NO_HEARTBEAT)
        waits_s.append(min((time_s - CHANGE_S for time_s in alerts_s if time_s > CHANGE_S), default=np.inf))
    over, in_time = (np.array(shares) > 0.05).sum(), [wait_s for wait_s in waits_s if wait_s <= 25]
    alerts = f"{len(in_time)} of {len(cases)}, by {max(in_time, default=np.nan):.0f} s"
    return [
        title,
        "–",
        percent(float(np.mean(shares))),
        section.judged(f"{over} of {len(cases)}", not over),
        section.judged(alerts, len(in_time) == len(cases)),
    ]


def _moved(leads: list[tuple[Signal, FloatArray]], share: float) -> Iterator[tuple[float, float]]:
    for (lead, beats_s), (other, others_s) in zip(leads, [*leads[7:], *leads[:7]], strict=True):
        before, after = (on_grid(own.cut(0, CHANGE_S + 65).values, own.rate_hz, 250) for own in (lead, other))
        gain, at = share * beat_size(lead, beats_s) / beat_size(other, others_s), CHANGE_S * 250
        joined = np.concatenate((before[:at], before[at] + gain * (after[at:] - after[at])))
        yield _errors(detect_beats(joined, 250), others_s)


_HEADING = ["Case", "Missed", "Invented", "Records that fail", "`no_heartbeat` within 25 s"]


def measure_ecg(data: Path, section: Section) -> None:
    leads = _leads(data)
    section.say(
        f"""{len(leads)} real leads of up to 8 minutes, from `annotated`, `rhythm`, `bedside`, `paced` and `ventilated`,
        are changed at {CHANGE_S} s. A standstill keeps the P waves to the end, in white noise of 2% of the complex; a
        record fails if over 5% of them are counted. The other cases keep their beats, which are scored for the next
        minute; a record fails if a fifth are missed or invented. A "moved" lead is another person's. MIT-BIH's later
        minutes keep their own bursts of noise. The rules were developed on these records."""
    )
    paths = [data / "annotated" / name for name in RECORDS]
    scores = [score(path, detect_beats((lead := first_lead(path)).values, lead.rate_hz)) for path in paths]
    found, missed, false = np.sum([(own.found, own.missed, own.false) for own in scores], axis=0)
    rows = [["MIT-BIH, unchanged", *(percent(count / (found + missed), 2) for count in (missed, false)), "–", "–"]]
    for way in WAYS:
        cases = [(standstill(lead, beats_s, CHANGE_S, way, 0.02), beats_s) for lead, beats_s in leads]
        rows.append(_stop_row(f"Standstill: {way}", ECG, cases, section))
    for number, title in enumerate(("first", "second")):
        pieces = [labelled_piece(path, number, from_s) for path in paths for from_s in (300, 600, 900, 1200)]
        cases = [(standstill(lead, beats_s, CHANGE_S, "cut out", 0.02), beats_s) for lead, beats_s in pieces]
        rows.append(_stop_row(f"Standstill: cut out of MIT-BIH's later minutes, {title} lead", ECG, cases, section))
    short = [(lead.cut(0, CHANGE_S + 65), beats_s[beats_s < CHANGE_S + 65]) for lead, beats_s in leads]
    changed = [(with_huge_run(lead, beats_s, 35, CHANGE_S, 6), beats_s) for lead, beats_s in short]
    errors = [_errors(detect_beats(lead.values, lead.rate_hz), beats_s) for lead, beats_s in changed]
    rows.append(_recovery_row("After 35 s of wide beats, six times the size", errors))
    for gain in (10, 0.3, 0.1, -0.1):
        changed = [(with_gain(lead, CHANGE_S, gain), beats_s) for lead, beats_s in leads]
        errors = [_errors(detect_beats(lead.values, lead.rate_hz), beats_s) for lead, beats_s in changed]
        rows.append(_recovery_row(f"Gain times {gain:g}", errors))
    rows += [_recovery_row(f"Moved, to {share:.0%} of the size", [*_moved(leads, share)]) for share in (0.4, 0.2)]
    changed = [(with_t_waves(lead, beats_s, 2, 0.035), beats_s) for lead, beats_s in leads]
    errors = [_errors(detect_beats(lead.values, lead.rate_hz), beats_s) for lead, beats_s in changed]
    section.table(_HEADING, [*rows, _recovery_row("A narrow T wave, twice the complex", errors)])


def measure_pulse(data: Path, section: Section) -> None:
    waves = [channel(path, "PLETH", "PPG").cut(0, 240) for path in _files(data)]
    pulses = [(wave, detect_pulses(wave.values, wave.rate_hz)) for wave in waves]
    section.say(
        f"""{len(waves)} real pulse waves are changed at {CHANGE_S} s, and scored as the ECGs are. A ripple has white
        noise of a fifth of its size."""
    )
    rows = []
    for title, share, shaped in (("the pulse's shape", 0.02, True), ("a sine", 0.02, False), ("a sine", 0.1, False)):
        cases = [(with_ripple(wave, CHANGE_S, share, pulse_shaped=shaped), true_s) for wave, true_s in pulses]
        rows.append(_stop_row(f"Ripple of {share:.0%}: {title}", "pulse", cases, section))
    for gain in (10, 0.3, 0.1, 0.02):
        changed = [(with_gain(wave, CHANGE_S, gain), true_s) for wave, true_s in pulses]
        errors = [_errors(detect_pulses(wave.values, wave.rate_hz), true_s) for wave, true_s in changed]
        rows.append(_recovery_row(f"Gain times {gain:g}", errors))
    section.table(_HEADING, rows)


def marked_not_sinus(kind: str, times_s: FloatArray, values: FloatArray, rate_hz: float) -> BoolArray:
    """Run the pipeline on one signal, and say for each second whether it is marked."""
    pipeline = Pipeline(AnalysisSettings(), has_viewers=False)
    pipeline.add(kind, [kind]).feed(times_s, values[:, None], rate_hz)
    stretches = pipeline.finish(pipeline.advance(times_s[-1])).bad_stretches
    marked = np.zeros(int(times_s[-1]), dtype=bool)
    for stretch in stretches:
        marked[round(stretch.start_s) : round(stretch.end_s)] |= stretch.fault is Fault.NOT_SINUS
    return marked


def _of_signal(kind: str, signal: Signal) -> BoolArray:
    return marked_not_sinus(kind, np.arange(len(signal.values)) / signal.rate_hz, signal.values, signal.rate_hz)


def rhythm_seconds(record: Path) -> FloatArray:
    """Return the seconds marked and the seconds in all: a row for fibrillation, and one for normal rhythm."""
    if record.with_suffix(".qrs").exists():
        beats_s = wfdb.read_annotations(str(record), annotator="qrs").sample / 250
        marked = marked_not_sinus(RR, beats_s[1:], np.diff(beats_s), 0.0)
    else:
        marked = _of_signal(ECG, first_lead(record))
    labels = wfdb.read_annotations(str(record), annotator="atr")
    notes = zip(labels.sample / labels.fs, labels.aux_note, strict=True)
    starts_s, names = zip((-1, "(N"), *((at, text.strip("\0")) for at, text in notes if text[:1] == "("), strict=True)
    rhythm = np.array(names)[np.searchsorted(starts_s, np.arange(len(marked)) + 0.5) - 1]
    return np.array([(marked[rhythm == name].sum(), (rhythm == name).sum()) for name in ("(AFIB", "(N")])


def measure_rhythm(data: Path, section: Section) -> None:
    section.say(
        """The live pipeline marks `not sinus`, and its seconds are set against the experts' labels. Targets: at most
        10% of fibrillation missed, 5% of normal rhythm marked, and 1% of the healthy people's paced breathing. Time
        that is labelled normal includes runs of ectopic beats, which are marked on purpose. The rule was developed on
        these records."""
    )
    records = [path.with_suffix("") for path in sorted((data / "rhythm").glob("*.hea"))]
    seconds = {record.name: rhythm_seconds(record) for record in records}
    rows = []
    for title, prefix in (("12 records of intervals", "0"), ("9 short ECGs", "data"), ("All of `rhythm`", "")):
        total = sum(own for name, own in seconds.items() if name.startswith(prefix))
        found, false = total[:, 0] / total[:, 1]
        cells = percent(1 - found), percent(false)
        rows.append([title, *(cells if prefix else map(section.judged, cells, (found >= 0.9, false <= 0.05)))])
    paths = sorted((data / "paced").glob("*.edf"))
    for kind, label in ((ECG, "ECG"), ("pulse", "PPG")):
        share = float(np.concatenate([_of_signal(kind, channel(path, label)) for path in paths]).mean())
        rows.append([f"`paced`, from the {label}", "–", section.judged(percent(share), share <= 0.01)])
    section.table(["Records", "Fibrillation missed", "Sinus rhythm marked"], rows)
