"""Late samples against lost ones, on real straps and on simulated links."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.signals.quality import Fault
from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.formats.opening import open_recording
from breathsync.stream.settings.channel_selection import ChannelSelection
from breathsync.stream.settings.recorded import RecordedSettings
from breathsync.stream.timing.dejitter import Dejitter
from validation.section import Section, on_all_cores, percent

DECLARED_HZ, TRUE_HZ, PACKET = 130.0, 130.1, 73
PACKET_S = PACKET / TRUE_HZ
STAMPINGS = ("one stamp", "counted back", "counted forward")

_RUNS, _RUN_S, _LOSSES, _LOSS_RUN_S, _FOUND_WITHIN_S = 6, 600, 24, 150, 60
_STRAPS = {"formats/strap_labrecorder.xdf": (165, 111.3), "faults/xdf_wandering_delay.xdf": (188, 72.0)}
"""Beats, and the heart rate a minute."""


def _walk(random: np.random.Generator, count: int, step_s: float) -> FloatArray:
    delays_s, delay_s = np.empty(count), random.uniform(0, 1)
    for at, change_s in enumerate(random.normal(0, step_s, count)):
        delays_s[at] = delay_s = min(max(delay_s + change_s, 0.0), 1.0)
    return delays_s


def _backlogs(random: np.random.Generator, count: int, every_s: float, sizes_s: FloatArray, drain: float) -> FloatArray:
    """Return delays that jump to one of `sizes_s` now and then, and fall by `drain` seconds a second."""
    jumps_s = np.where(random.random(count) < PACKET_S / every_s, random.choice(sizes_s, count), 0.0)
    drained_s = drain * PACKET_S * np.arange(count)
    return np.maximum.accumulate(jumps_s + drained_s) - drained_s + random.uniform(0, 0.02, count)


LINKS: dict[str, Callable[[np.random.Generator, int], FloatArray]] = {
    "steady, 50 ms of jitter": lambda random, count: random.uniform(0, 0.05, count),
    "sawtooth of 0.2 s": lambda random, count: (random.random() - 0.025 * np.arange(count)) % 0.2,
    "jitter of 0.3 s": lambda random, count: random.uniform(0, 0.3, count),
    "jitter of 1 s": lambda random, count: random.uniform(0, 1, count),
    "slow random walk within 1 s": lambda random, count: _walk(random, count, 0.05),
    "fast random walk within 1 s": lambda random, count: _walk(random, count, 0.17),
    "backlogs of up to 1.5 s that drain slowly": lambda random, count: _backlogs(
        random, count, 40, np.linspace(0.3, 1.5), 0.04
    ),
    "stalls of 1 to 4 s": lambda random, count: _backlogs(random, count, 40, np.linspace(1, 4), 0.98),
    "one stamp in 30 steps back": lambda random, count: (
        0.6 + random.uniform(0, 0.02, count) - (random.random(count) < 1 / 30) * random.uniform(0.1, 0.6, count)
    ),
}
"""Each gives the delays, in seconds, of so many packets."""


def packets(link: str, stamping: str, duration_s: float, seed: int) -> tuple[FloatArray, FloatArray]:
    """Return a strap's true sample times and its stamps, with a row for each packet."""
    count = round(duration_s / PACKET_S)
    true_s = np.arange(count * PACKET).reshape(count, PACKET) / TRUE_HZ
    stamps = true_s[:, -1:] + LINKS[link](np.random.default_rng(seed), count)[:, None]
    counted_s = np.arange(PACKET) / DECLARED_HZ
    return true_s, stamps + (1e-4 * counted_s, counted_s - counted_s[-1], counted_s)[STAMPINGS.index(stamping)]


