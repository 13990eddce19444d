"""Two channels of a recording, made ready for the pairwise measures."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from breathsync.dsp import peak_intervals
from breathsync.dsp.arrays import FloatArray, true_runs
from breathsync.dsp.breath_sensors import BELT, sensor_of
from breathsync.dsp.breathing.breath_clearness import breathing_share
from breathsync.dsp.breathing.breath_lane import BREATHING
from breathsync.dsp.direction.granger import predict_along, timing_doubt
from breathsync.dsp.eeg import band_amplitudes
from breathsync.dsp.eeg_bands import edges_hz, is_held
from breathsync.dsp.engine.pipeline import Pipeline
from breathsync.dsp.heart.beats import LOWEST_RATE_HZ
from breathsync.dsp.kinds import ECG, EEG, KINDS, RESP, RR
from breathsync.dsp.pairwise.pair_measures import LEAST_CYCLES, LEAST_SAMPLES, PairInput, longest_run
from breathsync.dsp.phase.breathing import band_holding, momentary_rate_hz
from breathsync.dsp.phase.offline import strongest_hz
from breathsync.dsp.settings import SLOW_HZ, AnalysisSettings
from breathsync.dsp.signals.holes import bridged
from breathsync.dsp.signals.intervals import interpolate
from breathsync.dsp.stages.corrections import BEAT, Corrections
from breathsync.dsp.whole.slow_grid import SlowGrid
from breathsync.stream.core.errors import InputError, setting
from breathsync.stream.formats.opening import may_need_rate, open_recording
from breathsync.stream.recording.channels import Trace, read_channels
from breathsync.stream.settings.channel_selection import ChannelSelection

_SEARCHED_HZ = (0.05, 5.0)
_SAMPLES_A_CYCLE = 10  # At the band's upper edge.
_FASTEST_BREATHING_HZ = 2.0
_FLAT_CYCLES = 3
_LEAST_SINUS_S = 90
_LONGEST_BRIDGE = 10  # Usual intervals.
_FASTEST_HUMAN_HZ = 0.7


@dataclass(frozen=True)
class Rhythm:
    """A channel as it is, or as the intervals between its events."""

    name: str
    trace: Trace
    events_s: FloatArray | None = None
    is_amplitude: bool = False
    breaths_s: FloatArray | None = None
    """The inhale onsets, if it is a person's breathing."""
    bad_s: tuple[tuple[float, float], ...] = ()
    """The stretches that a session would leave out, and that are too long to fill."""

    def on_grid(self, grid_hz: float, end_s: float) -> FloatArray:
        if self.events_s is None:
            return self.trace.on_grid(grid_hz, end_s)
        times_s, knots_s = np.arange(int(end_s * grid_hz)) / grid_hz, self.trace.times_s
        series = interpolate(knots_s, self.trace.values, times_s)
        bounded_s = np.concatenate(([-1e9], knots_s, [1e9]))
        bridged_s = np.diff(bounded_s)[bounded_s.searchsorted(times_s, side="right") - 1]
        return np.where(bridged_s <= _LONGEST_BRIDGE / self.trace.rate_hz, series, np.nan)


def _analysed(trace: Trace, role: str, **setup: Any) -> SlowGrid:
    """Put one channel through a session's own detectors and checks of quality."""
    end_s = max(float(trace.times_s[-1]), 1.0)
    pipeline = Pipeline(
        AnalysisSettings(kept_s=max(AnalysisSettings.kept_s, math.ceil(end_s) + 60)), (), has_viewers=False
    )
    pipeline.corrector.corrections = Corrections({(BEAT, trace.label): trace.beat_edits})
    pipeline.add(role, [trace.label], **setup).feed(trace.times_s, trace.values[:, None], trace.rate_hz)
    pipeline.finish(pipeline.advance(end_s))
    return SlowGrid(pipeline.view(), 0)


def as_rhythm(trace: Trace, kind: str) -> Rhythm:
    """`kind` is `wave`, `beats`, `peaks`, `systolic`, or `auto`, which takes beats for an ECG and else the wave."""
    if kind in KINDS.beat_values:
        return _beats(trace, KINDS.beat_values[kind].name, channel=kind)
    if trace.role == RR or (kind == "beats" and trace.role in KINDS.standing_by):
        return _beats(trace, trace.role)
    if kind == "peaks":
        return _peaks(trace)
    if kind == "wave" or (kind == "auto" and trace.role != ECG):
        return _breathing(trace) if trace.role == RESP else Rhythm(trace.label, trace)
    if trace.rate_hz < LOWEST_RATE_HZ:
        raise InputError(
            f'"{trace.label}" has {trace.rate_hz:.3g} samples a second, too few for beats. Take it as a wave.'
        )
    return _beats(trace, ECG)


