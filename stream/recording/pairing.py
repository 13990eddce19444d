"""Two channels of a recording, made ready for the pairwise measures."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from breathsync.dsp import detect_beats, peak_intervals
from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.direction.granger import predict_along, timing_doubt
from breathsync.dsp.eeg_bands import edges_hz, is_held
from breathsync.dsp.kinds import ECG, EEG, KINDS, PRESSURE, PULSE, RESP, RR
from breathsync.dsp.pairwise.pair_measures import LEAST_CYCLES, LEAST_SAMPLES, PairInput, longest_run
from breathsync.dsp.phase.breathing import band_holding, momentary_rate_hz
from breathsync.dsp.phase.offline import strongest_hz
from breathsync.dsp.pipeline.pipeline import Pipeline
from breathsync.dsp.settings import SLOW_HZ, AnalysisSettings
from breathsync.dsp.signals import band_amplitudes, breath_tracker, pulses
from breathsync.dsp.signals.beats import LOWEST_RATE_HZ
from breathsync.dsp.signals.breaths import BreathDetector
from breathsync.dsp.signals.clearness import breathing_share
from breathsync.dsp.signals.holes import bridged, levelled
from breathsync.dsp.signals.intervals import LONGEST_S, IntervalCleaner, interpolate
from breathsync.dsp.signals.pacing_spikes import paced_beats
from breathsync.dsp.signals.qrs_filters import GRID_HZ
from breathsync.dsp.signals.sinus import not_sinus
from breathsync.stream.core.errors import InputError, setting
from breathsync.stream.formats.opening import may_need_rate, open_recording
from breathsync.stream.recording.channels import Trace, read_channels
from breathsync.stream.roles.selection import ChannelSelection

_SEARCHED_HZ = (0.05, 5.0)
_SAMPLES_A_CYCLE = 10  # At the band's upper edge.
_FASTEST_BREATHING_HZ = 2.0
_MOST_OUTSIDE = 0.05  # Of the time.
_FLAT_CYCLES = 3
_LEAST_SINUS_S = 90
_LONGEST_BRIDGE = 10  # Usual intervals.


@dataclass(frozen=True)
class Rhythm:
    """A channel as it is, or as the intervals between its events."""

    name: str
    trace: Trace
    events_s: FloatArray | None = None
    is_amplitude: bool = False

    def on_grid(self, grid_hz: float, end_s: float) -> FloatArray:
        if self.events_s is None:
            return self.trace.on_grid(grid_hz, end_s)
        times_s, knots_s = np.arange(int(end_s * grid_hz)) / grid_hz, self.trace.times_s
        series = interpolate(knots_s, self.trace.values, times_s)
        bounded_s = np.concatenate(([-1e9], knots_s, [1e9]))
        bridged_s = np.diff(bounded_s)[bounded_s.searchsorted(times_s, side="right") - 1]
        return np.where(bridged_s <= _LONGEST_BRIDGE / self.trace.rate_hz, series, np.nan)


def _holed(times_s: FloatArray, grid: FloatArray, grid_hz: float) -> np.ndarray:
    """Say which of the intervals that end at these times span a gap. The first is taken to span none."""
    missing = np.cumsum(np.isnan(grid))[np.clip((times_s * grid_hz).astype(int), 0, len(grid) - 1)]
    return np.diff(missing, prepend=missing[:1]) > 0


def _normal_intervals(trace: Trace, beats_s: FloatArray, paced: np.ndarray | None = None) -> FloatArray:
    """Return rows of a closing beat and its interval, without the ectopic ones and those that are not sinus."""
    intervals_s = np.diff(beats_s, prepend=np.nan)
    left_out = not_sinus(beats_s, np.where(intervals_s <= LONGEST_S, intervals_s, np.nan), paced)
    knots = np.array(IntervalCleaner().process(beats_s)).reshape(-1, 2)
    knots = knots[~np.isin(knots[:, 0], beats_s[left_out])]
    if left_out.sum() > len(beats_s) / 2 and knots[:, 1].sum() < _LEAST_SINUS_S:
        raise InputError(
            f'"{trace.label}" is not sinus rhythm, so its intervals cannot show how the heart follows another signal.'
        )
    return knots


def as_rhythm(trace: Trace, kind: str) -> Rhythm:
    """`kind` is `wave`, `beats`, `peaks`, `systolic`, or `auto`, which takes beats for an ECG and else the wave."""
    if kind == "systolic" or (kind == "beats" and trace.role in (PULSE, PRESSURE)):
        return _pulses(trace, systolic=kind == "systolic")
    if trace.role == RR:
        knots = _normal_intervals(trace, beats_s := trace.beat_edits.applied(trace.times_s))
        return _intervals(trace, knots[~np.isin(knots[:, 0], trace.times_s[~(trace.values > 0)])], beats_s, "beats")
    if kind == "wave" or (kind == "auto" and trace.role != ECG):
        return Rhythm(trace.label, trace)
    if kind != "peaks" and trace.rate_hz < LOWEST_RATE_HZ:
        raise InputError(
            f'"{trace.label}" has {trace.rate_hz:.3g} samples a second, too few for beats. Take it as a wave.'
        )
    grid_hz = trace.rate_hz if kind == "peaks" else GRID_HZ
    grid = trace.on_grid(grid_hz, trace.times_s[-1])
    if kind == "peaks":
        try:
            events_s, intervals_s = peak_intervals(np.nan_to_num(grid, nan=np.nanmedian(grid)), grid_hz)
        except ValueError:
            events_s = intervals_s = np.empty(0)
        knots = np.column_stack((events_s, intervals_s))
    else:
        events_s = trace.beat_edits.applied(detect_beats(grid, grid_hz))
        knots = _normal_intervals(trace, events_s, paced_beats(grid, np.rint(events_s * grid_hz).astype(int)))
    whole = knots[~_holed(knots[:, 0], grid, grid_hz)] if len(knots) else knots
    return _intervals(trace, whole, events_s, "peaks" if kind == "peaks" else "beats")


def _pulses(trace: Trace, *, systolic: bool) -> Rhythm:
    grid = trace.on_grid(pulses.GRID_HZ, trace.times_s[-1])
    found = pulses.find_pulses(grid, pulses.GRID_HZ, either_way_up=not systolic and trace.role == PULSE)
    kept = [one for one in found if not trace.beat_edits.replacing(one.time_s)]
    added = [(time_s, pulses.Clarity.CLEAR, math.nan, math.nan, 0.0) for time_s in trace.beat_edits.added_s]
    beats_s, clarity, peaks, _, _ = np.array(sorted([*kept, *added]), dtype=float).reshape(-1, 5).T
    knots = _normal_intervals(trace, beats_s)
    at, clear = beats_s.searchsorted(knots[:, 0]), clarity == pulses.Clarity.CLEAR
    normal = clear[at] & clear[at - 1] & ~_holed(beats_s, grid, pulses.GRID_HZ)[at]
    normal &= np.isfinite(peaks[at]) | (not systolic)
    rhythm = _intervals(trace, knots[normal], beats_s, "beats")
    if not systolic:
        return replace(rhythm, name=f"{trace.label} pulse intervals")
    return replace(rhythm, name=f"{trace.label} systolic", trace=replace(rhythm.trace, values=peaks[at[normal]]))


def _without_artefacts(trace: Trace, band: str, samples: int) -> FloatArray:
    """Return an electrode's band as a session has it: less the heartbeat, and level through blinks and muscle."""
    end_s = math.ceil(trace.times_s[-1]) + 5
    pipeline = Pipeline(AnalysisSettings(kept_s=max(AnalysisSettings.kept_s, end_s + 60)), (), watched=False)
    lane = pipeline.add(EEG, [trace.label], bands=[band], rate_hz=trace.rate_hz)
    lane.feed(trace.times_s, trace.values[:, None], trace.rate_hz)
    pipeline.advance(end_s)
    series, times_s = lane.derived[0], np.arange(samples) / SLOW_HZ
    values = np.interp(times_s, *lane.traces()[series.channel].T)
    return levelled(np.where(series.bad(0, samples), np.nan, values))


