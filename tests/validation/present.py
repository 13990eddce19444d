"""The present phase and its triggers, against the phase that hindsight gives."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from breathsync.dsp import detect_beats, phase_triggers, present_phase
from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.models.subject import Subject
from breathsync.dsp.present.present_heart import PresentHeart
from breathsync.stream.pacer.catalogue import find_protocol
from breathsync.stream.pacer.protocol import ramp
from validation.invented_beats import channel, labelled_piece
from validation.invented_breaths import coloured_noise
from validation.runs import Signal, real_person, virtual_person
from validation.section import Section, percent

FROM_S = 60
TARGETS_DEG = 0, 90, 180, 270
AT_REST = "bio_resting_8min_100hz.csv", "f1o01m.hea", "f1o08m.hea"


def hindsight(breathing: Signal, sensor: str = "belt") -> FloatArray:
    """Return the two-point phase at each sample. It shares no code with the product."""
    wave, rate_hz = np.nan_to_num(breathing.values - np.nanmean(breathing.values)), breathing.rate_hz
    volume = wave if sensor == "belt" else np.cumsum(-wave if sensor == "co2" else wave)
    volume = signal.sosfiltfilt(signal.butter(2, (0.04, 1.0), "band", fs=rate_hz, output="sos"), volume)
    size = np.sqrt(np.abs(ndimage.uniform_filter1d(volume**2, round(20 * rate_hz))))
    peaks, found = signal.find_peaks(volume, prominence=0, wlen=round(120 * rate_hz))
    peaks = peaks[found["prominences"] > 0.8 * size[peaks]]
    troughs = [first + volume[first:end].argmin() for first, end in itertools.pairwise(peaks)]
    turns = np.column_stack((troughs, peaks[1:])).ravel()
    for at, (first, end) in enumerate(itertools.pairwise(turns.tolist()) if sensor == "airflow" else ()):
        flow = (-1) ** at * wave[first:end]  # Air flows only once a held breath is over.
        turns[at] += np.flatnonzero(flow[: flow.argmax() + 1] < 0.1 * flow.max()).max(initial=0)
    return np.interp(np.arange(len(wave)), turns, np.pi * np.arange(len(turns)), left=np.nan, right=np.nan)


def errors_deg(phase: FloatArray, truth: FloatArray | float) -> FloatArray:
    return np.abs(np.degrees(np.angle(np.exp(1j * (phase - truth)))))


class Score(NamedTuple):
    median_deg: float
    with_value: float
    within: dict[int, float]
    served: dict[int, float]


def score(breathing: Signal, sensor: str = "belt", lag_s: float = 0.0, lead_s: float = 0.0) -> Score:
    """With `lag_s`, the signal is made so late, and the lag is stated."""
    truth, rate_hz = hindsight(breathing, sensor), breathing.rate_hz
    truth[: round(FROM_S * rate_hz)] = np.nan
    late = np.pad(breathing.values, (round(lag_s * rate_hz), 0), "edge")[: len(truth)]
    errors = errors_deg(present_phase(late, rate_hz, sensor=sensor, lag_s=lag_s).phase, truth)[np.isfinite(truth)]
    breaths, within, served = np.ptp(truth[np.isfinite(truth)]) / (2 * np.pi), {}, {}
    for target in TARGETS_DEG:
        times_s = lead_s + phase_triggers(late, rate_hz, target, sensor=sensor, lag_s=lag_s, lead_s=lead_s)
        phases = np.interp(times_s * rate_hz, np.arange(len(truth)), truth, right=np.nan)
        phases = phases[np.isfinite(phases)]
        within[target] = float(np.mean(errors_deg(phases, np.radians(target)) <= 45)) if len(phases) else np.nan
        served[target] = len(np.unique(np.round((phases - np.radians(target)) / (2 * np.pi)))) / breaths
    known = errors[np.isfinite(errors)]
    return Score(float(np.median(known)) if len(known) else np.nan, len(known) / len(errors), within, served)


def _groups(data: Path) -> Iterator[tuple[str, list[Score], float | None]]:
    paced, bedside, ventilated = (sorted((data / name).glob("*.edf")) for name in ("paced", "bedside", "ventilated"))
    ramps = [channel(path, "RESP") for path in paced]
    yield "Belts at rest", [score(real_person(data, name).resp) for name in AT_REST], 12
    yield "Belts on ramps", [score(belt) for belt in ramps], 18
    yield "The same, with a lead of 0.1 s", [score(belt, lead_s=0.1) for belt in ramps], None
    yield "The same, with a stated lag of 1 s", [score(belt, lag_s=1.0) for belt in ramps], None
    yield "Patients' belts", [score(channel(path, "RESP")) for path in bedside], None
    flow = real_person(data, "slow_breathing.edf").resp  # It is upside down.
    yield "Airflow at 6 a minute", [score(Signal(-flow.values, flow.rate_hz), "airflow")], None
    yield "Thermistors on ramps", [score(channel(path, "THERMISTOR"), "thermistor") for path in paced], None
    gases = [channel(path, "CO2") for path in ventilated]
    yield "CO₂ under anaesthesia", [score(gas, "co2") for gas in gases], None
    yield "That CO₂, with a stated lag of 3 s", [score(gas, "co2", 3.0) for gas in gases], None
    for title, protocol in ("at 6 a minute", ramp("", 0.1, 0.1, 600)), ("in a sweep", find_protocol("quick-sweep")):
        belts = [virtual_person(Subject(seed=seed), 600, protocol).resp for seed in range(3)]
        yield f"Virtual subjects, paced {title}", [score(belt) for belt in belts], None


def _breathing(data: Path, section: Section) -> None:
    section.say(
        f"""`present_phase` and `phase_triggers`, from {FROM_S} s on. The reference is 0° at each trough and 180° at
        each peak of the wave, filtered from 0.04 to 1 Hz with hindsight. For a thermistor and CO₂ that is their running
        sum, and airflow counts from where it starts. Where a belt rests after its trough, the product counts from the
        end of that rest, and so differs. Figures are means over people. A trigger's cell has the share within 45°, and
        then the share of breaths that got one. The targets are 12° at rest and 18° on the ramps, and 85% and 85% at 90°
        and 270° on the ramps."""
    )
    rows = []
    for title, scores, most_deg in _groups(data):
        median_deg, cells = np.nanmean([own.median_deg for own in scores]), []
        for target in TARGETS_DEG:
            within = np.nanmean([own.within[target] for own in scores])
            served = np.mean([own.served[target] for own in scores])
            is_met = most_deg != 18 or target % 180 == 0 or min(within, served) >= 0.85
            cells.append(section.judged(f"{within:.0%} of {served:.0%}", is_met))
        error = section.judged(f"{median_deg:.1f}°", median_deg <= (most_deg or 180))
        rows.append([title, len(scores), error, percent(np.mean([own.with_value for own in scores]), 0), *cells])
    section.table(["Signal", "People", "Median error", "With a value", *(f"At {at}°" for at in TARGETS_DEG)], rows)


def after_breathing(belt: Signal, rest: FloatArray) -> Signal:
    """Return 200 s of a belt, and then `rest`, whose unit is the belt's usual rise in a second."""
    start, second = belt.cut(0, 200).values, round(belt.rate_hz)
    return Signal(np.append(start, start[-1] + (rest - rest[0]) * np.std(start[second:] - start[:-second])), second)


