"""Breaths that are not there: in noise, in a pause's ripple, and between slow breaths."""

import itertools
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import signal

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.measures.gamma import Gamma
from breathsync.dsp.measures.synchrony import Synchrony
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.stages.alert import AlertChange, Change
from breathsync.dsp.stages.findings import HRV_PAIR, Findings
from breathsync.dsp.whole.paced_results import PacedResults
from breathsync.dsp.whole.whole_recording import WholeRecording
from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.core.events import Channel, Header
from breathsync.stream.recording.recording import TrackRecording
from breathsync.stream.recording.tracks import held_track
from breathsync.stream.settings.channel_selection import ChannelSelection
from validation.runs import RESTING, VERDICT_ONLY, Person, Signal, analyse, marked_records, real_person
from validation.section import Section, on_all_cores, percent

RATE_HZ = 25
SLIP_S, ALERT_WITHIN_S, RSA_BLOCK_S = 180, 120, 180


@dataclass(frozen=True)
class Shown:
    """All that a session gave."""

    findings: Findings
    analysis: Analysis

    @property
    def onsets_s(self) -> FloatArray:
        return np.array(self.findings.onsets_s)

    @property
    def raised(self) -> list[AlertChange]:
        return [change for change in self.findings.alerts if change.state is Change.RAISED]

    def rates(self, from_s: float, to_s: float = math.inf) -> FloatArray:
        """Return each second's breathing rate, or NaN."""
        rates = [rates.get("breathing") for second, rates in self.findings.rates if from_s <= second < to_s]
        return np.array([rate if isinstance(rate, float) else math.nan for rate in rates])

    def gamma_share(self, from_s: float) -> float:
        windows = [window for window in self.findings.windows if window.pair == HRV_PAIR and window.time_s >= from_s]
        return float(np.mean([isinstance(window[Gamma], Synchrony) for window in windows]))


def shown(step_s: float = 30.0, **signals: Signal) -> Shown:
    """Analyse signals, each named by its channel's label."""
    tracks = [
        held_track(
            Header(name=label, kind="", rate_hz=given.rate_hz, channels=(Channel(label),)),
            np.arange(len(given.values)) / given.rate_hz,
            given.values[:, None],
        )
        for label, given in signals.items()
    ]
    recording, findings = TrackRecording("made", tracks), Findings()
    recording.assign_roles(ChannelSelection())
    analysis = Analysis(AnalysisSettings(surrogates=9), 0.0, has_viewers=False)
    for step in [*filter(None, map(analysis.process, recording.events(step_s))), *analysis.finish()]:
        findings.extend(step)
    return Shown(findings, analysis)


def coloured_noise(count: int, rate_hz: float, slope: float, seed: int) -> FloatArray:
    """Return noise of unit spread whose power falls as frequency to the power `slope`: 1 is pink, and 2 brown."""
    hz = np.maximum(np.fft.rfftfreq(count, 1 / rate_hz), 0.005)
    noise = np.fft.irfft(np.fft.rfft(np.random.default_rng(seed).standard_normal(count)) / hz ** (slope / 2), count)
    return noise / noise.std()


def slipped(belt: Signal, at_s: float, size: float, slope: float, seed: int, *, filtered: bool = False) -> Signal:
    """Return the belt with only noise from `at_s` on, of `size` times its own spread."""
    at = round(at_s * belt.rate_hz)
    noise = coloured_noise(len(belt.values) - at, belt.rate_hz, slope, seed)
    if filtered:
        noise = signal.sosfilt(signal.butter(1, (0.05, 2), "bandpass", fs=belt.rate_hz, output="sos"), noise)
    noise = belt.values[at] + (noise - noise[0]) * size * belt.values.std() / noise.std()
    return Signal(np.concatenate((belt.values[:at], noise)), belt.rate_hz)