def _beats(trace: Trace, role: str, *, channel: str = "") -> Rhythm:
    """Return the intervals, or the value that `channel` has for each beat."""
    grid = _analysed(trace, role)
    if grid.is_mostly_not_sinus() and grid.intervals[:, 1].sum() < _LEAST_SINUS_S:
        raise InputError(
            f'"{trace.label}" is not sinus rhythm, so its intervals cannot show how the heart follows another signal.'
        )
    knots = grid.knots(channel) if channel else grid.intervals
    what = channel or ("pulse intervals" if role in KINDS.standing_by else "intervals")
    series = _by_event(trace, knots, grid.intervals[:, 1], "beats")
    holes = np.flatnonzero(np.diff(knots[:, 0]) > _LONGEST_BRIDGE / series.rate_hz)
    bad_s = tuple(zip(knots[holes, 0].tolist(), knots[holes + 1, 0].tolist(), strict=True))
    return Rhythm(f"{trace.label} {what}", series, grid.view.beats_s, bad_s=bad_s)


def _peaks(trace: Trace) -> Rhythm:
    wave = trace.on_grid(trace.rate_hz, trace.times_s[-1])
    try:
        events_s, intervals_s = peak_intervals(np.nan_to_num(wave, nan=np.nanmedian(wave)), trace.rate_hz)
    except ValueError:
        events_s = intervals_s = np.empty(0)
    missing = np.cumsum(np.isnan(wave))[np.clip((events_s * trace.rate_hz).astype(int), 0, len(wave) - 1)]
    knots = np.column_stack((events_s, intervals_s))[np.diff(missing, prepend=missing[:1]) == 0]
    return Rhythm(f"{trace.label} intervals", _by_event(trace, knots, knots[:, 1], "peaks"), events_s)


def _by_event(trace: Trace, knots: FloatArray, intervals_s: FloatArray, events: str) -> Trace:
    """`knots` has rows of an event's time and its value."""
    if len(knots) < 20:
        cure = "The recording is too short" if trace.times_s[-1] - trace.times_s[0] < 60 else "Check the channel"
        raise InputError(f'"{trace.label}" has too few {events}. {cure}.')
    (times_s, values), timing = knots.T.copy(), replace(trace.timing, intervals=True)
    return Trace(trace.label, None, times_s, values, 1 / float(np.median(intervals_s)), timing)


def _breathing(trace: Trace) -> Rhythm:
    """Fill its short faults and blank its long ones, as a session does. That is for people, and not for animals."""
    rhythm, end_s = Rhythm(trace.label, trace), float(trace.times_s[-1])
    if _centre_hz(rhythm, end_s, trace.rate_hz / 2) > _FASTEST_HUMAN_HZ:
        return rhythm
    # The trace is already upright and on time.
    grid = _analysed(trace, RESP, sensor=replace(sensor_of(trace.label) or BELT, falls=False, lag_s=0.0))
    if not np.isfinite(grid.wave).any():
        return rhythm
    filled = np.interp(trace.times_s, grid.times_s, grid.wave)
    mended = replace(trace, values=np.where(grid.clear(BREATHING, trace.times_s), trace.values, filled))
    holes = [(first, end) for first, end in true_runs(np.isnan(grid.wave)).tolist() if first and end < len(grid.wave)]
    bad_s = tuple((grid.times_s.item(first - 1), grid.times_s.item(end)) for first, end in holes)
    return Rhythm(trace.label, mended, breaths_s=grid.onsets_s, bad_s=bad_s)


def as_amplitude(trace: Trace, band: str) -> Rhythm:
    """Return how one band of the channel waxes and wanes."""
    if not is_held(edges_hz(band)[1], trace.rate_hz):
        raise InputError(
            f'"{trace.label}" has {trace.rate_hz:.4g} samples a second, too few for {band}. Choose a lower band.'
        )
    values = band_amplitudes.amplitude_series(trace.on_grid(band_amplitudes.GRID_HZ, trace.times_s[-1]), edges_hz(band))
    if trace.role == EEG:
        # A session takes the heartbeat out, and keeps the band level through blinks and muscle.
        grid = _analysed(trace, EEG, bands=[band], rate_hz=trace.rate_hz)
        cleaned = np.interp(np.arange(len(values)) / SLOW_HZ, grid.times_s, grid.filled(f"{band}:{trace.label}"))
        values = np.where(np.isnan(values), np.nan, cleaned)
    amplitude = Trace(trace.label, None, np.arange(len(values)) / SLOW_HZ, values, SLOW_HZ, trace.timing)
    return Rhythm(f"{trace.label} {band} amplitude", amplitude, is_amplitude=True)


