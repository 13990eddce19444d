"""The pulse and arterial pressure against the ECG; other breathing sensors; and each breath against physio."""

import warnings
from pathlib import Path

import numpy as np

import breathsync
from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.models.subject import Subject
from breathsync.dsp.phase.breathing import momentary_rate_hz
from breathsync.dsp.pulse.baroreflex import DIASTOLIC, SYSTOLIC, baroreflex
from breathsync.dsp.settings import AnalysisSettings
from breathsync.stream.simulation.virtual_devices import Simulation
from validation.runs import marked_records
from validation.section import Section, on_all_cores, percent

WITH_PRESSURE = tuple(f"bedside/bidmc_{number}.edf" for number in ("04", "06", "22", "41"))
_ONLY_BEATS = {"resp": "none", "two_cores": False}


def once_in_each_beat(beats_s: FloatArray, pulses_s: FloatArray) -> int:
    """Count the ECG's cycles with exactly one pulse. The devices' delays drift, so each 60 beats get the best shift."""
    shifts_s = np.linspace(-0.3, 0.7, 11) * np.median(np.diff(beats_s))
    once = np.array([np.diff(pulses_s.searchsorted(beats_s + shift_s)) == 1 for shift_s in shifts_s])
    return int(np.add.reduceat(once * 1, np.arange(0, once.shape[1], 60), axis=1).max(axis=0).sum())


def _beats_and_figures(path: Path, **channels: str) -> tuple[FloatArray, FloatArray]:
    tables = breathsync.analyze(path, **_ONLY_BEATS, **channels).tables
    return tables["beats"]["time_s"].to_numpy(), tables["protocol"][["sdnn_ms", "rmssd_ms"]].to_numpy()[0]


def pulse_scores(path: Path) -> FloatArray:
    """Return the ECG's cycles; ours and NeuroKit2's found once; and the errors of SDNN and RMSSD, ours first."""
    import neurokit2

    beats_s, true = _beats_and_figures(path, pulse="none", pressure="none")
    pulses_s, ours = _beats_and_figures(path, ecg="none", pressure="none")
    wave = breathsync.load(path).pulse
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rate_hz = round(wave.rate_hz)
        peaks_s = neurokit2.ppg_peaks(neurokit2.ppg_clean(wave.values, rate_hz), rate_hz)[1]["PPG_Peaks"] / rate_hz
    theirs = breathsync.heart_rate_variability(peaks_s)
    found = len(beats_s) - 1, once_in_each_beat(beats_s, pulses_s), once_in_each_beat(beats_s, peaks_s)
    return np.array([*found, *np.abs(ours - true), *np.abs(np.array([theirs.sdnn_ms, theirs.rmssd_ms], float) - true)])


def measure_pulse(data: Path, section: Section) -> None:
    section.say(
        """Each record is analysed with its ECG, and again with its pulse wave alone. A beat counts if exactly one pulse
        lies between two R peaks. The devices' delays drift, so every 60 beats get the shift that suits each detector
        best. NeuroKit2 runs on the whole record with its defaults, and its intervals get our cleaning. Errors are
        against the ECG's figures: the median over the records, and the mean in brackets. The detector was developed on
        these records. Target: more beats than NeuroKit2, in each set."""
    )
    rows = []
    for folder in ("bedside", "paced"):
        paths = [(data / name,) for name in marked_records(data) if name.startswith(folder)]
        scores = np.array(on_all_cores(pulse_scores, paths))
        beats, ours, theirs = scores[:, :3].sum(axis=0)
        errors = [f"{np.nanmedian(one):.1f} ({np.nanmean(one):.1f})" for one in scores[:, [3, 5, 4, 6]].T]
        found = section.judged(percent(ours / beats, 2), ours > theirs), percent(theirs / beats, 2)
        rows.append(
            [f"`{folder}`", f"{beats:.0f}", *found, *errors, f"{np.isnan(scores[:, 4]).sum()} of {len(scores)}"]
        )
    peer = "NeuroKit2"
    section.table(
        ["Set", "Beats", "Found once", peer, "SDNN error, ms", peer, "RMSSD error, ms", peer, "RMSSD withheld"], rows
    )


def simulated_gains(seed: int, gain: float) -> FloatArray:
    truth = Subject(seed=seed, gain_ms_per_mmhg=gain, untidy=True)
    table = breathsync.analyze(Simulation(truth, 300, sensors=("ecg", "pressure")), **_ONLY_BEATS).tables["protocol"]
    return table[["baroreflex_ms_per_mmhg", "sequence_ms_per_mmhg"]].to_numpy()[0] / gain


def _real_beats(path: Path) -> tuple[FloatArray, FloatArray]:
    whole = breathsync.analyze(path, **_ONLY_BEATS)._outcome.whole
    return np.column_stack((whole.knots(SYSTOLIC), whole.knots(SYSTOLIC, DIASTOLIC)[:, 1])), whole.intervals


