"""Signals for the measurements, and the live pipeline run over them."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.breath_sensors import BELT, sensor_of
from breathsync.dsp.engine.pipeline import Pipeline
from breathsync.dsp.kinds import ECG, EEG, RESP
from breathsync.dsp.measures.coupling import Coupling, Mcr
from breathsync.dsp.measures.driver import Conclusion, Driver
from breathsync.dsp.measures.gamma import Gamma
from breathsync.dsp.measures.synchrony import Synchrony
from breathsync.dsp.models.subject import MONTAGE, STEP_HZ, Subject, VirtualSubject
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.stages.findings import Findings
from breathsync.dsp.stages.view import PipelineView
from breathsync.stream.core.events import Samples
from breathsync.stream.formats.opening import open_recording
from breathsync.stream.pacer.protocol import Protocol
from breathsync.stream.settings.channel_selection import ChannelSelection

RESTING = ("bio_resting_8min_100hz.csv", "slow_breathing.edf", "f1o01m.hea", "f1o08m.hea")
LIVE = AnalysisSettings()
VERDICT_ONLY = AnalysisSettings(window_s=3600, history_s=3700)
"""No window of γ ever fills, which saves most of the time and does not touch the verdict."""
INTENSIVE_CARE = ("bidmc01.hea", "03700181.hea")


@dataclass(frozen=True)
class Signal:
    values: FloatArray
    rate_hz: float
    airflow: bool = False

    @property
    def duration_s(self) -> float:
        return len(self.values) / self.rate_hz

    def cut(self, start_s: float, duration_s: float) -> "Signal":
        start, end = round(start_s * self.rate_hz), round((start_s + duration_s) * self.rate_hz)
        return Signal(self.values[start:end], self.rate_hz, self.airflow)


@dataclass(frozen=True)
class Person:
    ecg: Signal
    resp: Signal
    eeg: Mapping[str, Signal]


@cache
def real_person(data: Path, name: str) -> Person:
    """`name` is a file of `cardiorespiratory`, or has its folder before it."""
    path = data / name if "/" in name else data / "cardiorespiratory" / name
    recording = open_recording(path, 100.0 if name.endswith(".csv") else None)
    recording.assign_roles(ChannelSelection())
    signals = {}
    for event in recording.events(recording.duration_s + 1):
        if isinstance(event, Samples):
            opened = recording.streams[event.stream]
            for index, role in opened.roles.items():
                airflow = (sensor_of(opened.header.channels[index].label) or BELT).flow
                signals[role] = Signal(event.values[:, index], opened.header.rate_hz, airflow)
    return Person(signals[ECG], signals[RESP], {})


def marked_records(data: Path) -> list[str]:
    """Return the records whose breaths are marked, as names for `real_person`."""
    return [
        f"{path.parent.name}/{path.name}"
        for name in ("bedside", "paced")
        for path in sorted((data / name).glob("*.edf"))
    ]


def virtual_person(truth: Subject, duration_s: int, protocol: Protocol | None) -> Person:
    subject, ecg, resp, eeg = VirtualSubject(truth), [], [], []
    for second in range(duration_s):
        steps_s = second + np.arange(STEP_HZ + 1) / STEP_HZ
        subject.live_a_second(protocol.phase(steps_s) if protocol else np.full_like(steps_s, np.nan))
        ecg.append(subject.ecg_mv(second + np.arange(250) / 250))
        resp.append(subject.belt(steps_s[:-1]))
        eeg.append(subject.eeg_uv(steps_s[:-1]))
    columns = {name: Signal(column, STEP_HZ) for name, column in zip(MONTAGE, np.concatenate(eeg).T, strict=True)}
    return Person(Signal(np.concatenate(ecg), 250), Signal(np.concatenate(resp), STEP_HZ), columns)


@dataclass(frozen=True)
class Run:
    findings: Findings
    synchrony: Mapping[str, dict[int, Synchrony]]
    """By pair, then by the window's end."""
    couplings: Mapping[str, dict[int, Coupling]]
    conclusions: Mapping[str, dict[int, Conclusion]]
    view: PipelineView


def analyse(
    resp: Signal,
    ecg: Signal | None = None,
    eeg: Mapping[str, Signal] = {},
    settings: AnalysisSettings = LIVE,
    *,
    average_reference: bool = False,
) -> Run:
    pipeline = Pipeline(settings)
    lanes = [(pipeline.add(RESP, ["flow"] * resp.airflow), resp), *([(pipeline.add(ECG), ecg)] if ecg else [])]
    if eeg:
        together = np.column_stack([one.values for one in eeg.values()])
        lanes.append(
            (
                pipeline.add(EEG, list(eeg), range(len(eeg) * average_reference)),
                Signal(together, next(iter(eeg.values())).rate_hz),
            )
        )
    for lane, signal in lanes:
        lane.feed(
            np.arange(len(signal.values)) / signal.rate_hz,
            signal.values.reshape(len(signal.values), -1),
            signal.rate_hz,
        )
    findings = pipeline.advance(min(signal.duration_s for _, signal in lanes))
    findings.epochs += pipeline.finish().epochs
    run = Run(findings, defaultdict(dict), defaultdict(dict), defaultdict(dict), pipeline.view())
    for window in findings.windows:
        if isinstance(window[Gamma], Synchrony):
            run.synchrony[window.pair][window.time_s] = window[Gamma]
        if isinstance(window.get(Mcr), Coupling):
            run.couplings[window.pair][window.time_s] = window.get(Mcr)
        if isinstance(window.get(Driver), Conclusion):
            run.conclusions[window.pair][window.time_s] = window[Driver]
    return run
