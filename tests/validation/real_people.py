"""Patients and paced volunteers, whose breaths are marked: how many are found, and how often there is a number."""

import csv
import warnings
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.measures.coupling import Coupling, Mcr
from breathsync.dsp.measures.gamma import Gamma
from breathsync.dsp.measures.synchrony import Synchrony
from breathsync.dsp.stages.alert import Change
from breathsync.dsp.stages.findings import HEARTBEAT_PAIR, HRV_PAIR
from breathsync.dsp.whole.polarity import Polarity, judge_polarity
from breathsync.dsp.whole.whole_recording import WholeRecording
from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.formats.opening import open_recording
from breathsync.stream.settings.channel_selection import ChannelSelection
from validation.runs import INTENSIVE_CARE, LIVE, RESTING, VERDICT_ONLY, analyse, marked_records, real_person
from validation.section import Section, on_all_cores, percent

_RATES_FROM_S = 30
_UPSIDE_DOWN = "slow_breathing.edf"


@dataclass(frozen=True)
class Record:
    duration_s: float
    marked: int
    found: int
    missed: int
    invented: int
    found_by_peer: int
    shares: list[float]
    """Of the time with a heart rate, a breathing rate, γ of the beats, γ of HRV, and ΔMCR."""
    alerts: Counter[str]


def marked_peaks_s(path: Path, rate_hz: float) -> FloatArray:
    """Return the data set's marks for the breaths' peaks. Of two annotators, it takes the first."""
    bedside = path.parent.name == "bedside"
    with path.with_name(f"{path.stem}_{'breaths' if bedside else 'marks'}.csv").open(encoding="utf-8") as file:
        _, *rows = csv.reader(file)
    if not bedside:
        return np.array([float(time_s) for kind, time_s in rows if kind == "resp_peak"])
    samples = np.array([float(row[0] or "nan") for row in rows])
    return samples[np.isfinite(samples)] / rate_hz


def found_once(peaks_s: FloatArray, onsets_s: FloatArray) -> int:
    """Count the cycles, from one marked peak to the next, that hold exactly one onset."""
    return int(np.sum(np.diff(np.sort(onsets_s).searchsorted(peaks_s)) == 1))


def _found_by_neurokit(peaks_s: FloatArray, belt: FloatArray, rate_hz: float) -> int:
    """Score its troughs as ours are, and its peaks between the marks' midpoints. It gets the better of the two."""
    import neurokit2

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        _, found = neurokit2.rsp_peaks(neurokit2.rsp_clean(belt, round(rate_hz)), round(rate_hz))
    middles_s = np.append((peaks_s[:-1] + peaks_s[1:]) / 2, 1.5 * peaks_s[-1] - 0.5 * peaks_s[-2])
    return max(found_once(peaks_s, found["RSP_Troughs"] / rate_hz), found_once(middles_s, found["RSP_Peaks"] / rate_hz))


def replayed(data: Path, name: str) -> Record:
    recording, belt = open_recording(data / name, selection=ChannelSelection()), real_person(data, name).resp
    analysis = Analysis(LIVE, recording.origin, has_viewers=False)
    steps = [step for event in recording.events(1.0) if (step := analysis.process(event))]
    rates = [one for step in steps for second, one in step.rates if second >= _RATES_FROM_S]
    windows = [one for step in steps for one in step.windows if one.time_s > LIVE.window_s + 10]
    known = [[isinstance(one[signal], float) for one in rates] for signal in ("heart", "breathing")]
    for pair in (HEARTBEAT_PAIR, HRV_PAIR):
        known.append([isinstance(one[Gamma], Synchrony) for one in windows if one.pair == pair])
    directed = [one for one in windows if one.pair == HRV_PAIR and one.time_s > LIVE.mcr_window_s + 10]
    known.append([isinstance(one.get(Mcr), Coupling) for one in directed])
    peaks_s = marked_peaks_s(data / name, belt.rate_hz)
    counts = np.diff(np.sort([onset_s for step in steps for onset_s in step.onsets_s]).searchsorted(peaks_s))
    return Record(
        recording.duration_s,
        len(peaks_s) - 1,
        int(np.sum(counts == 1)),
        int(np.sum(counts == 0)),
        int(np.maximum(counts - 1, 0).sum()),
        _found_by_neurokit(peaks_s, belt.values, belt.rate_hz),
        [float(np.mean(one)) for one in known],
        Counter(one.alert.kind for step in steps for one in step.alerts if one.state is Change.RAISED),
    )


