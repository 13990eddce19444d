"""A night in one plot: a lane for each of stages, events, alerts, oxygen, rates and γ."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from breathsync.dashboard.figures.plots import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    VIOLET,
    Axis,
    Layer,
    Plot,
    dots,
    line,
    strips,
)
from breathsync.dsp.apnoea.sleep_stages import REM, WAKE
from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.stages.breathing_event import APNOEA, HYPOPNOEA
from breathsync.stream.outputs.night import HOUR_S, Night

_INK = "#374151"
_DEPTHS = {"N3": 0, "N2": 1, "N1": 2, REM: 3, WAKE: 4}
_TICK_STEPS_S = 60, 120, 300, 600, 900, 1800, HOUR_S, *(hours * HOUR_S for hours in (2, 3, 6, 12))
_MOST_TICKS, _MOST_POINTS = 9, 500
_LONGEST_DRAWN_S, _GAP, _LOW_PERCENT = 120, 0.5, 90


class _Lane(NamedTuple):
    """Its layers are in its own unit, which runs from `low` to `high`."""

    low: float
    high: float
    ticks: Mapping[float, str]
    layers: Sequence[Layer]
    height: float = 1.0


def _scaled(name: str, low: float, high: float, unit: str, layers: Sequence[Layer], height: float = 1.0) -> _Lane:
    return _Lane(low, high, {low: f"{low:g}", (low + high) / 2: name, high: f"{high:g}{unit}"}, layers, height)


def _thinned(rows: FloatArray, night: Night, *, lowest: bool = False) -> tuple[FloatArray, FloatArray]:
    """Return the median, or the lowest, of each step that a page can tell apart. A step with no value is NaN."""
    start_s, end_s = night.span_s
    step_s = (10 if lowest else 30) * math.ceil((end_s - start_s) / _MOST_POINTS / (10 if lowest else 30))
    edges_s = np.arange(start_s // step_s * step_s, end_s + step_s, step_s)
    parts = np.split(rows[:, 1], rows[:, 0].searchsorted(edges_s))[1:-1]
    values = [(np.min if lowest else np.median)(part) if len(part) else math.nan for part in parts]
    return edges_s[:-1] + step_s / 2, np.array(values)


def _stages(night: Night) -> _Lane:
    points: list[tuple[float, float]] = []
    for start_s, end_s, stage in night.stages:
        points += [(start_s, math.nan)] if points and start_s > points[-1][0] + 1 else []
        points += [(start_s, _DEPTHS[stage]), (end_s, _DEPTHS[stage])]
    times_s, depths = np.transpose(points)
    return _Lane(0, 4, {depth: stage for stage, depth in _DEPTHS.items()}, [line(times_s, depths, _INK, 1.3)], 1.7)


def _events(night: Night) -> _Lane:
    """Apnoeas stand on a line, and hypopnoeas hang from it."""
    layers, longest_s = [], 1.0
    for kind, colour, sign in (APNOEA, RED, 1), (HYPOPNOEA, ORANGE, -1):
        spans_s = np.reshape([event[:2] for event in night.found.events if event.kind == kind], (-1, 2))
        lengths_s = np.diff(spans_s).clip(max=_LONGEST_DRAWN_S)
        longest_s = max(longest_s, lengths_s.max(initial=0))
        corners_s, heights_s = spans_s[:, [0, 0, 1, 1, 1]], lengths_s * [0, sign, sign, 0, math.nan]
        layers.append(line(corners_s.ravel(), heights_s.ravel(), colour))
    top_s = 20 * math.ceil(longest_s / 20)
    ticks = {top_s: f"{top_s} s", top_s / 2: "apnoeas", 0: "0"}
    if night.summary.hypopnoeas is None:
        return _Lane(0, top_s, ticks, layers)
    return _Lane(-top_s, top_s, ticks | {-top_s / 2: "hypopnoeas", -top_s: f"{top_s} s"}, layers, 2)


def _lanes(night: Night) -> Iterator[_Lane]:
    if night.stages:
        yield _stages(night)
    if night.summary.apnoeas is not None:
        yield _events(night)
    if starts_s := [spell.start_s for spell in night.alerts]:
        yield _Lane(-1, 1, {0: "alerts"}, [dots(starts_s, np.zeros(len(starts_s)), _INK, 4, marker="triangle")], 0.1)
    if len(night.oxygen):
        low = min(10 * (night.oxygen[:, 1].min() // 10), 60)
        lowest = line(*_thinned(night.oxygen, night, lowest=True), BLUE, 1.2)
        lane = _scaled("lowest oxygen", low, 100, "%", [lowest], 1.5)
        yield lane._replace(ticks={_LOW_PERCENT: f"{_LOW_PERCENT}", **lane.ticks})
    for name, rows, colour in ("heart", night.heart, PURPLE), ("breathing", night.breathing, GREEN):
        if len(rows):
            times_s, rates = _thinned(rows, night)
            low, high = 10 * (np.nanmin(rates) // 10), 10 * (np.nanmax(rates) // 10 + 1)
            yield _scaled(name, low, high, "/min", [line(times_s, rates, colour, 1.2)])
    if len(night.gammas):
        yield _scaled("γ", 0, 1, "", [line(*_thinned(night.gammas, night), VIOLET, 1.2)])


def _time_axis(night: Night) -> Axis:
    start_s, end_s = night.span_s
    days_s = 24 * HOUR_S * math.ceil((end_s - start_s) / _MOST_TICKS / 24 / HOUR_S)
    step_s = next(step_s for step_s in (*_TICK_STEPS_S, days_s) if end_s - start_s <= _MOST_TICKS * step_s)
    ticks = {time_s: night.time_text(time_s)[:-3] for time_s in night.round_times_s(step_s)}
    return Axis("time of day" if night.began else "time from the start, h:min", start_s, end_s, ticks)


def night_plots(night: Night) -> list[Plot]:
    """Return the plot, or none if there is nothing to draw. A lane with no data is left out."""
    layers, ticks, top = [strips(night.lost_s, GREY, 0.35, "lost")], dict[float, str](), 0.0
    for lane in _lanes(night):
        scale, top = lane.height / (lane.high - lane.low), top - _GAP - lane.height
        ticks |= {round(float(top + scale * (value - lane.low)), 3): text for value, text in lane.ticks.items()}
        layers.append(strips([top, top + lane.height], GREY, 0.08, level=True))
        for style, columns in lane.layers:
            layers.append(Layer(style, {"x": columns["x"], "y": top + scale * (columns["y"] - lane.low)}))
    lanes = Axis("", top - _GAP / 2, -_GAP / 2, ticks)
    return [Plot("night", _time_axis(night), lanes, layers, height=0.3 - top / 10)] if ticks else []