def _refuse_fast_band(rhythms: list[Rhythm], band_hz: tuple[float, float]) -> None:
    """A band is applied to both sides, and would leave nothing of breathing or of an amplitude."""
    for rhythm, other_side in zip(rhythms, "yx", strict=True):
        trace = rhythm.trace
        if band_hz[0] < _FASTEST_BREATHING_HZ or rhythm.events_s is not None:
            continue
        if trace.role == RESP or (
            trace.role is None and breathing_share(trace.on_grid(SLOW_HZ, trace.times_s[-1])) > 0.5
        ):
            raise InputError(
                f'--band filters both channels, and "{rhythm.name}" is a slow rhythm with nothing at {band_hz[0]:g} to '
                f"{band_hz[1]:g} Hz. To ask whether that band of the other channel waxes and wanes with it, give "
                f"--{other_side}-amplitude {band_hz[0]:g},{band_hz[1]:g} in place of --band."
            )


def _centre_hz(rhythm: Rhythm, end_s: float, highest_hz: float) -> float:
    """Return the frequency of its strongest rhythm."""
    searched_hz = max(_SEARCHED_HZ[0], 4 / end_s), min(_SEARCHED_HZ[1], 0.9 * highest_hz)
    series = rhythm.on_grid(4 * searched_hz[1], end_s)
    series = series[longest_run(np.isfinite(series))]
    if len(series) < 16 or searched_hz[0] >= searched_hz[1]:
        raise InputError(f'"{rhythm.name}" is too short or too slowly sampled to have a rhythm. Check the channel.')
    return strongest_hz(series, 4 * searched_hz[1], searched_hz)


def choose_band(rhythms: list[Rhythm], end_s: float, band_hz: tuple[float, float] | None) -> tuple[float, float]:
    """Check the band, or take an octave either side of the first wave's breathing rate or strongest rhythm."""
    highest_hz = min(rhythm.trace.rate_hz for rhythm in rhythms) / 2
    if band_hz is None:
        lead = min(rhythms, key=lambda rhythm: (rhythm.events_s is not None, rhythm.is_amplitude))
        if lead.breaths_s is not None and len(lead.breaths_s) > LEAST_CYCLES:
            # A pause or a sigh can outweigh the breaths in a spectrum.
            low_hz, high_hz = band_holding(momentary_rate_hz(np.arange(end_s), lead.breaths_s))
        else:
            centre_hz = _centre_hz(lead, end_s, highest_hz)
            low_hz, high_hz = centre_hz / 2, 2 * centre_hz
        return low_hz, min(high_hz, highest_hz)
    _refuse_fast_band(rhythms, band_hz)
    if math.sqrt(band_hz[0] * band_hz[1]) >= highest_hz:
        slowest = min(rhythms, key=lambda rhythm: rhythm.trace.rate_hz)
        raise InputError(
            f'"{slowest.name}" has {2 * highest_hz:.3g} values a second, '
            f"so it holds nothing above {highest_hz:.3g} Hz. "
            "Choose a lower --band."
        )
    return band_hz


def _usable(rhythm: Rhythm, series: FloatArray, flat_samples: int) -> np.ndarray:
    known = np.isfinite(series)
    level = np.nan_to_num(series)
    spread = ndimage.maximum_filter1d(level, flat_samples) - ndimage.minimum_filter1d(level, flat_samples)
    # Rounding leaves even perfectly regular events some jitter.
    floor = 1e-9 * np.abs(level) + (0 if rhythm.events_s is None else 1e-4 * level)
    return known & ~ndimage.maximum_filter1d(spread <= floor, flat_samples)


def longest_sound_s(traces: list[Trace], rhythms: list[Rhythm], start_s: float, end_s: float) -> tuple[float, float]:
    """Return the longest part of this stretch that is bad, or marked as bad, in neither channel."""
    marked_s = [span_s for trace in traces for span_s in trace.marked_s]
    free_s = []
    for first_s, last_s in sorted([*marked_s, *(span_s for rhythm in rhythms for span_s in rhythm.bad_s)]):
        free_s.append((start_s, min(first_s, end_s)))
        start_s = max(start_s, last_s)
    return max([*free_s, (min(start_s, end_s), end_s)], key=lambda span_s: span_s[1] - span_s[0])