def slow_breathing(
    per_min: float, shape: tuple[float, ...], ripple: float, ripple_hz: float, seed: int, sensor: str = "belt"
) -> tuple[Signal, FloatArray]:
    """Return six minutes of slow breaths after 24 s of quick, shallow ones, and the slow ones' onsets.

    `shape` has the shares of inhaling, holding, exhaling and pausing. `ripple` is an amplitude, over the depth.
    `sensor` is `belt`, `high-passed` or `airflow`.
    """
    random, times_s = np.random.default_rng(seed), np.arange(384 * RATE_HZ) / RATE_HZ
    onsets_s = 24 + np.append(0, np.cumsum(60 / per_min * random.uniform(0.9, 1.1, 60)))
    index = np.maximum(onsets_s.searchsorted(times_s, "right") - 1, 0)
    share = (times_s - onsets_s[index]) / np.diff(onsets_s)[index]
    turn = np.interp(share, np.cumsum((0, *shape)), (0, 0.5, 0.5, 1, 1))
    wave = random.uniform(0.8, 1.1, len(onsets_s))[index] * np.sin(np.pi * turn) ** 2
    wave += 0.3 * np.sin(np.pi * times_s / 2.4) ** 2 * (times_s < 24)
    if sensor == "airflow":
        wave = np.gradient(wave)
        wave /= np.ptp(wave[30 * RATE_HZ :])
    elif sensor == "high-passed":
        wave = signal.lfilter(*signal.butter(1, 0.02, "highpass", fs=RATE_HZ), wave)
    wave += ripple * np.sin(math.tau * ripple_hz * times_s + 0.5 * np.sin(0.3 * times_s))
    wave += 0.02 * coloured_noise(len(wave), RATE_HZ, 1, seed)
    return Signal(wave, RATE_HZ, sensor == "airflow"), onsets_s[onsets_s < times_s[-1]]


SHAPES = {
    "Brief": (0.1, 0, 0.12, 0.78),
    "Pauses": (0.25, 0, 0.3, 0.45),
    "Box": (0.25, 0.25, 0.25, 0.25),
    "4-7-8": (0.21, 0.37, 0.42, 0),
}


def slow_errors(
    per_min: float, shape: str, ripple: float, ripple_hz: float, sensor: str
) -> tuple[int, int, int, float]:
    """Return how many breaths there are, how many are missed and invented, and the median error of the onsets."""
    wave, true_s = slow_breathing(per_min, SHAPES[shape], ripple, ripple_hz, round(10 * per_min + 100 * ripple), sensor)
    found_s = shown(**{"Flow" if wave.airflow else "Chest": wave}).onsets_s
    edges_s = np.maximum(true_s - 0.3 * 60 / per_min, true_s[0] - 1.5)
    counts = np.diff(found_s.searchsorted(edges_s))
    error_s = np.median(np.abs(found_s[:, None] - true_s[:-1]).min(axis=0)) if len(found_s) else math.nan
    return len(counts), int(np.sum(counts == 0)), int(np.maximum(counts - 1, 0).sum()), float(error_s)


def noise_trial(data: Path, name: str, at_s: int, size: float, slope: float, filtered: bool) -> tuple[float, ...]:
    """Return the wait for an alert; then, from two minutes on, the shares with a rate and a γ, and breaths a minute."""
    person = real_person(data, name)
    belt = slipped(person.resp.cut(0, 480), at_s, size, slope, sum(name.encode()) + at_s, filtered=filtered)
    seen, from_s = shown(Resp=belt, ECG=person.ecg.cut(0, 480)), at_s + ALERT_WITHIN_S
    alerts_s = [change.time_s for change in seen.raised if change.alert.signal == "resp" and change.time_s >= at_s]
    return (
        min(alerts_s, default=math.inf) - at_s,
        float(np.isfinite(seen.rates(from_s)).mean()),
        seen.gamma_share(from_s),
        np.sum(seen.onsets_s > from_s) * 60 / (480 - from_s),
    )


