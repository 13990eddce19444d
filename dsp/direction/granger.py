"""Which of two signals helps to predict the other: Granger's test, by the cross-correlation of residuals.

Each signal is first predicted from its own past. What is left is its residuals. If X drives Y, then X's residuals turn
up in Y's a little later, and not the other way round. docs/methods.md gives the rule and its reasons.
"""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from breathsync.dsp.arrays import BoolArray, FloatArray
from breathsync.dsp.kernels import long_kernel
from breathsync.dsp.settings import LEAST_CLEAN_SHARE

FORWARD, BACKWARD, BOTH_WAYS, NO_WAY = "forward", "backward", "both", "none"
REACH = 15
"""How many samples of the past are used, and how far ahead an effect is sought. At 5 Hz that is 3 s."""
LEAST_SAMPLES = 400
CHANCE_P, OVER_FLANKS, OVER_OTHER = 0.02, 2.0, 1.5
"""A way must pass this p, have so many times the gain at unrelated lags, and so many times the other way's."""

_PIECE = 340  # Each piece of so many samples has its own predictor, since the breathing rate changes.
_BORROWED = 0.05  # The weight in it of the whole window, which carries a piece that is mostly holes.
_RIDGE = 3e-3  # As if the signal had this share of noise. Without it, a smooth signal's residuals are its rounding.
_LEAK = 0.975  # Of the high-pass that takes out drift: 0.02 Hz at 5 Hz.
_LEVELLED, _CLIPPED = 25, 3.0
_WINDOW, _STEP = 1350, 150  # At 5 Hz, these are the live measure's 270 s and 30 s.
_THIRD_REACH = 25
_IDENTITY = np.eye(REACH + 1)


@dataclass(frozen=True)
class Timing:
    """What is known of when a signal's samples were taken."""

    clock: object = None
    """Signals with the same clock, such as the channels of one stream, are late by the same time."""
    late_s: float = 0.0
    """How late it may be, beyond any delay that was stated."""
    intervals: bool = False
    """Whether it is a curve through beat intervals. Such a curve moves before the next beat has come."""


@dataclass(frozen=True)
class TimingDoubt:
    """How many samples each signal may be late, compared with the other."""

    x_late: int = 1
    y_late: int = 1
    wide: bool = False
    """Whether that includes a delay which the user could measure and state."""


@dataclass(frozen=True, kw_only=True)
class Prediction:
    """Which of two signals predicts the other in one window."""

    way: str
    """The call that holds throughout the timing's doubt."""
    way_as_timed: str
    """The call if the clocks were exactly right."""
    forward_gain: float
    backward_gain: float
    """The share of Y's residuals that X's past explains beyond chance, and the reverse."""
    p_value: float
    """Of the greater gain, against every shift of one signal in time."""


@dataclass(frozen=True)
class Predictions:
    """The results of a stretch's windows."""

    counts: Counter[str]
    """By way."""
    reason: str
    """Why there is no call, if there is none."""

    @property
    def count(self) -> int:
        return self.counts.total()

    @property
    def way(self) -> str:
        return usual_way(self.counts.elements())

    def share(self, way: str) -> float:
        return self.counts[way] / max(self.count, 1)


def timing_doubt(x: Timing, y: Timing, rate_hz: float) -> TimingDoubt:
    """A sample either way, and any unknown delay. A curve through intervals is always early, so it gets no lateness."""
    x_late, y_late = (0 if x.clock == y.clock else math.ceil(timing.late_s * rate_hz) for timing in (x, y))
    early = y.intervals - x.intervals
    return TimingDoubt(1 + early + x_late, 1 - early + y_late, wide=bool(x_late or y_late))


UNKNOWN_DELAY = "an unknown delay could explain it; measure the delay, and state it with --delay or --resp-lag"


