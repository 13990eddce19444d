"""Even sample times from uneven stamps, on the stream's own clock.

A stamp can be late, by jitter or because samples came in a burst, but not early. So a line is fitted under the
stamps. Late stamps are held back until the stream catches up with that line; if it does not, samples were lost,
and a new segment starts. Once the stamps show that their delay wanders, a `RadioSegment` takes over.
Every step is placed by counting samples, so chunking changes nothing.
"""

from collections import deque
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.kernels import kernel
from breathsync.stream.timing.lateness import EARLIEST_S, HOLD_S, count_on_time, wanders
from breathsync.stream.timing.radio import RadioSegment

_LONGEST_HOLD_S = 30.0
_JUMP_S = 3.0
_KEPT_S = 12
_SETTLED_BLOCKS = 24
_LEAST_TOLERANCE_S = 0.01
_RATE_DOUBT = 0.002  # How far a declared rate is expected to be off.
_SLEW = 0.002  # Keeps the correction of an RR interval within 2 ms.
_LARGEST_STAMP, _LEAST_STEP, _LONGEST_BLOCK = 1e15, 1e-12, 2**30


class Piece(NamedTuple):
    """Samples with their even times."""

    times: FloatArray
    values: NDArray[Any]
    rate_hz: float
    starts_segment: bool


def _first_period(stamps: FloatArray, declared_hz: float) -> float:
    """Return the declared period, unless the first stamps are even and clearly show another.

    Stamps that are off by more than a factor of ten are taken to be in another unit, and are ignored.
    """
    steps = np.diff(stamps)
    if not len(steps) or stamps[-1] - stamps[0] < _LEAST_STEP * len(steps):
        return 1 / (declared_hz or 10.0)
    low, middle, high = np.percentile(steps, (10, 50, 90))
    even = high - low < 0.5 * middle and middle > 0.5 * steps.mean()
    measured = float(steps[np.abs(steps - middle) < 0.5 * middle].mean() if even else steps.mean())
    if not declared_hz:
        return measured
    refuted = even and abs(measured - 1 / declared_hz) > 3 * (high - low) / len(steps) + 1e-6 * measured
    return measured if refuted and 0.1 < measured * declared_hz < 10 else 1 / declared_hz


@kernel
def _all_sound(stamps: FloatArray) -> bool:
    sound = True
    for stamp in stamps:
        sound &= abs(stamp) < _LARGEST_STAMP
    return sound


@kernel
def _survey(
    stamps: FloatArray,
    line: float,
    slope: float,
    done: int,
    clock: float,
    period: float,
    last: float,
    highest: float,
    widest: float,
    times: FloatArray,
) -> tuple[int, float, float, float]:
    """Fill `times`. Return which stamp is least late and by how much, the most lateness, and the widest step."""
    at, lowest = 0, np.inf
    for i in range(len(times)):
        times[i], lateness = clock + period * (done + i), stamps[i] - (line + slope * (done + i))
        if lateness < lowest:
            at, lowest = i, lateness
        highest, widest, last = max(highest, lateness), max(widest, stamps[i] - last), stamps[i]
    return at, lowest, highest, widest


@kernel
def _fit_line(points: FloatArray, before: int, clock: float) -> tuple[float, float, float, float, float]:
    """Return the mean index and stamp, the indices' sum of squares, the slope, and the scatter about the line."""
    index, stamps = points[:, 0] - before, points[:, 1] - clock
    across, up = index - index.mean(), stamps - stamps.mean()
    width = (across * across).sum()
    slope = (across * up).sum() / width if width > 0 else 0.0
    return index.mean(), stamps.mean(), width, slope, (up - slope * across).std()


