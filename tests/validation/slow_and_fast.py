"""Breathing at the ends of its range, and blocks that are too short for a window."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from breathsync.dsp import detect_beats
from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.engine.pipeline import Pipeline
from breathsync.dsp.kinds import RESP
from breathsync.dsp.stages.findings import HEARTBEAT_PAIR, HRV_PAIR
from breathsync.dsp.whole.block_gamma import BlockGamma, block_gammas
from breathsync.dsp.whole.whole_recording import WholeRecording
from validation.rhythms import beat_times, respaced
from validation.runs import LIVE, RESTING, VERDICT_ONLY, Run, Signal, analyse, marked_records, real_person
from validation.section import Section, on_all_cores, percent

RATES_PER_MIN = (2, 3, 6, 30, 40, 50, 60, 75, 90)
STEPS_PER_MIN = (6.5, 6.0, 5.5, 5.0, 4.5)

_HEARTS = ("f1o01m.hea", "f1o08m.hea")
_BELTS = ("bio_resting_8min_100hz.csv", *_HEARTS, "bidmc01.hea", "bedside/bidmc_16.edf")
_STEP_S, _REST_S, _SLOW_PER_MIN, _SWING = 120, 60, 3.3, 0.04


def at_rate(belt: Signal, onsets_s: FloatArray, per_min: float, depth: float) -> tuple[Signal, float]:
    """Return the belt's own breaths, which jump to this rate and depth after a minute, and for how long that lasts."""
    own_per_min, lasting_s = 60 / float(np.median(np.diff(onsets_s))), max(60, 600 / per_min)
    wanted_s = beat_times([(own_per_min, 60), (per_min, lasting_s)], spread=0.05)
    times_s = np.arange(round(wanted_s[-1] * belt.rate_hz)) / belt.rate_hz
    turns = np.interp(times_s, wanted_s, np.arange(len(wanted_s))) % (len(onsets_s) - 1)
    source_s = np.interp(turns, np.arange(len(onsets_s)), onsets_s)
    own = np.nan_to_num(belt.values - np.nanmedian(belt.values))
    if per_min < own_per_min:  # Stretched, the heartbeat's ripple would be slow breaths of its own.
        own = ndimage.gaussian_filter1d(own, 0.3 * belt.rate_hz)
    wave = np.interp(source_s, np.arange(len(own)) / belt.rate_hz, own) * np.interp(times_s, (60, 63), (1, depth))
    ripple = 0.03 * np.ptp(np.percentile(own, (10, 90))) * np.sin(math.tau * 1.1 * times_s)
    return replace(belt, values=wave + ripple), lasting_s


def rates_read(belt: Signal) -> FloatArray:
    """Return the breathing rate that is shown each second, or NaN."""
    pipeline, rates = Pipeline(LIVE), []
    pipeline.add(RESP).feed(np.arange(len(belt.values)) / belt.rate_hz, belt.values[:, None], belt.rate_hz)
    for second in range(math.floor(belt.duration_s)):
        pipeline.advance(second)
        rates.append(rate if isinstance(rate := pipeline.view().breathing_rate_per_min, float) else math.nan)
    return np.array(rates)