def place(stamps: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return each sample's time, and the indices of the samples that follow a gap."""
    dejitter, times_s = Dejitter(DECLARED_HZ), np.full(stamps.size, np.nan)
    pieces = dejitter.process(stamps.ravel(), np.arange(stamps.size)) + dejitter.flush()
    for piece in pieces:
        times_s[piece.values] = piece.times
    return times_s, np.array([piece.values[0] for piece in pieces[1:] if piece.starts_segment])


def _try_link(link: str) -> tuple[float, float, float, float]:
    """Return false gaps an hour, the error of a second, and the shares of losses found in their place and at all."""
    false, errors_s, in_place, found = 0, [], 0, 0
    for seed in range(_RUNS):
        true_s, stamps = packets(link, STAMPINGS[seed % 3], _RUN_S, seed)
        times_s, gaps = place(stamps)
        false += len(gaps)
        errors_s.append(np.abs(np.diff((times_s - true_s.ravel())[:: round(TRUE_HZ)])))
    for seed in range(_LOSSES):
        stamps = packets(link, STAMPINGS[seed % 3], _LOSS_RUN_S, _RUNS + seed)[1]
        lost = len(stamps) // 3 + 2 * seed
        after_s = (place(np.delete(stamps, lost, axis=0))[1] - lost * PACKET) / TRUE_HZ
        in_place += 0 in after_s
        found += bool(((after_s > -2) & (after_s < _FOUND_WITHIN_S)).any())
    error_s = float(np.nanpercentile(np.concatenate(errors_s), 99))
    return false * 3600 / (_RUNS * _RUN_S), error_s, in_place / _LOSSES, found / _LOSSES


def _try_strap(path: Path) -> tuple[int, float, int]:
    """Return the beats, the mean heart rate and the gaps."""
    recording = open_recording(path, None)
    recording.assign_roles(ChannelSelection())
    analysis = Analysis(
        AnalysisSettings(), recording.origin, recorded=RecordedSettings(no_resp=True), has_viewers=False
    )
    steps = [step for event in recording.events() if (step := analysis.process(event))] + analysis.finish()
    beats_s = [beat_s for step in steps for beat_s in step.beats_s]
    gaps = [bad for step in steps for bad in step.bad_stretches if bad.fault is Fault.GAP]
    inside = sum(beats_s[0] < bad.start_s and bad.end_s < beats_s[-1] for bad in gaps)
    return len(beats_s), 60 / float(np.diff(beats_s).mean()), inside


def measure(data: Path, section: Section) -> None:
    section.say(
        """Two recordings of a strap whose delay wanders, with no sample lost: a real one during exercise, and a made
        one. The right values are in brackets. Targets: no gap, the beats within 1, and the rate within 0.5."""
    )
    rows = []
    for name, (beats, rate_bpm) in _STRAPS.items():
        found, found_bpm, gaps = _try_strap(data / name)
        rows.append(
            [
                f"`{Path(name).name}`",
                section.judged(f"{found} ({beats})", abs(found - beats) <= 1),
                section.judged(f"{found_bpm:.1f} ({rate_bpm})", abs(found_bpm - rate_bpm) <= 0.5),
                section.judged(str(gaps), not gaps),
            ]
        )
    section.table(["Recording", "Beats", "Heart", "Gaps"], rows)
    section.say(
        f"""A simulated strap declares {DECLARED_HZ:g} Hz, runs at {TRUE_HZ:g} Hz and sends packets of {PACKET} samples.
        In turn, a packet's samples share its stamp, or are counted back or forward from it. Each link runs
        {_RUNS} times for {_RUN_S // 60} minutes with nothing lost, and {_LOSSES} times with one packet lost. The error
        is that of an interval of one second, at the 99th percentile. A loss that is found late leaves its gap up to
        {_FOUND_WITHIN_S} s after its place. The method was developed on these links. Targets: at most 2 false gaps an
        hour, and an error within 8 ms."""
    )
    rows = [
        [
            link.capitalize(),
            section.judged(f"{false:.0f}", false <= 2),
            section.judged(f"{1000 * error_s:.1f} ms", error_s <= 0.008),
            percent(in_place, 0),
            percent(found, 0),
        ]
        for link, (false, error_s, in_place, found) in zip(
            LINKS, on_all_cores(_try_link, [(link,) for link in LINKS]), strict=True
        )
    ]
    section.table(["Link", "False gaps an hour", "Error", "Losses found in place", "Found at all"], rows)