def _cells(records: list[Record]) -> list[str]:
    marked, hours = sum(one.marked for one in records), sum(one.duration_s for one in records) / 3600
    alerts = sum((one.alerts for one in records), Counter[str]())
    return [
        percent(sum(one.found for one in records) / marked),
        percent(sum(one.missed for one in records) / marked),
        percent(sum(one.invented for one in records) / marked),
        percent(sum(one.found_by_peer for one in records) / marked),
        *(percent(share, 0) for share in np.mean([one.shares for one in records], axis=0)),
        ", ".join(f"{count / hours:.1f} `{kind}`" for kind, count in alerts.items()) or "0",
    ]


def measure(data: Path, section: Section) -> None:
    section.say(
        f"""Each record of `bedside` (BIDMC; Pimentel et al. 2016) and `paced` (MARSH; Pirhonen and Vehkaoja 2020) is
        replayed with guessed roles and the default limits. A breath counts if exactly one inhale onset lies between two
        of the data set's marked peaks. NeuroKit2 runs on the whole record, with its defaults, and gets the better of
        its troughs and its peaks. Shares of time leave out the first {_RATES_FROM_S} s for rates, and the filling of
        the first window for the rest. No events are labelled, so an alert may be true. The breath detector was
        developed on these records. Target: more breaths than NeuroKit2, in each set."""
    )
    names, rows = marked_records(data), []
    records = dict(zip(names, on_all_cores(replayed, [(data, name) for name in names]), strict=True))
    for folder in ("bedside", "paced"):
        own = {Path(name).stem: one for name, one in records.items() if name.startswith(folder)}
        rows += [[f"`{name}`", *_cells([one])] for name, one in own.items()]
        first, *rest = _cells([*own.values()])
        rows.append(
            [
                f"**All `{folder}`**",
                section.judged(first, sum(x.found - x.found_by_peer for x in own.values()) > 0),
                *rest,
            ]
        )
    numbers = ["Heart rate", "Breathing rate", "γ, beats", "γ, HRV", "ΔMCR"]
    section.table(["Record", "Found once", "Missed", "Invented", "NeuroKit2", *numbers, "Alerts an hour"], rows)


def polarity(data: Path, name: str, sign: int) -> Polarity | None:
    person = real_person(data, name)
    resp = replace(person.resp, values=sign * person.resp.values).cut(0, 900)
    return judge_polarity(WholeRecording(analyse(resp, person.ecg.cut(0, 900), settings=VERDICT_ONLY).view), [])


def measure_polarity(data: Path, section: Section) -> None:
    names = [*RESTING, *INTENSIVE_CARE, *marked_records(data)]
    section.say(
        f"""{len(names)} real recordings are judged with no pacer, as they are and negated. All are taken to be upright
        but `{_UPSIDE_DOWN}`. The rule was developed on them. Target: none is judged the wrong way up."""
    )
    rows = []
    for truth, wrong, sign in ((Polarity.UPRIGHT, Polarity.INVERTED, 1), (Polarity.INVERTED, Polarity.UPRIGHT, -1)):
        jobs = [(data, name, -sign if name == _UPSIDE_DOWN else sign) for name in names]
        calls = Counter(on_all_cores(polarity, jobs))
        mistakes = section.judged(str(calls[wrong]), not calls[wrong])
        rows.append([truth.value.capitalize(), calls[truth], calls[Polarity.UNKNOWN], mistakes])
    section.table(["Signal", "Right", "Cannot tell", "Wrong"], rows)