def _follow(data: Path, name: str, per_min: float) -> tuple[float, float, float]:
    """Return the shares of the second half with a right rate and with a wrong one, and the wait for the first right."""
    belt = real_person(data, name).resp.cut(0, 900)
    changed, lasting_s = at_rate(belt, analyse(belt).view.onsets_s, per_min, 0.5 if per_min > 30 else 1)
    errors = np.abs(rates_read(changed)[60 : 60 + round(lasting_s)] / per_min - 1)
    late = errors[len(errors) // 2 :]
    return float(np.mean(late <= 0.1)), float(np.mean(late > 0.1)), float(np.append(errors <= 0.1, True).argmax())


def measure_rates(data: Path, section: Section) -> None:
    section.say(
        f"""The breaths of {len(_BELTS)} real belts, one of them clipped, are stretched or squeezed. After a minute they
        jump to the stated rate, for a minute or ten breaths. Above 30 a minute they also fall to half their depth. A
        heartbeat's ripple is added. The rate that is shown is judged over the second half of that time, and is right
        within 10%. Target: wrong for at most 5% of the time."""
    )
    rows = []
    for per_min in RATES_PER_MIN:
        right, wrong, waits_s = np.array(on_all_cores(_follow, [(data, name, per_min) for name in _BELTS])).T
        mistaken = section.judged(percent(wrong.mean(), 0), wrong.mean() <= 0.05)
        rows.append([per_min, percent(right.mean(), 0), mistaken, f"{np.median(waits_s):.0f} s"])
    section.table(["Breaths a minute", "Right", "Wrong", "Median wait after the jump"], rows)


def with_arrhythmia(ecg: Signal, onsets_s: FloatArray, swing: float) -> tuple[Signal, Signal]:
    """Return a belt with these onsets, and the ECG with its own intervals moved by ± the share `swing` to follow it."""
    own_s, times_s = detect_beats(ecg.values, ecg.rate_hz), np.arange(round(25 * onsets_s[-1])) / 25
    belt = -np.cos(math.tau * np.interp(times_s, onsets_s, np.arange(len(onsets_s))))
    beats_s = [0.5]
    for interval_s in np.diff(own_s)[:-6].clip(max=2):
        beats_s.append(beats_s[-1] + interval_s * (1 - swing * np.interp(beats_s[-1], times_s, belt)))
    noise = 0.02 * np.random.default_rng(0).standard_normal(len(belt))
    return Signal(belt + noise, 25), respaced(ecg, own_s, np.array(beats_s))


def slow_run(data: Path, name: str, seed: int, spread: float, swing: float) -> Run:
    ecg = real_person(data, name).ecg.cut(700 * seed, 920)
    return analyse(*with_arrhythmia(ecg, beat_times([(_SLOW_PER_MIN, 900)], spread, seed), swing))


def _slow_share(data: Path, name: str, seed: int, spread: float, swing: float) -> float:
    windows = slow_run(data, name, seed, spread, swing).synchrony[HRV_PAIR]
    return float(np.mean([one.p_value <= 0.05 for one in windows.values()]))


def measure_slow(data: Path, section: Section) -> None:
    section.say(
        f"""Ten stretches of 15 minutes of two real hearts (`f1o01m`, `f1o08m`) keep their own variability. Sinus
        arrhythmia at {_SLOW_PER_MIN} breaths a minute is added to their intervals. The table gives the share of all
        windows of `{HRV_PAIR}` with p ≤ 0.05. Targets: at least 60% with a swing of ±{_SWING:.0%} or more, and at most
        8% with none. At this rate a healthy young heart swings by about ±10%."""
    )
    rows = []
    for title, spread in (("Like a metronome", 0.0), ("Lengths within ±5%", 0.05), ("Lengths within ±20%", 0.2)):
        rows.append([title])
        for swing in (0, _SWING / 2, _SWING, 0.1):
            jobs = [(data, name, seed, spread, swing) for name in _HEARTS for seed in range(5)]
            share = float(np.mean(on_all_cores(_slow_share, jobs)))
            rows[-1].append(section.judged(percent(share), share >= 0.6 or swing < _SWING if swing else share <= 0.08))
    section.table(["Breathing", "No swing", f"±{_SWING / 2:.0%}", f"±{_SWING:.0%}", "±10%"], rows)


def _blocks(resp: Signal, ecg: Signal, starts_s: range) -> list[dict[str, BlockGamma]]:
    whole = WholeRecording(replace(analyse(resp, ecg, settings=VERDICT_ONLY).view, settings=LIVE))
    found = [block_gammas(whole, [(start_s, start_s + _STEP_S)]) for start_s in starts_s]
    return [{pair: one for pair, one in block.items() if isinstance(one, BlockGamma)} for block in found]


def stepped(data: Path, name: str, seed: int, swing: float) -> list[dict[str, BlockGamma]]:
    stages = [stage for per_min in STEPS_PER_MIN for stage in ((14.0, _REST_S), (per_min, _STEP_S))]
    ecg, period_s = real_person(data, name).ecg.cut(700 * seed, 940), _REST_S + _STEP_S
    signals = with_arrhythmia(ecg, beat_times([*stages, (14, 10)], 0.03, seed), swing)
    return _blocks(*signals, range(_REST_S, len(STEPS_PER_MIN) * period_s, period_s))


def _real_blocks(data: Path, breather: str, other: str) -> list[dict[str, BlockGamma]]:
    resp, ecg = real_person(data, breather).resp.cut(0, 900), real_person(data, other).ecg.cut(0, 900)
    return _blocks(resp, ecg, range(10, round(min(resp.duration_s, ecg.duration_s)) - _STEP_S, _STEP_S))


def measure_blocks(data: Path, section: Section) -> None:
    section.say(
        f"""Blocks of {_STEP_S} s. "Steps" are at {STEPS_PER_MIN[0]} to {STEPS_PER_MIN[-1]} a minute, with a minute's
        rest between them, over the same real hearts. "Real" cuts the resting and `paced` recordings into blocks, with
        their own ECG or that of a `bedside` patient. Target: p ≤ 0.05 in at most 8% of blocks where there is no tie."""
    )
    names = marked_records(data)
    healthy, patients = [*RESTING, *(one for one in names if one.startswith("paced"))], names[:14]
    steps = {
        swing: on_all_cores(stepped, [(data, name, seed, swing) for name in _HEARTS for seed in range(5)])
        for swing in (0, _SWING)
    }
    swaps = [(data, a, b) for at, a in enumerate(healthy) for b in patients[at % 4 :: 4]]
    rows = []
    for title, tied, runs in (
        (f"Steps, with a swing of ±{_SWING:.0%}", True, steps[_SWING]),
        ("Steps, with no swing", False, steps[0]),
        ("Real, own heart", True, on_all_cores(_real_blocks, [(data, name, name) for name in healthy])),
        ("Real, another's heart", False, on_all_cores(_real_blocks, swaps)),
    ):
        blocks = [block for run in runs for block in run]
        rows.append([title, str(len(blocks)), percent(float(np.mean([HRV_PAIR in one for one in blocks])), 0)])
        for pair in (HRV_PAIR, HEARTBEAT_PAIR):
            share = float(np.mean([one[pair].p_value <= 0.05 for one in blocks if pair in one]))
            rows[-1].append(section.judged(percent(share), tied or share <= 0.08))
    section.table(["Blocks", "Number", "With a γ", f"p ≤ 0.05, `{HRV_PAIR}`", f"`{HEARTBEAT_PAIR}`"], rows)
