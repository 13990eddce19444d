"""EEG bands that wax and wane with breathing: planted modulation, artefacts that imitate it, and tensorpac."""

import itertools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy import signal, stats

import breathsync
from breathsync.dsp import detect_beats
from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.eeg_bands import band_of
from breathsync.dsp.models.subject import Subject
from breathsync.stream.simulation.virtual_devices import Simulation
from validation.runs import RESTING, marked_records, real_person
from validation.section import Section, on_all_cores, percent

RATE_HZ = 500
PLANTED = ("O1", "O2", "Pz")
_FROM_S, _PREFERRED_DEG = 10, 90


@cache
def real_eeg(data: Path) -> tuple[dict[str, FloatArray], FloatArray]:
    """Return the montage's electrodes, and its ECG."""
    loaded = breathsync.load(data / "eeg" / "montage_10_20.edf")
    return {one.label.removeprefix("EEG "): one.values for one in loaded.eeg}, loaded.ecg.values


def _filtered(values: FloatArray, band_hz: tuple[float, float], rate_hz: float = RATE_HZ) -> FloatArray:
    return signal.sosfiltfilt(signal.butter(3, band_hz, "bandpass", fs=rate_hz, output="sos"), values)


def real_breathing(data: Path, name: str, samples: int, from_s: int = _FROM_S) -> tuple[FloatArray, FloatArray]:
    """Return a person's belt at the EEG's rate, and its Hilbert phase, which is 0 at the troughs."""
    resp = real_person(data, name).resp
    belt = np.interp(from_s + np.arange(samples) / RATE_HZ, np.arange(len(resp.values)) / resp.rate_hz, resp.values)
    slow = signal.decimate(signal.decimate(belt - belt.mean(), 10), 10)
    peak_hz = 1 / np.median(np.diff(breathsync.find_breaths(belt, RATE_HZ)))
    phase = np.unwrap(np.angle(signal.hilbert(_filtered(slow, (peak_hz / 2, 1.7 * peak_hz), 5))))
    return belt, np.pi + np.interp(np.arange(samples) / RATE_HZ, np.arange(len(slow)) / 5, phase)


def planted(eeg: FloatArray, phase: FloatArray, depth: float) -> FloatArray:
    """Make the EEG's own alpha wax and wane. It keeps clear of the bands beside it."""
    hz = np.fft.rfftfreq(len(eeg), 1 / RATE_HZ)
    alpha = np.fft.irfft(np.fft.rfft(eeg) * ((hz > 8.5) & (hz < 12.5)), len(eeg))
    return eeg + depth * np.cos(phase - np.radians(_PREFERRED_DEG)) * alpha


