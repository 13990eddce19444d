"""Whether each channel's raw samples can be believed, judged once a second."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from breathsync.dsp.arrays import FloatArray, IntArray
from breathsync.dsp.kernels import inner, long_kernel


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
    NO_READING = 16
    """An oximeter sends samples, but has no value to give."""
    MARKED = 17
    """The user has marked it as bad."""

    @property
    def text(self) -> str:
        return {"NONE": "good", "FILLED": "gap"}.get(self.name, self.name.lower().replace("_", " "))


@dataclass(frozen=True, kw_only=True)
class QualityLimits:
    """What counts as a fault in one kind of signal."""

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
_BLANK = np.array([np.inf, 0.0, -np.inf, 0.0, 0.0])
_GRAZED_SHARE = 0.02


@inner
def _tally(values: FloatArray, second: FloatArray) -> None:
    low, at_low, high, at_high, count = second[_LOW], second[_AT_LOW], second[_HIGH], second[_AT_HIGH], second[_COUNT]
    for value in values:
        if abs(value) < 1e100:
            count += 1
            if value <= low:
                low, at_low = value, at_low + 1 if value == low else 1.0
            if value >= high:
                high, at_high = value, at_high + 1 if value == high else 1.0
    second[_LOW], second[_AT_LOW], second[_HIGH], second[_AT_HIGH], second[_COUNT] = low, at_low, high, at_high, count


@inner
def _rail_shares(seconds: FloatArray) -> tuple[float, float]:
    low, high, count, at_low, at_high = np.inf, -np.inf, 0.0, 0.0, 0.0
    for at in range(len(seconds)):
        low, high = min(low, seconds[at, _LOW]), max(high, seconds[at, _HIGH])
    for at in range(len(seconds)):
        count += seconds[at, _COUNT]
        at_low += seconds[at, _AT_LOW] if seconds[at, _LOW] == low else 0.0
        at_high += seconds[at, _AT_HIGH] if seconds[at, _HIGH] == high else 0.0
    if count < 40 or low == high:
        return 0.0, 0.0
    return (at_low - 1) / count, (at_high - 1) / count


@inner
def _judge(recent: FloatArray, now: int, own: FloatArray, limits: FloatArray) -> tuple[int, int, bool]:
    """Return a channel's fault, how many past seconds that covers, and whether its peaks are cut."""
    flat_s, clipped_share, both_rails, burst_ratio = limits[0], limits[1], limits[2], limits[3]
    last, before = recent[now], recent[(now - 1) % _SECONDS]
    if not last[_COUNT]:
        return 0, 0, False
    steady = last[_LOW] == last[_HIGH]
    if 0.4 * flat_s <= own[_STILL] <= 2 * flat_s and not steady:
        own[_RAIL], own[_RAIL_S] = before[_LOW], own[_STILL]
    own[_STILL] = (own[_STILL] + 1 if last[_LOW] == before[_LOW] else 1) if steady else 0
    span = max(last[_HIGH], before[_HIGH]) - min(last[_LOW], before[_LOW])
    low_share, high_share = _rail_shares(recent)
    # This second must touch a limit itself, or the samples of an earlier flat stretch would count as clipping.
    railed = (last[_AT_LOW] > 1 or last[_AT_HIGH] > 1) and not steady
    # Slow breaths that are clipped rest on the same rail for about as long each time.
    rests = clipped_share > 1 and last[_LOW] == own[_RAIL] and own[_STILL] < 1.5 * own[_RAIL_S]
    if own[_STILL] >= flat_s and not rests:
        for at in range(_SECONDS):
            recent[at, _AT_LOW] = recent[at, _AT_HIGH] = 0
        return _FLAT, int(min(own[_STILL], 3 * flat_s)), False
    if railed and (min(low_share, high_share) if both_rails else low_share + high_share) >= clipped_share:
        return _CLIPPED, 4, False
    if own[_SEEN] >= 20 and span > burst_ratio * own[_USUAL_RANGE]:
        own[_BURST_RUN] += 1
        if own[_BURST_RUN] >= 120:
            own[_SEEN] = 0  # After two minutes, assume that the gain has changed, and learn the range anew.
        return _NOISY, 2, False
    if steady and last[_COUNT] != 1:
        return 0, 0, False
    own[_BURST_RUN], own[_SEEN] = 0, own[_SEEN] + 1
    own[_USUAL_RANGE] += (span - own[_USUAL_RANGE]) / min(own[_SEEN], 120.0)
    return 0, 0, railed and max(low_share, high_share) >= (1 if both_rails else 5) * _GRAZED_SHARE


@long_kernel
def _meter(
    values: FloatArray, ends: IntArray, now: int, seconds: FloatArray, state: FloatArray, limits: FloatArray
) -> IntArray:
    """Close a second at each of `ends`. The last row of each channel's `seconds` tallies the open one."""
    verdicts = np.empty((len(ends), len(state), 3), dtype=np.int64)
    for closed in range(len(ends) + 1):
        first, end = ends[closed - 1] if closed else 0, ends[closed] if closed < len(ends) else len(values)
        now = (now + 1) % _SECONDS
        for channel in range(len(state)):
            tally = seconds[channel, _SECONDS]
            _tally(values[first:end, channel], tally)
            if closed < len(ends):
                for at in range(len(tally)):
                    seconds[channel, now, at], tally[at] = tally[at], _BLANK[at]
                judged = _judge(seconds[channel, :_SECONDS], now, state[channel], limits)
                verdict = verdicts[closed, channel]
                verdict[0], verdict[1], verdict[2] = judged
    return verdicts


class QualityMeter:
    """Flat, clipped and noisy stretches of several channels."""

    def __init__(self, channels: int, limits: QualityLimits) -> None:
        self._limits = np.array([limits.flat_s, limits.clipped_share, limits.both_rails, limits.burst_ratio])
        self._seconds = np.tile(_BLANK, (channels, _SECONDS + 1, 1))
        self._state = np.zeros((channels, 6))
        self._closed = 0

    def process(self, values: FloatArray, ends: IntArray) -> IntArray:
        """Take raw values of shape (samples, channels), and the places among them at which seconds end.

        Return, by second and channel: the `Fault`, the seconds that it covers, and 1 if peaks are cut.
        """
        verdicts = _meter(values, ends, self._closed, self._seconds, self._state, self._limits)
        self._closed += len(ends)
        return verdicts
