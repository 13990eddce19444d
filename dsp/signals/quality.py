"""Whether each channel's raw samples can be believed, judged once a second."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from numba import njit

from breathsync.dsp.arrays import FloatArray, IntArray


class Fault(IntEnum):
    """Why a stretch gives no number. Where two apply, the higher is the one named."""

    NONE = 0
    IRREGULAR = 1
    NOT_SINUS = 2
    """Up to here, the beats themselves are sound and give a heart rate."""
    NO_BEATS = 3
    NO_BREATHS = 4
    UNCLEAR = 5
    BLINK = 6
    MUSCLE = 7
    SPIKE = 8
    JOLT = 9
    GAP = 10
    FILLED = 11
    """A gap that the device has filled with one value. Its stream is not lost."""
    NOISY = 12
    DAMPED = 13
    CLIPPED = 14
    FLAT = 15
    MARKED = 16
    """The user has marked it as bad."""

    @property
    def text(self) -> str:
        return {"NONE": "good", "FILLED": "gap"}.get(self.name, self.name.lower().replace("_", " "))


def faults_text(seconds: Mapping[str, float]) -> str:
    """List faults by their time, the longest first."""
    ranked = sorted(seconds.items(), key=lambda item: -item[1])
    return ", ".join(f"{fault} for {time_s:.{int(time_s < 10)}f} s" for fault, time_s in ranked)


@dataclass(frozen=True, kw_only=True)
class QualityLimits:
    flat_s: int
    """A signal that has not changed for this long is flat."""
    clipped_share: float
    """The share of the last 10 s at the top and bottom values at which the signal is lost."""
    both_rails: bool
    """Whether clipping must show at both limits (rails), since a clean ECG may rest on its lowest value."""
    burst_ratio: float
    """A second whose range is this many times the usual one is noise."""
    shortest_fill_s: float
    """One value that is repeated for less than this is no dropout."""
    longest_plateau_s: float
    """A signal that often repeats a value for longer is too coarse for a dropout to be told before it ends."""
    rests: bool = False
    """Whether it may come to rest on one value, as a belt does in a pause."""


ECG_LIMITS = QualityLimits(
    flat_s=2, clipped_share=0.08, both_rails=True, burst_ratio=math.inf, shortest_fill_s=0.05, longest_plateau_s=0.15
)
EEG_LIMITS = QualityLimits(
    flat_s=4, clipped_share=0.15, both_rails=False, burst_ratio=12.0, shortest_fill_s=0.05, longest_plateau_s=0.15
)
# A clipped pulse keeps its upstroke, and so its time. A clipped pressure has lost its systolic value.
PULSE_LIMITS = QualityLimits(
    flat_s=3,
    clipped_share=math.inf,
    both_rails=False,
    burst_ratio=math.inf,
    shortest_fill_s=0.5,
    longest_plateau_s=0.02,
)
PRESSURE_LIMITS = replace(PULSE_LIMITS, clipped_share=0.1)
# A clipped belt still shows when each breath came. A coarse one rests on one value in a pause, which is no dropout.
RESP_LIMITS = QualityLimits(
    flat_s=10,
    clipped_share=math.inf,
    both_rails=False,
    burst_ratio=12.0,
    shortest_fill_s=0.3,
    longest_plateau_s=0.02,
    rests=True,
)

_SECONDS = 10
_LOW, _AT_LOW, _HIGH, _AT_HIGH, _COUNT = range(5)
_USUAL_RANGE, _SEEN, _BURST_RUN, _STILL, _RAIL, _RAIL_S = range(6)
_FLAT, _CLIPPED, _NOISY = int(Fault.FLAT), int(Fault.CLIPPED), int(Fault.NOISY)
_GRAZED_SHARE = 0.02


@njit(cache=True, nogil=True)
def _tally(values: FloatArray, second: FloatArray) -> None:
    for i in range(len(values)):
        for channel in range(values.shape[1]):
            value = values[i, channel]
            if not abs(value) < 1e100:
                continue
            second[channel, _COUNT] += 1
            if value <= second[channel, _LOW]:
                second[channel, _AT_LOW] = 1 + (second[channel, _AT_LOW] if value == second[channel, _LOW] else 0)
                second[channel, _LOW] = value
            if value >= second[channel, _HIGH]:
                same = value == second[channel, _HIGH]
                second[channel, _AT_HIGH] = 1 + (second[channel, _AT_HIGH] if same else 0)
                second[channel, _HIGH] = value


@njit(cache=True, nogil=True)
def _rail_shares(seconds: FloatArray) -> tuple[float, float]:
    low, high = seconds[:, _LOW].min(), seconds[:, _HIGH].max()
    count = at_low = at_high = 0.0
    for second in seconds:
        count += second[_COUNT]
        at_low += second[_AT_LOW] if second[_LOW] == low else 0.0
        at_high += second[_AT_HIGH] if second[_HIGH] == high else 0.0
    if count < 40 or low == high:
        return 0.0, 0.0
    return (at_low - 1) / count, (at_high - 1) / count


@njit(cache=True, nogil=True)
def _judge(
    seconds: FloatArray,
    now: int,
    state: FloatArray,
    flat_s: int,
    clipped_share: float,
    both_rails: bool,
    burst_ratio: float,
) -> IntArray:
    """Return, for each channel, its fault, how many past seconds that covers, and whether its peaks are cut."""
    verdicts = np.zeros((len(state), 3), dtype=np.int64)
    for channel in range(len(state)):
        recent, own = seconds[channel], state[channel]
        last, before = recent[now], recent[(now - 1) % _SECONDS]
        if not last[_COUNT]:
            continue
        steady = last[_LOW] == last[_HIGH]
        if 0.4 * flat_s <= own[_STILL] <= 2 * flat_s and not steady:
            own[_RAIL], own[_RAIL_S] = before[_LOW], own[_STILL]
        own[_STILL] = (own[_STILL] + 1 if last[_LOW] == before[_LOW] else 1) if steady else 0
        span = max(last[_HIGH], before[_HIGH]) - min(last[_LOW], before[_LOW])
        shares = _rail_shares(recent)
        # This second must touch a limit itself, or the samples of an earlier flat stretch would count as clipping.
        railed = (last[_AT_LOW] > 1 or last[_AT_HIGH] > 1) and not steady
        # Slow breaths that are clipped rest on the same rail for about as long each time.
        rests = clipped_share > 1 and last[_LOW] == own[_RAIL] and own[_STILL] < 1.5 * own[_RAIL_S]
        if own[_STILL] >= flat_s and not rests:
            verdicts[channel, 0], verdicts[channel, 1] = _FLAT, min(own[_STILL], 3 * flat_s)
            recent[:, _AT_LOW] = recent[:, _AT_HIGH] = 0
        elif railed and (min(shares) if both_rails else sum(shares)) >= clipped_share:
            verdicts[channel, 0], verdicts[channel, 1] = _CLIPPED, 4
        elif own[_SEEN] >= 20 and span > burst_ratio * own[_USUAL_RANGE]:
            verdicts[channel, 0], verdicts[channel, 1] = _NOISY, 2
            own[_BURST_RUN] += 1
            if own[_BURST_RUN] >= 120:
                own[_SEEN] = 0  # After two minutes, assume that the gain has changed, and learn the range anew.
        elif not steady or last[_COUNT] == 1:
            own[_BURST_RUN] = 0
            own[_SEEN] += 1
            own[_USUAL_RANGE] += (span - own[_USUAL_RANGE]) / min(own[_SEEN], 120)
            verdicts[channel, 2] = railed and max(shares) >= (1 if both_rails else 5) * _GRAZED_SHARE
    return verdicts


class QualityMeter:
    """Flat, clipped and noisy stretches of several channels."""

    def __init__(self, channels: int, limits: QualityLimits) -> None:
        self._limits = limits
        self._blank = np.array([np.inf, 0.0, -np.inf, 0.0, 0.0])
        self._seconds = np.tile(self._blank, (channels, _SECONDS, 1))
        self._open = np.tile(self._blank, (channels, 1))
        self._state = np.zeros((channels, 6))
        self._now = 0

    def add(self, values: FloatArray) -> None:
        """Take raw values of shape (samples, channels)."""
        _tally(values, self._open)

    def close_second(self) -> IntArray:
        """Return a row for each channel: `Fault`, the seconds that it covers, and 1 if peaks are cut."""
        self._now = (self._now + 1) % _SECONDS
        self._seconds[:, self._now] = self._open
        self._open[:] = self._blank
        limits = self._limits
        return _judge(
            self._seconds,
            self._now,
            self._state,
            limits.flat_s,
            limits.clipped_share,
            limits.both_rails,
            limits.burst_ratio,
        )