def prepare_pair(
    rhythms: list[Rhythm], band_hz: tuple[float, float], span_s: tuple[float, float], stranger: Trace | None
) -> PairInput:
    """Refuse a stretch that is too short, flat or holed. Only its ends may be missing."""
    grid_hz, centre_hz = _SAMPLES_A_CYCLE * band_hz[1], math.sqrt(band_hz[0] * band_hz[1])
    first = math.ceil(span_s[0] * grid_hz)
    series = [rhythm.on_grid(grid_hz, span_s[1])[first:] for rhythm in rhythms]
    least_s = max(LEAST_CYCLES / centre_hz, LEAST_SAMPLES / grid_hz)
    short = f"A rhythm at {centre_hz:.3g} Hz needs {least_s:.0f} s or more"
    if len(series[0]) < least_s * grid_hz:
        raise InputError(
            f"{short}, but the stretch has {span_s[1] - span_s[0]:.0f} s. Give a longer one, or a higher --band."
        )
    usable = [_usable(*both, round(_FLAT_CYCLES * grid_hz / centre_hz)) for both in zip(rhythms, series, strict=True)]
    run = longest_run(usable[0] & usable[1])
    start_s, end_s = (first + run.start) / grid_hz, (first + run.stop) / grid_hz
    for rhythm, good in zip(rhythms, usable, strict=True):
        if not good.any():
            raise InputError(f'"{rhythm.name}" is constant or missing throughout. Choose another channel.')
        if len(holes := np.flatnonzero(~good[good.argmax() : len(good) - good[::-1].argmax()])):
            cure = f"The longest whole stretch is --during {math.ceil(start_s)}:{math.floor(end_s)}."
            faults = "flat" if rhythm.breaths_s is None else "noisy, flat"
            faults = faults if rhythm.events_s is None else "not sinus, noisy, flat"
            raise InputError(
                f'"{rhythm.name}" is missing, {faults} or marked bad at '
                f"{(first + good.argmax() + holes[0]) / grid_hz:.0f} s, and nothing is computed across a gap. "
                f"{cure if end_s - start_s >= least_s else short + ', and no stretch is whole.'}"
            )
    if end_s - start_s < least_s:
        raise InputError(
            f"{short}, but both channels have signal for only {end_s - start_s:.0f} s. Give a longer stretch."
        )
    # Slow rhythms are tested at the live measure's rate, so that both reach the same conclusion.
    fine_hz = SLOW_HZ if grid_hz <= 2.5 * SLOW_HZ else grid_hz
    x, y = (rhythm.on_grid(fine_hz, end_s)[math.ceil(start_s * fine_hz) :] for rhythm in rhythms)
    doubt = timing_doubt(rhythms[0].trace.timing, rhythms[1].trace.timing, fine_hz)
    events = [rhythm.events_s for rhythm in rhythms if rhythm.events_s is not None]
    amplitudes = [side for side, rhythm in enumerate(rhythms) if rhythm.is_amplitude]
    return PairInput(
        names=(rhythms[0].name, rhythms[1].name),
        x=series[0][run],
        y=series[1][run],
        rate_hz=grid_hz,
        start_s=start_s,
        band_hz=band_hz,
        predictions=predict_along(bridged(x), bridged(y), np.isfinite(x + y), doubt),
        events_s=events[0] if len(events) == 1 else None,
        events_in_x=rhythms[0].events_s is not None,
        amplitude=amplitudes[0] if len(amplitudes) == 1 else None,
        stranger=stranger_wave(stranger, grid_hz) if stranger else None,
    )


def read_stranger(path: Path, rate_hz: float | None, encoding: str | None) -> Trace:
    """Return another person's breathing, for the swapped-person control."""
    selection = ChannelSelection(**dict.fromkeys({*KINDS} - {RESP}, "none"))
    recording = open_recording(path, rate_hz if may_need_rate(path) else None, selection=selection, encoding=encoding)
    opened, index = next(
        (stream, at) for stream in recording.streams.values() for at, role in stream.roles.items() if role == RESP
    )
    trace = read_channels(recording, [f"{opened.header.name}/{opened.header.channels[index].label}"])[0][0]
    stranger_wave(trace, 5.0)
    return trace


def stranger_wave(trace: Trace, grid_hz: float) -> FloatArray:
    wave = trace.on_grid(grid_hz, trace.times_s[-1])
    wave = wave[longest_run(np.isfinite(wave))]
    if len(wave) < 120 * grid_hz or np.ptp(wave) <= 1e-9 * abs(wave[0]):
        raise InputError(
            f'The control\'s "{trace.label}" has under two minutes of breathing. Choose another {setting("control")}.'
        )
    return wave
