"""Rates and γ on real recordings."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import interpolate, signal

from breathsync.dsp import sync_index
from breathsync.dsp.phase.bands import ONE_TO_ONE
from breathsync.dsp.stages.findings import HRV_PAIR
from breathsync.stream.formats.opening import open_recording
from breathsync.stream.settings.channel_selection import ChannelSelection
from support.replays import replayed
from validation.runs import RESTING, Run, Signal, analyse, real_person
from validation.section import Section, on_all_cores

RATES = {
    "cardiorespiratory/bio_resting_8min_100hz.csv": (56.6, 9.4),
    "cardiorespiratory/slow_breathing.edf": (81.7, 6.2),
    "cardiorespiratory/f1o01m.hea": (59.8, 15.2),
    "cardiorespiratory/f1o08m.hea": (71.5, 22.2),
    "cardiorespiratory/bidmc01.hea": (91.3, 21.3),
    "cardiorespiratory/03700181.hea": (122.6, 19.6),
    "cardiorespiratory/v102s.hea": (None, None),
    "eeg/montage_10_20.edf": (76.2, None),
    "eeg/sleep_eeg_airflow_1hz.csv": (None, 15.5),
}
"""Heart and breathing rates a minute, as other automatic detectors give them."""

_GRID_HZ = 5


def replay_summary(data: Path, name: str) -> dict[str, Any]:
    recording = open_recording(data / name, 100.0 if "100hz" in name else None)
    recording.assign_roles(ChannelSelection())
    with tempfile.TemporaryDirectory() as folder:
        return replayed(recording, Path(folder), has_viewers=False).summary


def hilbert_gammas(resp: Signal, run: Run) -> tuple[list[float], list[float]]:
    """Return live γ at 1:1 every 10 s, and the same from a zero-phase Butterworth filter and Hilbert phases."""
    beats_s = np.array(run.findings.beats_s)
    breathing = signal.resample_poly(resp.values - resp.values.mean(), _GRID_HZ, round(resp.rate_hz))
    grid_s = np.clip(np.arange(len(breathing)) / _GRID_HZ, beats_s[1], beats_s[-1])
    both = np.array([breathing, interpolate.CubicSpline(beats_s[1:], np.diff(beats_s))(grid_s)])
    live, offline = [], []
    for end_s, result in run.synchrony[HRV_PAIR].items():
        if end_s % 10 == 0 and result.ratio == ONE_TO_ONE:
            sos = signal.butter(4, (result.band.low_hz, result.band.high_hz), "bandpass", fs=_GRID_HZ, output="sos")
            phases = np.angle(signal.hilbert(signal.sosfiltfilt(sos, both)))
            offline.append(sync_index(*phases[:, (end_s - 100) * _GRID_HZ : end_s * _GRID_HZ]))
            live.append(result.gamma)
    return live, offline


def _resting_gammas(data: Path, name: str) -> tuple[list[float], list[float]]:
    person = real_person(data, name)
    return hilbert_gammas(person.resp, analyse(person.resp, person.ecg))


def measure_rates(data: Path, section: Section) -> None:
    section.say(
        """Each recording is replayed with guessed roles. In brackets are the rates of other automatic detectors, which
        are not ground truth. Targets: the heart within 2 a minute, and breathing within 10%."""
    )
    rows = []
    for (name, (heart, breathing)), summary in zip(
        RATES.items(), on_all_cores(replay_summary, [(data, name) for name in RATES]), strict=True
    ):
        cells = []
        for found, known, slack in (
            (summary["heart_rate_bpm"], heart, 2),
            (summary["breathing_rate_per_min"], breathing, 0.1 * (breathing or 0)),
        ):
            cells.append(section.judged(f"{found:.1f} ({known})", abs(found - known) <= slack) if known else "")
        rows.append([f"`{Path(name).name}`", *cells, " ".join(summary["warnings"])])
    section.table(["Recording", "Heart", "Breathing", "Warnings"], rows)


def measure_gamma(data: Path, section: Section) -> None:
    section.say(
        """Live γ of `resp~hrv`, whose phases are 25 s behind, is set every 10 s against an offline calculation in the
        same band: a cubic spline through all RR intervals, a fourth-order Butterworth filter run both ways, and Hilbert
        phases. Target: a median difference of at most 0.05."""
    )
    rows = []
    for name, (live, offline) in zip(
        RESTING, on_all_cores(_resting_gammas, [(data, name) for name in RESTING]), strict=True
    ):
        difference = np.median(np.abs(np.subtract(live, offline)))
        medians = [f"{np.median(values):.2f}" for values in (live, offline)]
        rows.append([f"`{name}`", len(live), *medians, section.judged(f"{difference:.3f}", difference <= 0.05)])
    section.table(["Recording", "Windows", "Median live γ", "Median offline γ", "Median difference"], rows)