def why_no_way(prediction: Prediction, doubt: TimingDoubt) -> str:
    if prediction.way != NO_WAY:
        return ""
    if prediction.way_as_timed == NO_WAY:
        return "neither signal clearly predicts the other"
    if doubt.wide:
        return UNKNOWN_DELAY
    return "the two move at almost the same moment"


@long_kernel
def _high_passed(signal: FloatArray) -> FloatArray:
    """The filter looks only backwards, so it moves nothing into the past."""
    out, slope = np.zeros(len(signal)), (signal[-1] - signal[0]) / len(signal)
    for i in range(1, len(signal)):
        out[i] = _LEAK * out[i - 1] + signal[i] - signal[i - 1] - slope
    return out


def _running_sums(values: FloatArray | BoolArray, width: int) -> FloatArray:
    """Return the sum of each `width` values in a row."""
    sums = np.zeros(len(values) + 1)
    values.cumsum(out=sums[1:])
    return sums[width:] - sums[:-width]


def residuals(signal: FloatArray, good: BoolArray) -> FloatArray | None:
    """Return what the signal's own past does not predict, at an even loudness. It is 0 in and just after each hole.

    None if the signal is constant, or too little of it is good.
    """
    level, usable = _high_passed(np.ascontiguousarray(signal)), _running_sums(~good, REACH + 1) == 0
    if (count := np.count_nonzero(usable)) < LEAST_SAMPLES:
        return None
    level -= (kept := level[good]).sum() / len(kept)
    if not (size := math.sqrt((kept := level[good]) @ kept / len(kept))) > 1e-9 * np.abs(signal).max():
        return None
    # A row is a lag, and each piece has a share of the columns. The last is filled up with zeros.
    pieces = max(round(len(usable) / _PIECE), 1)
    lags = np.zeros((REACH + 1, -(-len(usable) // pieces) * pieces))
    np.multiply(np.lib.stride_tricks.sliding_window_view(level, len(usable)), usable / size, lags[:, : len(usable)])
    lagged = lags.reshape(REACH + 1, pieces, -1).transpose(1, 0, 2)
    sums = lagged @ lagged.transpose(0, 2, 1)
    sums += _BORROWED / pieces * sums.sum(axis=0) + _RIDGE * lagged.shape[2] * _IDENTITY
    weights = np.linalg.solve(sums[:, :-1, :-1], sums[:, :-1, -1:]).transpose(0, 2, 1)
    errors = (lagged[:, -1:] - weights @ lagged[:, :-1]).ravel()[: len(usable)]
    # A sigh or a movement is loud in both signals at once, and would count as many coincidences.
    edge = np.zeros(_LEVELLED)
    powers, counts = (
        _running_sums(np.concatenate((edge, own, edge)), 2 * _LEVELLED + 1) for own in (errors**2, usable)
    )
    errors = (errors / (np.sqrt(np.abs(powers) / (counts + 1e-9)) + 1e-12)).clip(-_CLIPPED, _CLIPPED)
    return (errors - errors @ usable / count) * usable


def _cross(x: FloatArray, y: FloatArray) -> FloatArray:
    return fft.irfft(fft.rfft(x).conj() * fft.rfft(y), len(x))


def compare(x: FloatArray, y: FloatArray, doubt: TimingDoubt) -> Prediction:
    """Take two signals' `residuals`."""
    here_x, here_y, count = x != 0, y != 0, len(x)
    squares = _cross(x, y) ** 2 / (x @ x / np.count_nonzero(here_x) * (y @ y) / np.count_nonzero(here_y))
    # Holes line up at small lags and not at large ones, so each lag is scaled by the samples that it compares.
    is_whole = here_x.all() and here_y.all()
    overlaps = np.full(count, count) if is_whole else np.maximum(_cross(here_x * 1.0, here_y * 1.0), 1)
    squares /= overlaps * overlaps[0] if overlaps[0] > LEAST_SAMPLES / 2 else math.inf
    # gains[k] sums the lags from k to k + REACH − 1, where a positive lag has X first.
    gains = _running_sums(np.concatenate((squares, squares[: REACH - 1])), REACH)
    shifted = gains[2 * REACH : count - 3 * REACH]
    # Two signals that follow the same pacer are alike at all lags of a few breaths. A drive shows only near lag zero.
    flanks = np.append(gains[REACH + 5 : 4 * REACH], gains[-5 * REACH : -2 * REACH - 5])
    rank = round((1 - CHANCE_P) * (len(shifted) - 1))
    chance, needed = shifted.mean(), max(np.partition(shifted, rank)[rank], OVER_FLANKS * flanks.max())
    slips = np.arange(-doubt.x_late, doubt.y_late + 1)
    forward, backward, least = gains[1 + slips] - chance, gains[slips - REACH] - chance, needed - chance
    timed = doubt.x_late

    def call(among: slice) -> str:
        for way, own, other in ((FORWARD, forward, backward), (BACKWARD, backward, forward)):
            if own[timed] > OVER_OTHER * other[timed] and (own > np.maximum(other, least))[among].all():
                return way
        lesser, greater = np.minimum(forward, backward), np.maximum(forward, backward)
        even = (lesser > least) & (greater < OVER_OTHER * lesser)
        return BOTH_WAYS if even[among].all() else NO_WAY

    best = max(forward[timed], backward[timed]) + chance
    return Prediction(
        way=call(slice(None)),
        way_as_timed=call(slice(timed, timed + 1)),
        forward_gain=max(float(forward[timed]), 0.0),
        backward_gain=max(float(backward[timed]), 0.0),
        p_value=(1 + int(np.sum(shifted >= best))) / (1 + len(shifted)),
    )


def _less(signal: FloatArray, third: FloatArray, good: BoolArray) -> FloatArray:
    """Return the signal less the filtered copy of a third one that fits it best, early or late."""
    # The fit is made on the changes from sample to sample, so that drift has no weight in it.
    steps, own = (np.diff(wave, prepend=wave[0]) for wave in (third, signal))
    lagged = np.lib.stride_tricks.sliding_window_view(np.pad(steps, _THIRD_REACH), 2 * _THIRD_REACH + 1)
    sums = (used := lagged[good]).T @ used
    weights = np.linalg.solve(sums + (1e-4 * sums[0, 0] + 1e-300) * np.eye(len(sums)), used.T @ own[good])
    return signal - np.cumsum(lagged @ weights)


def predict_along(
    x: FloatArray,
    y: FloatArray,
    good: BoolArray,
    doubt: TimingDoubt,
    *,
    most: int = 100,
    less: FloatArray | None = None,
) -> Predictions:
    """Test up to `most` windows along two signals with no NaN, each as the live measure would.

    Samples that are not `good` get no weight. The share of the signal `less` is first taken out of both.
    """
    room, found = max(len(x) - _WINDOW, 0), []
    for first in np.linspace(0, room, min(room // _STEP + 1, most)).astype(int).tolist():
        part = slice(first, first + _WINDOW)
        if good[part].mean() >= LEAST_CLEAN_SHARE:
            both = (wave[part] if less is None else _less(wave[part], less[part], good[part]) for wave in (x, y))
            own, other = (residuals(wave, good[part]) for wave in both)
            found += [] if own is None or other is None else [compare(own, other, doubt)]
    ways = [prediction.way for prediction in found]
    reasons = Counter(why_no_way(prediction, doubt) or "the answer changes within the stretch" for prediction in found)
    reason = reasons.most_common(1)[0][0] if found else "it needs a longer stretch of good signal"
    return Predictions(Counter(ways), reason if usual_way(ways) == NO_WAY else "")


def usual_way(ways: Iterable[str], none: str = NO_WAY) -> str:
    """Return the call of over half of the windows, or else `none`. Blocks, reports and studies all conclude so."""
    counts = Counter(ways)
    return next((way for way, count in counts.items() if count > counts.total() / 2), none)
