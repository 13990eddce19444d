"""Even sample times on a link whose delay wanders, as a radio's does.

Samples are counted at a steady rate, which only minutes of stamps can change. Late samples are held only while they
may follow a loss: while their lateness has stepped up by more than the link's own wander explains.
"""

from collections import deque

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.stream.timing.lateness import (
    EARLIEST_S,
    HOLD_S,
    SURE,
    Rise,
    count_on_time,
    lasting_rise,
    lows,
    packet_length,
)

_LONGEST_HOLD_S = 5.0
_LATEST_S = 8.0  # Nobody waits this long, so a longer delay is a gap whatever its cause.
_HINDSIGHT_S = 12.0  # A rise that was let through is called a loss only once it has lasted this long.
_SUSPECT = 2.5  # The score from which a rise is worth a wait.
_LEAST_LOSS_S, _LEAST_SPACING_S = 0.01, 0.3
_KEPT_S, _FITTED_S, _REFIT_S = 120, 240, 8
_RATE_DOUBT, _SLEW, _SETTLING_S = 0.0015, 0.0015, 20.0
_RATE_ERRORS = np.linspace(-2 * _RATE_DOUBT, 2 * _RATE_DOUBT, 41)


def _floor(lateness_s: FloatArray) -> FloatArray:
    """Return the least along the last axis, but for strays."""
    count = lateness_s.shape[-1]
    least, low, high = np.sort(lateness_s)[..., [count // 25, count // 4, 3 * count // 4]].T
    return np.asarray(np.maximum(least, low - 1.5 * (high - low)))


def _fit_period(index: FloatArray, stamps: FloatArray, nominal_s: float) -> tuple[float, bool]:
    """Return the period of the line that lies closest under these stamps, and whether they refute the nominal one."""
    if len(index) < 4:
        return nominal_s, False
    across, up = index - index.mean(), stamps - stamps.mean()
    measured = float(across @ up / (across @ across))
    rest = up - measured * across
    # A delay that wanders slowly gives few independent stamps.
    independent = min(np.diff(rest).var() / (4 * rest.var() + 1e-12) + 1e-6, 0.5)
    error = max(rest.std(), 0.002) / np.sqrt(independent * (across @ across))
    off = abs(measured - nominal_s)
    lasting = len(index) >= _FITTED_S / 2 or off * np.ptp(index) > EARLIEST_S
    refuted = bool(lasting and off > max(12 * error, 2 * _RATE_DOUBT * nominal_s))
    periods = (min(max(measured, nominal_s / 2), 2 * nominal_s) if refuted else nominal_s) * (1 + _RATE_ERRORS)
    # Delays are taken to be exponential, so a line is the likelier the less the stamps lie above it on average.
    mean_delays = np.maximum(-_floor(up - periods[:, None] * across), 0) + 0.005
    belief = -independent * len(index) * np.log(mean_delays) - 0.5 * (_RATE_ERRORS / _RATE_DOUBT) ** 2
    weights = np.exp(belief - belief.max())
    return float(weights @ periods / weights.sum()), refuted


class RadioSegment:
    """A run of samples that goes on over losses, since what it has learnt of the link stays true."""

    def __init__(self, period_s: float, next_time: float, past: FloatArray, coming: FloatArray, *, fresh: bool) -> None:
        """`past` holds the latest stamps that were placed, and `coming` the first of those still to be placed."""
        self.period = self._slope = self._nominal = period_s
        self.fresh = fresh
        """Whether the next sample is the first after a break."""
        self.empty = not len(past)
        self._length = max(round(1 / period_s), 2)
        self._clock = self._line = next_time
        self._before = self._count = self._blocks = 0
        self._kept = deque([past], maxlen=_KEPT_S)
        self._block: list[FloatArray] = []
        self._points: deque[tuple[int, float]] = deque(maxlen=_FITTED_S)
        self._hold_s, self._cleared, self._lost_s, self._refuted = HOLD_S, 0, 0.0, False
        self._survey(np.append(past, coming))

    def take(self, stamps: FloatArray, longest_hold: int, *, final: bool) -> tuple[FloatArray, bool]:
        """Return the times of the leading stamps that can be placed, and whether the stamps have left the line."""
        count = 0
        while not (count or self._cleared):
            if self._lost_s:
                self._skip()
            room, limits = self._length - self._count, (EARLIEST_S, self._tolerance, self._hold_s, longest_hold)
            count, held = count_on_time(stamps, self._line, self._slope, self._count, room, *limits)
            if not count and not (held or final):
                return np.empty(0), False
            if not count and not self._judge(stamps[: held or None], last=not held or held > longest_hold):
                return np.empty(0), True
        if self._cleared:
            count = min(self._cleared, self._length - self._count)
            self._cleared -= count
        times = self._clock + self.period * (self._count + np.arange(count))
        self._block.append(stamps[:count])
        self._count, self._hold_s, self.empty = self._count + count, HOLD_S, False
        if self._count >= self._length:
            self._close_block()
        return times, False

    def _lateness(self, stamps: FloatArray, first: int) -> FloatArray:
        """`first` is the first stamp's place, counted from the next sample to be placed."""
        return stamps - (self._line + self._slope * (self._count + first + np.arange(len(stamps))))

    def _judge(self, held: FloatArray, *, last: bool) -> bool:
        """Clear late stamps, find a loss among them, or hold them for longer. Return False if they are off the line."""
        late_s = self._lateness(held, 0)
        if late_s[-1] < -EARLIEST_S or late_s.min() > _LATEST_S:
            return False
        past, run = np.concatenate([*self._kept, *self._block]), self._run
        if min(len(past), len(held)) < run:
            self._cleared = min(len(held), run)
            return True
        past_s = self._lateness(past, -len(past))
        levels_s = lows(np.append(past_s[len(past) % run :], late_s), run)
        placed, spacing_s = len(past) // run, run * self._slope
        # Packets that came hard on one another's heels were queued, and only the last of them shows the delay.
        places = np.flatnonzero(np.append(np.diff(levels_s) > -0.6 * spacing_s, True))
        levels_s, first = levels_s[places], int(places.searchsorted(placed))
        on_time = np.flatnonzero(levels_s[:first] <= self._tolerance)
        since, whole = int(on_time[-1]) + 1 if len(on_time) else 1, len(held) // run * run
        if not first:
            self._cleared = run
            return True
        rise = lasting_rise(levels_s, since, first, len(levels_s) - 1, spacing_s)
        old = first - round(_HINDSIGHT_S / spacing_s)
        if rise.score > _SUSPECT and self._could_be_loss(rise, levels_s):
            start = max((int(places[rise.at - 1]) - placed) * run, 0)
            steps = np.diff(late_s, prepend=past_s[-1])[start : (int(places[rise.at]) - placed + 1) * run]
            at = start + int(steps.argmax())
            if not last and at and late_s[:at].size >= run:
                self._cleared = at
            elif not last and self._hold_s < _LONGEST_HOLD_S:
                self._hold_s = max(self._hold_s + HOLD_S, float(held[-1] - held[0]) + 1e-6)
            elif self._is_sure(rise):
                self._cleared, self._lost_s = at, self._loss_s(rise, levels_s)
            else:
                self._cleared = max(at, run)
            return True
        if old >= since:
            rise = lasting_rise(levels_s, since, since, old, spacing_s)
            if self._is_sure(rise) and self._could_be_loss(rise, levels_s):
                self._lost_s = self._loss_s(rise, levels_s)
                self._skip(back=len(past) - len(past) % run - int(places[rise.at]) * run)
                return True
        self._cleared = whole
        return True

    def _could_be_loss(self, rise: Rise, levels_s: FloatArray) -> bool:
        """A loss is at least a packet long, and no stamp after it can be on time."""
        above_s = levels_s[rise.at :].min() - _floor(levels_s[: rise.at])
        return bool(rise.size_s > 0.8 * self._tolerance and above_s > self._tolerance)

    def _is_sure(self, rise: Rise) -> bool:
        """Short packets rule out fewer rises by their size, so the rest must score higher."""
        return rise.score > (SURE if self._run == self._packet else 1.4 * SURE) and not rise.draining

    def _loss_s(self, rise: Rise, levels_s: FloatArray) -> float:
        """Return the time lost: a whole number of packets, if the rise allows that."""
        size_s, packet_s = min(rise.size_s, float(levels_s[rise.at :].min())), self._packet * self._slope
        whole_s = max(round(size_s / packet_s), 1) * packet_s
        return whole_s if abs(whole_s - size_s) < 3 * rise.size_s / rise.score else max(size_s, self._tolerance)

    def _skip(self, back: int = 0) -> None:
        """Leave a gap. The past moves up to close it, but for the `back` latest samples, which came after the loss."""
        lost_s, self._lost_s, self._hold_s, self.fresh = self._lost_s, 0.0, HOLD_S, True
        self._clock, self._line = self._clock + lost_s, self._line + lost_s
        if self._count:
            self._kept.append(np.concatenate(self._block))
        end = self._before + self._count
        self._clock, self._line = self._clock + self.period * self._count, self._line + self._slope * self._count
        self._before, self._count, self._block = end, 0, []
        moved = sum(map(len, self._kept)) - back
        for at, stamps in enumerate(list(self._kept)):
            self._kept[at], moved = stamps + lost_s * (np.arange(len(stamps)) < moved), moved - len(stamps)
        self._points = deque(((i, stamp + lost_s * (i < end - back)) for i, stamp in self._points), maxlen=_FITTED_S)

    def _survey(self, stamps: FloatArray) -> None:
        """Find the packets' length, and the least lateness that could be a loss."""
        self._packet = packet_length(stamps, self._slope)
        self._run = self._packet * max(round(_LEAST_SPACING_S / (self._packet * self._slope)), 1)
        late_s = stamps - self._slope * np.arange(len(stamps))
        changes_s = np.diff(lows(late_s, self._packet), prepend=late_s[0])
        jitter_s = max(-changes_s.min(), -np.diff(late_s).min(initial=0.0), np.median(np.abs(changes_s)))
        within_s = float(np.median(-lows(-late_s, self._packet) - lows(late_s, self._packet)))
        least_s = min(0.8 * self._packet * self._slope, 8 * jitter_s)
        self._tolerance = float(max(least_s, within_s / 2, 0.6 * self._slope, _LEAST_LOSS_S))

    def _close_block(self) -> None:
        stamps = np.concatenate(self._block)
        at = int(self._lateness(stamps, -len(stamps)).argmin())
        self._kept.append(stamps)
        self._points.append((self._before + at, stamps.item(at)))
        self._clock, self._line = self._clock + self.period * self._count, self._line + self._slope * self._count
        self._before, self._count, self._block = self._before + self._count, 0, []
        self._blocks += 1
        if self._blocks < 2 * _REFIT_S or not self._blocks % _REFIT_S:
            index, up = (np.array(self._points) - (self._before, self._clock)).T
            self._slope, self._refuted = _fit_period(index, up, self._nominal)
            self._line = self._clock + float(_floor(up - self._slope * index))
            self._survey(np.concatenate(list(self._kept)[-20:]))
        behind_s = self._line - self._clock
        # What a wrong rate has left behind is mended at once, and what the wander has left gently.
        urgent = min(max(abs(behind_s) - (0.1 if self._refuted else EARLIEST_S), 0.0) / 4, 0.25)
        self.period = self._slope * (1 + np.sign(behind_s) * max(min(abs(behind_s) / _SETTLING_S, _SLEW), urgent))