class _Segment:
    """An unbroken run: a line under its stamps, and an output clock that slews to that line once a second."""

    def __init__(self, stamps: FloatArray, declared_hz: float, previous: "_Segment | None") -> None:
        self._prior = self._slope = self.period = _first_period(stamps, declared_hz)
        self._doubt = _RATE_DOUBT if declared_hz else 0.2
        self._slew = _SLEW if declared_hz else 25 * _SLEW
        lateness = stamps - self.period * np.arange(len(stamps))
        # Lateness that is made up again is jitter. Lateness that stays is a gap, and must not widen the tolerance.
        recovered = np.maximum.accumulate(lateness) - lateness
        self._spreads = deque([float(recovered.max())], maxlen=9)
        self._line = self._clock = float(lateness.min())
        self._points: deque[tuple[int, float]] = deque(maxlen=60)
        self._before = self._count = 0
        self._last_stamp = float(stamps[0])
        self._widest_steps: deque[float] = deque(maxlen=9)
        self._declared_hz = declared_hz
        self.suspects: int | None = len(stamps)
        """How many of the coming stamps to check for a wandering delay; None if no check is due."""
        self.fresh = True
        """Whether the next sample is the first after a break."""
        if previous and previous._flows_into(stamps):
            self._clock, self.fresh = previous.next_time, False
            self._widest_steps = previous._widest_steps
        self._open_block()

    @property
    def next_time(self) -> float:
        return self._clock + self.period * self._count

    @property
    def settled_period(self) -> float | None:
        """The measured period, once it has lasted too long or drifted too far to be a changing delay; else None."""
        gained_s = abs(self._slope - 1 / self._declared_hz) * self._before
        steady = len(self._points) >= _SETTLED_BLOCKS and gained_s < 2 * _RATE_DOUBT * self._slope * self._before
        return self._slope if steady or gained_s > EARLIEST_S else None

    def _flows_into(self, stamps: FloatArray) -> bool:
        """Say whether these stamps left the line by a change of rate, with no step that could hide a loss."""
        steps = np.diff(stamps, prepend=self._last_stamp)
        usual = float(np.median(self._widest_steps)) if self._widest_steps else 0.0
        return bool(steps.min() >= -self._tolerance and steps.max() <= 1.25 * usual)

    @property
    def empty(self) -> bool:
        return not (self._before or self._count)

    def _open_block(self) -> None:
        self._length = max(round(min(1 / self._slope, _LONGEST_BLOCK)), 2)
        self._lowest, self._highest = (np.inf, 0, 0.0), -np.inf
        self._widest_step = 0.0
        self._spread = sorted(self._spreads)[len(self._spreads) // 2]
        unsettled = 15 * self._doubt / (1 + len(self._points))
        self._tolerance = max(0.6 * self._slope, 0.5 * self._spread, _LEAST_TOLERANCE_S) + unsettled

    def take(self, stamps: FloatArray, longest_hold: int, *, final: bool) -> tuple[FloatArray, bool]:
        """Return the times of the leading stamps that fit, to the block's end at most, and whether a break follows."""
        line, slope, done = self._line, self._slope, self._count
        limits = 2 * self._tolerance + 0.25, self._tolerance, HOLD_S, longest_hold
        count, held = count_on_time(stamps, line, slope, done, self._length - done, *limits)
        if held and not count:
            early_s = line + slope * (done + held - 1) - stamps[held - 1]
            if 0 < early_s < EARLIEST_S and self._declared_hz:
                held += min(self._length, longest_hold)  # Wait, to tell one early packet from a clock jump.
            if held > len(stamps) and not final:
                return np.empty(0), False
            self.suspects = held if early_s < EARLIEST_S else None
            return np.empty(0), True
        times = np.empty(count)
        if count:
            at, lowest, self._highest, self._widest_step = _survey(
                stamps,
                line,
                slope,
                done,
                self._clock,
                self.period,
                self._last_stamp,
                self._highest,
                self._widest_step,
                times,
            )
            if lowest < self._lowest[0]:
                self._lowest = lowest, self._before + done + at, stamps.item(at)
            self._last_stamp = stamps.item(count - 1)
            self._count += count
        if self._count >= self._length:
            self._close_block()
        return times, False

    def _close_block(self) -> None:
        departed = abs(self._lowest[0]) > self._tolerance / 2
        if departed or self._before < 4 * self._length:
            self.suspects = 0
        if departed:
            # The rate has changed, so the older points only mislead.
            self._points = deque(list(self._points)[-2:], maxlen=self._points.maxlen)
        self._points.append(self._lowest[1:])
        self._spreads.append(float(self._highest - self._lowest[0]))
        self._widest_steps.append(self._widest_step)
        self._clock += self.period * self._count
        self._before += self._count
        self._count = 0
        index, stamp, width, measured, scatter = _fit_line(np.array(self._points), self._before, self._clock)
        if width > 0:
            variance = max(scatter, self._spread / 8) ** 2 / width
            trust = 1 / (1 + variance / (self._doubt * self._prior) ** 2)
            refuted = (measured - self._prior) ** 2 > 16 * variance
            slope = measured if refuted else self._prior + trust * (measured - self._prior)
            self._slope = min(max(slope, self._prior / 2), 2 * self._prior)
        behind = stamp - self._slope * index
        self._line = self._clock + behind
        # An error that jitter can explain is corrected slowly, and any more than that quickly.
        slew = max(self._slew, (abs(behind) - self._spread / 4) / 4)
        self.period = self._slope * (1 + min(max(behind / 4, -slew), slew))
        self._open_block()


class Dejitter:
    """Evens one stream's stamps, and parts it into segments where samples were lost."""

    def __init__(self, declared_hz: float) -> None:
        self._declared_hz = declared_hz
        self._longest_hold = max(round(_LONGEST_HOLD_S * (declared_hz or 1000)), 8)
        self._stamps = np.empty(0)
        self._values: NDArray[Any] = np.empty(0)
        self._segment: _Segment | RadioSegment | None = None
        self._previous: _Segment | None = None
        self._period = 1 / declared_hz if declared_hz else 0.0
        self._recent: deque[FloatArray] = deque()
        self._recent_count, self._kept_count = 0, round(min(_KEPT_S * declared_hz, _LONGEST_BLOCK)) + 1

    @property
    def wandering(self) -> bool:
        """Whether the stream comes over a link whose delay wanders."""
        return isinstance(self._segment, RadioSegment)

    def process(self, stamps: FloatArray, values: NDArray[Any]) -> list[Piece]:
        """Return the samples whose times are now known."""
        stamps = np.array(stamps, dtype=np.float64)
        if not _all_sound(stamps):
            sound = np.abs(stamps) < _LARGEST_STAMP
            stamps, values = stamps[sound], values[sound]
        if len(self._stamps):
            stamps, values = np.concatenate((self._stamps, stamps)), np.concatenate((self._values, values))
        self._stamps, self._values = stamps, values
        return self._release(final=False)

    def flush(self) -> list[Piece]:
        """Return what is held, because nothing more is coming for now."""
        return self._release(final=True)

    def _release(self, *, final: bool) -> list[Piece]:
        pieces = []
        while len(self._stamps):
            if self._segment is None:
                if not (count := self._opening() or (len(self._stamps) if final else 0)):
                    break
                self._segment = _Segment(self._stamps[:count], self._declared_hz, self._previous)
                self._hand_over()
            segment = self._segment
            rate_hz = 1 / segment.period
            times, broken = segment.take(self._stamps, self._longest_hold, final=final)
            if len(times):
                pieces.append(Piece(times, self._values[: len(times)], rate_hz, segment.fresh))
                segment.fresh = False
                self._use(len(times))
            if self._hand_over() or len(times):
                continue
            if not (broken or final):
                break
            # A segment that cannot place even its first sample gives that sample up, so the loop always moves on.
            self._use(int(segment.empty))
            self._previous, self._segment = segment if isinstance(segment, _Segment) else None, None
        return pieces

    def _use(self, count: int) -> None:
        self._recent.append(self._stamps[:count])
        self._recent_count += count
        while self._recent_count - len(self._recent[0]) >= self._kept_count:
            self._recent_count -= len(self._recent.popleft())
        self._stamps, self._values = self._stamps[count:], self._values[count:]

    def _hand_over(self) -> bool:
        """Switch to a `RadioSegment` if the delay wanders. That needs a declared rate, to rule out a change of rate."""
        segment = self._segment
        if not (isinstance(segment, _Segment) and segment.suspects is not None and self._declared_hz):
            return False
        coming, segment.suspects = self._stamps[: segment.suspects], None
        self._period = segment.settled_period or self._period
        past = np.concatenate([coming[:0], *self._recent])[-self._kept_count :]
        # Stamps from before a jump of the clock say nothing about the delay.
        steps = np.diff(np.append(past, coming[:1]) if segment.empty else past)
        past = past[np.flatnonzero((steps < -EARLIEST_S) | (steps > _KEPT_S)).max(initial=-1) + 1 :]
        if not wanders(np.append(past, coming), self._period):
            return False
        self._segment = RadioSegment(self._period, segment.next_time, past, coming, fresh=segment.fresh)
        return True

    def _opening(self) -> int:
        """Return how many stamps the next segment is started from; zero if they have not all come."""
        steps = np.diff(stamps := self._stamps[: self._longest_hold + 2])
        period = 1 / self._declared_hz if self._declared_hz else 1.0
        jumps = (steps > max(_JUMP_S, 3 * period)) | (steps < -1.0)
        enough = (stamps[1:] - stamps[0] >= HOLD_S) & (np.arange(len(steps)) >= 2)
        ends = np.flatnonzero(jumps | enough)
        if len(ends) and ends[0] < self._longest_hold:
            return int(ends[0]) + 1
        return self._longest_hold if len(stamps) > self._longest_hold else 0