def measure_pressure(data: Path, section: Section) -> None:
    shares = np.array(on_all_cores(simulated_gains, [(seed, gain) for seed in range(5) for gain in (5, 12, 25)]))
    real, settings = on_all_cores(_real_beats, [(data / name,) for name in WITH_PRESSURE]), AnalysisSettings()
    own = [baroreflex(pulses, knots, settings) for pulses, knots in real]
    gains = ", ".join("none" if one.gain_ms_per_mmhg is None else f"{one.gain_ms_per_mmhg:.1f}" for one in own)
    unrelated = [
        baroreflex(
            pulses[pulses[:, 0].searchsorted(start_s) : pulses[:, 0].searchsorted(start_s + 180)], knots, settings
        )
        for at, (pulses, _) in enumerate(real)
        for other, (_, knots) in enumerate(real)
        for start_s in (0, 100, 200, 300)
        if at != other
    ]
    section.say(
        f"""{len(shares)} virtual subjects (300 s; 5, 12 and 25 ms/mmHg) have a known gain. That model's loop is open,
        so it checks the arithmetic and not the physiology. The four patients of `bedside` with a pressure have gains of
        {gains} ms/mmHg, whose truth is not known. A gain is invented if it is given with another patient's heart, in
        blocks of 180 s. Targets: at most 10% missed, and at most 10% invented."""
    )
    rows, methods = [], {"Transfer function": "gain_ms_per_mmhg", "Sequences": "sequence_gain_ms_per_mmhg"}
    for (title, field), own_shares in zip(methods.items(), shares.T, strict=True):
        missed, invented = np.isnan(own_shares).sum(), sum(getattr(one, field) is not None for one in unrelated)
        rows.append(
            [
                title,
                f"{np.nanmin(own_shares):.2f} to {np.nanmax(own_shares):.2f}",
                section.judged(f"{missed} of {len(shares)}", missed <= 0.1 * len(shares)),
                section.judged(f"{invented} of {len(unrelated)}", invented <= 0.1 * len(unrelated)),
            ]
        )
    section.table(["Method", "Times the truth", "Missed", "Invented"], rows)


def rates_per_min(path: Path) -> list[float]:
    """Return each sensor's rate over the record, and the median ratio of their running rates, second by second."""
    others = dict.fromkeys(("ecg", "pulse"), "none")
    both = [breathsync.analyze(path, resp=label, two_cores=False, **others) for label in ("Resp", "Thermistor")]
    seconds = np.arange(both[0].summary["duration_s"])
    impedance, thermistor = (momentary_rate_hz(seconds, one.tables["breaths"]["time_s"].to_numpy()) for one in both)
    onsets_s = both[1].tables["breaths"]["time_s"].to_numpy()
    heard = np.abs(seconds[:, None] - onsets_s).min(axis=1) < 10  # Elsewhere the thermistor shows only noise.
    running = float(np.median((thermistor / impedance)[heard]))
    return [*(one.summary["breathing_rate_per_min"] for one in both), running]


def beside_physio(path: Path) -> list[str]:
    import physio

    loaded, ours = breathsync.load(path), breathsync.analyze(path, flip_belt=True).tables["breath_cycles"]
    rate_hz = loaded.resp.rate_hz
    cycles = physio.compute_respiration(np.array(loaded.resp.values), rate_hz, parameter_preset="human_airflow")[1]
    peaks = physio.compute_ecg(np.array(loaded.ecg.values), rate_hz, parameter_preset="human_ecg")[1]
    swings = physio.compute_resphrv(cycles, peaks)[0]
    at = np.abs(ours["time_s"].to_numpy()[:, None] - cycles["inspi_time"].to_numpy()).argmin(axis=1)
    theirs, swings = cycles.iloc[at], swings.iloc[at]
    rsa_ms = 60_000 / swings["trough_value"].to_numpy() - 60_000 / swings["peak_value"].to_numpy()
    apart = (
        np.abs(ours[own].to_numpy() - other)
        for own, other in (
            ("time_s", theirs["inspi_time"]),
            ("exhale_onset_s", theirs["expi_time"]),
            ("rsa_ms", rsa_ms),
        )
    )
    inhale_s, exhale_s, swing_ms = map(np.nanmedian, apart)
    depth = np.median(ours["depth"].to_numpy() / np.abs(theirs["inspi_volume"].to_numpy()))
    return [
        f"{len(ours)} of {len(cycles)}",
        f"{inhale_s:.2f}",
        f"{exhale_s:.2f}",
        f"{depth:.2f}",
        f"{swing_ms:.0f} of {np.nanmedian(rsa_ms):.0f}",
    ]


def measure_breathing(data: Path, section: Section) -> None:
    names = [name for name in marked_records(data) if name.startswith("paced")]
    rates = np.array(on_all_cores(rates_per_min, [(data / name,) for name in names]))
    section.say(
        """Each person of `paced` is analysed with each sensor. Target: the same breathing rate, within 3%. The rate
        runs from 6 to 35 a minute in each record, so a few breaths more or less move the median breath. In 1436 and
        8000 the thermistor shows almost nothing at rest, and in 0048 the impedance does. The last row compares the
        running rates second by second, as a median."""
    )
    whole, running = (
        [section.judged(f"{one - 1:+.1%}", abs(one - 1) <= 0.03) for one in ratios]
        for ratios in (rates[:, 1] / rates[:, 0], rates[:, 2])
    )
    rows = [
        ["Impedance, /min", *(f"{one:.1f}" for one in rates[:, 0])],
        ["Thermistor, whole record", *whole],
        ["Running", *running],
    ]
    section.table(["Record", *(name[-8:-4] for name in names)], rows)
    section.say(
        "Each breath of `slow_breathing.edf`, against the physio toolbox, whose example it is. Each is a median."
    )
    heading = [
        "Breaths",
        "Inhale onsets differ, s",
        "Exhale onsets differ, s",
        "Depth over its volume",
        "RSA differs, ms",
    ]
    section.table(heading, [beside_physio(data / "cardiorespiratory" / "slow_breathing.edf")])