def as_amplitude(trace: Trace, band: str) -> Rhythm:
    """Return how one band of the channel waxes and wanes."""
    if not is_held(edges_hz(band)[1], trace.rate_hz):
        raise InputError(
            f'"{trace.label}" has {trace.rate_hz:.4g} samples a second, too few for {band}. Choose a lower band.'
        )
    values = band_amplitudes.amplitude_series(trace.on_grid(band_amplitudes.GRID_HZ, trace.times_s[-1]), edges_hz(band))
    if trace.role == EEG:
        values = np.where(np.isnan(values), np.nan, _without_artefacts(trace, band, len(values)))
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


def _intervals(trace: Trace, knots: FloatArray, events_s: FloatArray, events: str) -> Rhythm:
    if len(knots) < 20:
        cure = "The recording is too short" if trace.times_s[-1] - trace.times_s[0] < 60 else "Check the channel"
        raise InputError(f'"{trace.label}" has too few {events}. {cure}.')
    intervals = Trace(
        trace.label,
        None,
        knots[:, 0].copy(),
        knots[:, 1].copy(),
        1 / float(np.median(knots[:, 1])),
        replace(trace.timing, intervals=True),
    )
    return Rhythm(f"{trace.label} intervals", intervals, events_s)


def _highest_hz(rhythms: list[Rhythm]) -> float:
    return min(one.trace.rate_hz for one in rhythms) / 2