def measure_noise(data: Path, section: Section) -> None:
    names = marked_records(data)
    section.say(
        f"""The belt of each of {len(names)} real people is replaced by noise, from the start or after {SLIP_S} s. Its
        slope runs from pink to brown, and its size from 0.01 to 30 times the belt's. Filtered noise has passed 0.05 to
        2 Hz. Targets: an alert within {ALERT_WITHIN_S} s, and after that a rate or a γ for at most 5% of the time.
        [Patients and paced volunteers](#patients-and-paced-volunteers) has what is missed in the same belts."""
    )
    kinds, rows = itertools.cycle(itertools.product((0.01, 0.1, 0.3, 1, 3, 30), (1, 1.3, 1.7, 2))), []
    for filtered, at_s in itertools.product((False, True), (0, SLIP_S)):
        jobs = [(data, name, at_s, *next(kinds), filtered) for name in names]
        waits_s, rates, gammas, breaths = np.array(on_all_cores(noise_trial, jobs)).T
        rows.append(
            [
                ("Filtered" if filtered else "Plain") + (", after breathing" if at_s else ", from the start"),
                section.judged(f"{np.median(waits_s):.0f} s, {waits_s.max():.0f} s", waits_s.max() <= ALERT_WITHIN_S),
                *(section.judged(percent(shares.mean()), shares.mean() <= 0.05) for shares in (rates, gammas)),
                f"{breaths.mean():.2f}",
            ]
        )
    section.table(["Noise", "Alert: median, latest", "With a rate", "With a γ", "Invented breaths a minute"], rows)


def measure_slow(data: Path, section: Section) -> None:
    section.say(
        """Six minutes at 3, 4, 5 and 6 a minute follow quick, shallow breaths. Each has a ripple of ±2%, ±5% or ±10% of
        its depth, at 36, 55 or 80 a minute, and no ECG. Target: the count within 10% in every run."""
    )
    rows = []
    for sensor, shape in itertools.product(("belt", "high-passed", "airflow"), SHAPES):
        cases = itertools.product((3, 4, 5, 6), [shape], (0.02, 0.05, 0.1), (0.6, 0.92, 1.33), [sensor])
        breaths, missed, invented, errors_s = np.array(on_all_cores(slow_errors, [*cases])).T
        worst = np.max(np.abs(invented - missed) / breaths)
        shares = [percent(count.sum() / breaths.sum()) for count in (missed, invented)]
        judged = section.judged(percent(worst, 0), worst <= 0.1)
        rows.append([sensor.capitalize(), shape, *shares, judged, f"{np.median(errors_s):.2f} s"])
    section.table(["Sensor", "Breath", "Missed", "Invented", "Worst count", "Onset's error"], rows)


def block_rsa_ms(resp: Signal, ecg: Signal) -> float:
    run = analyse(resp.cut(0, RSA_BLOCK_S), ecg.cut(0, RSA_BLOCK_S), settings=VERDICT_ONLY)
    rsa_ms = PacedResults(WholeRecording(run.view), []).shapes[0].rsa_ms
    return math.nan if rsa_ms is None else rsa_ms


def stranger_rsa_shares(people: list[Person]) -> tuple[FloatArray, FloatArray]:
    """Return each person's RSA, and, where there is one, the share of it that the next person's breathing gives."""
    own_ms = np.array([block_rsa_ms(person.resp, person.ecg) for person in people])
    strangers = zip(people, people[1:] + people[:1], strict=True)
    false_ms = np.array([block_rsa_ms(other.resp, person.ecg) for person, other in strangers])
    return own_ms, false_ms[own_ms > 0] / own_ms[own_ms > 0]


def measure_rsa(data: Path, section: Section) -> None:
    section.say(
        f"""The first {RSA_BLOCK_S} s of each healthy person, at rest, are one block. Its RSA is found with their own
        breathing, and with the next person's. Target: a median share of at most 40%."""
    )
    names = [*RESTING, *(name for name in marked_records(data) if name.startswith("paced"))]
    own_ms, shares = stranger_rsa_shares([real_person(data, name) for name in names])
    median = section.judged(percent(np.median(shares), 0), np.median(shares) <= 0.4)
    own = f"{np.median(own_ms):.0f} ({own_ms.min():.0f} to {own_ms.max():.0f})"
    heading = ["People", "Own RSA, ms", "With a stranger's, median", "Largest"]
    section.table(heading, [[len(names), own, median, percent(shares.max(), 0)]])