def spoilt(data: Path, phase: FloatArray, artefact: str) -> dict[str, FloatArray]:
    """Return the real EEG with an artefact that follows breathing, and no modulation of its own."""
    (eeg, ecg), random = real_eeg(data), np.random.default_rng(round(phase[-1]))
    times_s, added = np.arange(len(phase)) / RATE_HZ, {}
    if "blinks" in artefact:
        onsets = np.flatnonzero(np.diff(phase // (2 * np.pi)) > 0)
        blinks_s = times_s[onsets] + random.normal(0.3, 0.2, len(onsets))
        since = np.maximum(times_s[:, None] - blinks_s, 0) / 0.1
        wave = (since**3 * np.exp(3 * (1 - since))) @ random.lognormal(0, 0.25, len(onsets))
        wave = (50 if "small" in artefact else 150) * _filtered(wave, (0.5, 45))
        added = {label: wave * {"Fp": 1, "F": 0.45, "C": 0.2, "T": 0.1}.get(label[:-1], 0.06) for label in eeg}
    elif "muscle" in artefact:
        level = 25 * np.maximum(np.cos(phase), 0) ** 6 if "bursts" in artefact else 5 * (1 + 0.8 * np.cos(phase))
        added = {label: level * _filtered(random.normal(size=len(phase)), (20, 200)) for label in ("T3", "T4", "F7")}
    elif artefact:
        beats = np.zeros(len(phase))
        beats[(detect_beats(ecg, RATE_HZ) * RATE_HZ).astype(int)] = 1
        near = np.convolve(beats, signal.windows.tukey(61), "same")
        qrs = near * _filtered(ecg, (5, 45)) * (1 + 0.3 * np.cos(phase))
        added = dict.fromkeys(eeg, 40 * qrs / np.percentile(np.abs(qrs), 99.7))
    return {label: values + added.get(label, 0) for label, values in eeg.items()}


@dataclass(frozen=True)
class Found:
    planted: list[float]
    """Shares of significant windows, for each pair."""
    elsewhere: list[float]
    in_block: list[bool]
    invented: bool
    """Whether the summary has a finding that was not planted."""
    set_aside: bool
    """Whether a guard set one aside."""


def _found(results: breathsync.Results, true: set[str]) -> Found:
    shares = {pair: one["significant_share"] for pair, one in results.summary["pairs"].items() if band_of(pair)}
    shares = {pair: share for pair, share in shares.items() if share is not None}
    findings = {one["pair"] for one in results.summary["modulation"]}
    return Found(
        [shares.get(pair, 0.0) for pair in true],
        [share for pair, share in shares.items() if pair not in true],
        [pair in findings for pair in true],
        bool(findings - true),
        bool(results.tables["modulation"]["caution"].notna().any()),
    )


def with_a_heart(
    data: Path, name: str, labels: Sequence[str], size_uv: float, depth: float = 0
) -> dict[str, FloatArray]:
    """Return the real EEG with this person's whole ECG added to it, beside their breathing. O1 has alpha planted."""
    eeg, ecg = real_eeg(data)[0], real_person(data, name).ecg
    belt, phase = real_breathing(data, name, len(eeg["O1"]))
    heart = np.interp(_FROM_S + np.arange(len(belt)) / RATE_HZ, np.arange(len(ecg.values)) / ecg.rate_hz, ecg.values)
    heart = _filtered(heart, (0.5, 45))
    heart *= size_uv / np.median(np.abs(heart).reshape(-1, 2 * RATE_HZ).max(axis=1))
    own = {label: planted(eeg[label], phase, depth) if label == "O1" else eeg[label] for label in labels}
    gains = np.linspace(1, 0.5, len(labels))
    return {label: own[label] + gain * heart for label, gain in zip(labels, gains, strict=True)} | {"Resp": belt}


def beside_a_heart(data: Path, name: str, labels: Sequence[str], size_uv: float) -> Found:
    source = with_a_heart(data, name, labels, size_uv, 0.8)
    results = breathsync.analyze(source, RATE_HZ, eeg_bands="all", two_cores=False)
    return _found(results, {"resp~alpha:O1"} if "O1" in labels else set())


def in_anothers_sleep(data: Path, sleeper: str, breather: str, shift_s: int) -> Found:
    """Analyse five minutes of one sleeper's EEG, with no ECG, against another's breathing."""
    eeg, resp = (breathsync.load(data / "sleep" / name) for name in (sleeper, breather))
    channels = {**{one.label: one for one in eeg.eeg}, "Resp": resp.resp}
    source = {
        label: (one.values[round(shift_s * one.rate_hz) : round((shift_s + 300) * one.rate_hz)], one.rate_hz)
        for label, one in channels.items()
    }
    return _found(breathsync.analyze(source, eeg_bands="all", two_cores=False), set())


def in_real_eeg(data: Path, name: str, other: str, depth: float, artefact: str = "", from_s: int = _FROM_S) -> Found:
    """Plant with the breathing of `name`, and analyse with that of `other` from this time on."""
    ecg = real_eeg(data)[1]
    phase = real_breathing(data, name, len(ecg))[1]
    eeg = spoilt(data, phase, artefact)
    eeg |= {label: planted(eeg[label], phase, depth) for label in PLANTED}
    source = {
        **eeg,
        "Resp": real_breathing(data, other, len(ecg), from_s)[0],
        **({} if "no ECG" in artefact else {"ECG": ecg}),
    }
    results = breathsync.analyze(source, RATE_HZ, eeg_bands="all", two_cores=False)
    return _found(results, {f"resp~alpha:{label}" for label in PLANTED if depth and name == other})


def in_simulated_eeg(seed: int, depth: float) -> Found:
    truth = Subject(seed=seed, modulated=PLANTED, modulation_depth=depth, faults=("blinks",))
    results = breathsync.analyze(Simulation(truth, 300, high_passed=True), two_cores=False)
    return _found(results, {f"resp~alpha:{label}" for label in PLANTED})


def beside_tensorpac(data: Path, name: str) -> tuple[float, float, float]:
    """Return our depth over its own, our phase less its own, and our modulation index over its own."""
    from tensorpac import Pac
    from tensorpac.methods import mean_vector_length, modulation_index

    eeg = real_eeg(data)[0]["O1"]
    belt, phase = real_breathing(data, name, len(eeg))
    eeg = planted(eeg, phase, 0.8)
    ours = breathsync.analyze({"O1": eeg, "Resp": belt}, RATE_HZ, eeg_bands="alpha").tables["modulation"].iloc[0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        amplitude = Pac(f_amp=[8, 13], verbose=False).filter(RATE_HZ, eeg[None], "amplitude", n_jobs=1)
    wrapped = ((phase + np.pi) % (2 * np.pi) - np.pi)[None, None]
    # Its mean vector is of the raw amplitude, so a phase that lingers would lengthen it. The mean is taken off first.
    varying = amplitude / amplitude.mean() - 1
    depth = 2 * mean_vector_length(wrapped, varying).item()
    turn = np.mean(varying * np.exp(1j * wrapped))
    apart_deg = np.degrees(np.angle(np.exp(1j * np.radians(ours["phase_deg"])) / turn))
    return (
        ours["depth"] / depth,
        float(apart_deg),
        ours["modulation_index"] / modulation_index(wrapped, amplitude).item(),
    )


def _row(section: Section, title: str, runs: list[Found], most_missed: float = 1) -> list[str]:
    at, elsewhere = (
        np.mean([x for one in runs for x in getattr(one, part)] or [np.nan]) for part in ("planted", "elsewhere")
    )
    missed = [not found for one in runs for found in one.in_block]
    invented = sum(one.invented for one in runs)
    return [
        title,
        section.judged(percent(1 - at, 0), 1 - at <= most_missed) if missed else "",
        section.judged(percent(elsewhere), elsewhere <= 0.08),
        section.judged(percent(np.mean(missed), 0), np.mean(missed) <= most_missed) if missed else "",
        section.judged(f"{invented} of {len(runs)}", invented <= stats.binom.ppf(0.95, len(runs), 0.05)),
        f"{sum(one.set_aside for one in runs)} of {len(runs)}",
    ]


def with_strangers(data: Path, names: Sequence[str]) -> list[Found]:
    """Each stranger lends three stretches. There is one EEG, so the same stretch would repeat a finding by chance."""
    jobs = [
        (data, name, names[(at + turn) % len(names)], 0.8, "", from_s)
        for turn, from_s in enumerate((_FROM_S, 160, 310), 1)
        for at, name in enumerate(names)
    ]
    return on_all_cores(in_real_eeg, jobs)


def measure(data: Path, section: Section) -> None:
    names = [RESTING[0], *RESTING[2:], *(one for one in marked_records(data) if one.startswith("paced"))]
    section.say(
        f"""The real EEG is `montage_10_20.edf` (19 electrodes, 182 s). Its own alpha at {", ".join(PLANTED)} is made to
        wax and wane with the breathing of each of {len(names)} real people. The simulated EEG is 300 s of the virtual
        subject, with blinks. The sleepers are `osas` and `psg_woman`, in stretches of 300 s. All five bands are
        analysed. A window counts at p ≤ 0.05, and a recording at a corrected p ≤ 0.05, unless a guard sets it aside.
        Targets: at a depth of 80%, at most 30% missed; at most 8% of windows invented; and no more recordings with an
        invented finding than a true 5% gives 19 times in 20. Rows with the same EEG and the same breathing share their
        chance findings."""
    )

    def real(depth: float, artefact: str = "") -> list[Found]:
        return on_all_cores(in_real_eeg, [(data, name, name, depth, artefact) for name in names])

    rows = [_row(section, "Real EEG, depth 80%", real(0.8), 0.3), _row(section, "Real EEG, depth 30%", real(0.3))]
    rows.append(_row(section, "Real EEG, 80%, a stranger's breathing", with_strangers(data, names)))
    sleepers = itertools.permutations(("osas.edf", "psg_woman.edf"))
    jobs = [(data, *both, shift_s) for both in sleepers for shift_s in range(0, 601, 100)]
    rows.append(_row(section, "One sleeper's EEG, the other's breathing", on_all_cores(in_anothers_sleep, jobs)))
    for depth in (0.8, 0.3):
        runs = on_all_cores(in_simulated_eeg, [(seed, depth) for seed in range(4)])
        rows.append(_row(section, f"Simulated EEG, depth {depth:.0%}", runs, 0.3))
    heading = ["Windows missed", "Windows invented", "Findings missed", "Recordings with one invented", "…set aside"]
    section.table(["Case", *heading], rows)
    section.say(
        """Next, the real EEG has no modulation, but an artefact that follows breathing. Blinks come with each
        inhalation, at 150 or 50 µV beside the eyes. Muscle is at T3, T4 and F7, in bursts of 25 µV, or as a tone of
        5 µV that swings by 80%. The heartbeat's artefact is the record's own QRS complex, at 40 µV on every electrode,
        and swings by 30%. The guards were developed on these cases."""
    )
    artefacts = "blinks", "small blinks", "muscle bursts", "muscle tone", "heartbeat", "heartbeat, no ECG"
    rows = [_row(section, one.capitalize().replace("ecg", "ECG"), real(0, one)) for one in artefacts]
    section.table(["Artefact", heading[1], *heading[3:]], [[row[0], row[2], *row[4:]] for row in rows])
    section.say(
        """Last, each person's whole ECG is added to a few electrodes, beside their own breathing and with no ECG
        channel. Alpha is planted at O1, at 80%. What is missed has a target up to 50 µV."""
    )
    rows = [
        _row(
            section,
            f"{size_uv} µV at {', '.join(labels)}",
            on_all_cores(beside_a_heart, [(data, name, labels, size_uv) for name in names]),
            0.3 if size_uv <= 50 else 1,
        )
        for labels in (("O1",), ("C3", "T5", "O1", "O2"))
        for size_uv in (20, 50, 200)
    ]
    section.table(["Heartbeat", *heading], rows)
    depths, apart_deg, indices = np.array(on_all_cores(beside_tensorpac, [(data, name) for name in names])).T
    usual, worst = np.median(depths), np.abs(apart_deg).max()
    section.say(
        f"""tensorpac gets the same planted O1, filters it in its own way, and is given the phase that was planted. Our
        depth is {section.judged(f"{usual:.2f}", abs(usual - 1) < 0.1)} times twice its mean vector length of the
        relative amplitude (median; {depths.min():.2f} to {depths.max():.2f}). The phases differ by
        {np.median(np.abs(apart_deg)):.0f}° (at most {section.judged(f"{worst:.0f}°", worst < 20)}). Our modulation
        index is {np.median(indices):.2f} times its own."""
    )