def _holding_the_breaths(lead: Rhythm, end_s: float, band_hz: tuple[float, float]) -> tuple[float, float]:
    """Widen the band if a person's breathing often leaves it."""
    if lead.trace.role != RESP or lead.events_s is not None or band_hz[1] > _FASTEST_BREATHING_HZ:
        return band_hz
    onsets_s = BreathDetector(0).process(lead.on_grid(breath_tracker.GRID_HZ, end_s))
    rates_hz = momentary_rate_hz(np.arange(end_s), onsets_s)
    outside = (rates_hz < band_hz[0]) | (rates_hz > band_hz[1])
    return band_holding(band_hz, rates_hz) if outside.mean() > _MOST_OUTSIDE else band_hz


def choose_band(rhythms: list[Rhythm], end_s: float, band_hz: tuple[float, float] | None) -> tuple[float, float]:
    """Check the band, or take an octave either side of the strongest rhythm of the first wave."""
    highest_hz = _highest_hz(rhythms)
    if band_hz is None:
        lead = min(rhythms, key=lambda one: (one.events_s is not None, one.is_amplitude))
        searched_hz = max(_SEARCHED_HZ[0], 4 / end_s), min(_SEARCHED_HZ[1], 0.9 * highest_hz)
        series = lead.on_grid(4 * searched_hz[1], end_s)
        series = series[longest_run(np.isfinite(series))]
        if len(series) < 16 or searched_hz[0] >= searched_hz[1]:
            raise InputError(f'"{lead.name}" is too short or too slowly sampled to have a rhythm. Check the channel.')
        centre_hz = strongest_hz(series, 4 * searched_hz[1], searched_hz)
        low_hz, high_hz = _holding_the_breaths(lead, end_s, (centre_hz / 2, 2 * centre_hz))
        return low_hz, min(high_hz, highest_hz)
    _refuse_fast_band(rhythms, band_hz)
    if math.sqrt(band_hz[0] * band_hz[1]) >= highest_hz:
        slowest = min(rhythms, key=lambda one: one.trace.rate_hz)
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


def prepare_pair(
    rhythms: list[Rhythm], band_hz: tuple[float, float], span_s: tuple[float, float], stranger: Trace | None
) -> PairInput:
    """Refuse a stretch that is too short, flat or holed. Only its ends may be missing."""
    grid_hz, centre_hz = _SAMPLES_A_CYCLE * band_hz[1], math.sqrt(band_hz[0] * band_hz[1])
    first = math.ceil(span_s[0] * grid_hz)
    series = [one.on_grid(grid_hz, span_s[1])[first:] for one in rhythms]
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
            faults = "flat" if rhythm.events_s is None else "not sinus, flat"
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
    x, y = (one.on_grid(fine_hz, end_s)[math.ceil(start_s * fine_hz) :] for one in rhythms)
    doubt = timing_doubt(rhythms[0].trace.timing, rhythms[1].trace.timing, fine_hz)
    events = [one.events_s for one in rhythms if one.events_s is not None]
    amplitudes = [side for side, one in enumerate(rhythms) if one.is_amplitude]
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
        (one, at) for one in recording.streams.values() for at, role in one.roles.items() if role == RESP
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