def _inventions(data: Path, section: Section) -> None:
    section.say(
        """Ten real belts are replaced after 200 s, by ten minutes of something else. Noise is a third as large as the
        breaths, as large, or three times as large. In its first seconds, smooth noise is much like an odd breath."""
    )
    belts, rows = [channel(path, "RESP") for path in sorted((data / "paced").glob("*.edf"))], []
    times_s = np.arange(600 * 250) / 250
    for title, slope in ("A pause, with 5% of ripple", None), ("White noise", 0), ("Pink noise", 1), ("Brown noise", 2):
        shares, counts = [], []
        for seed, belt in enumerate(belts):
            noise = coloured_noise(len(times_s), 250, slope or 0, seed)
            noise *= 3.0 ** (seed % 3 - 1) / np.std(noise[250:] - noise[:-250])
            wave = after_breathing(belt, 0.05 * np.sin(7.5 * times_s) + 0.01 * noise if slope is None else noise).values
            has_value = present_phase(wave, 250).confidence[200 * 250 :] > 0
            shares.append([part.mean() for part in np.split(has_value, (10 * 250, 30 * 250))])
            counts.append(np.histogram(phase_triggers(wave, 250, 90), (200, 230, 800))[0])
        rows.append([title, *map(percent, np.mean(shares, axis=0)), *np.sum(counts, axis=0)])
    heading = "With a value: first 10 s", "Next 20 s", "Later", "Triggers: first 30 s", "Later triggers"
    section.table(["After the breathing", *heading], rows)


def _heart(data: Path, section: Section) -> None:
    section.say(
        """The quick detector of R peaks, against the experts' labels for MIT-BIH and else against `detect_beats`. The
        delay is from the R peak to the sample that confirms it, and its target is 100 ms where the ECG is clean. The
        forecast is that of the next beat, where it is sure enough for a trigger."""
    )
    groups = {
        title: [(lead := channel(path, "II", "ECG"), detect_beats(lead.values, lead.rate_hz)) for path in paths]
        for title, paths in (("Volunteers", data.glob("paced/*.edf")), ("Patients", data.glob("bedside/*.edf")))
    }
    groups["MIT-BIH 100"] = [labelled_piece(data / "annotated/100", 0, 0)]
    groups["Its four hard records"] = [
        labelled_piece(data / "annotated" / name, 0, 400) for name in ("105", "108", "203", "207")
    ]
    rows = []
    for title, leads in groups.items():
        found, delays_s, forecasts_s = [], [], []
        for lead, truth_s in leads:
            beats = PresentHeart().process(np.arange(len(lead.values)) / lead.rate_hz, lead.values, lead.rate_hz)
            times_s, known_s, intervals_s, confidence = np.array(beats).reshape(-1, 4).T
            nearest = np.abs(times_s[:, None] - truth_s[:-1]).argmin(axis=1)
            is_true = np.abs(times_s - truth_s[nearest]) < 0.075
            found.append((is_true.sum(), (~is_true & (times_s < truth_s[-2])).sum(), len(truth_s) - 1))
            delays_s += [*(known_s - truth_s[nearest])[is_true]]
            forecasts_s += [*np.abs(times_s + intervals_s - truth_s[nearest + 1])[is_true & (confidence > 0.5)]]
        (true, false, count), late_ms = np.sum(found, axis=0), 1000 * np.percentile(delays_s, 95)
        delay = section.judged(f"{late_ms:.0f} ms", late_ms <= 100 or "hard" in title)
        forecast = "{:.0f}, {:.0f} ms".format(*1000 * np.percentile(forecasts_s, (50, 90)))
        rows.append([title, percent(true / count), percent(false / count, 2), delay, forecast])
    section.table(["ECG", "Reported", "False", "Delay, 95%", "Forecast's error: median, 90%"], rows)


def measure(data: Path, section: Section) -> None:
    _breathing(data, section)
    _inventions(data, section)
    _heart(data, section)
