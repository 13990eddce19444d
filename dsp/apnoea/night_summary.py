"""What a night held, or any part of one. A report, its tables and a bed's page all count by this."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.stages.breathing_event import APNOEA, DESATURATION, HYPOPNOEA, BreathingEvent, EventView

LEAST_MONITORED_S = 300
"""Less time than this gives no events an hour."""

_READING_HOLDS_S, _MOST_WITHOUT_OXYGEN = 10, 0.1

Span = tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class NightSummary:
    """What the sensors cannot show is None, and not 0."""

    monitored_s: float
    lost_s: float
    apnoeas: int | None
    hypopnoeas: int | None
    desaturations: int | None
    events_per_hour: float | None
    """Apnoeas and hypopnoeas, for each hour that was monitored."""
    longest_pause: BreathingEvent | None
    lowest_percent: float | None
    lowest_at_s: float | None
    alerts: Counter[str]
    cannot_show: str


def within(times_s: ArrayLike, spans_s: Sequence[Span]) -> np.ndarray:
    """Return whether each time lies in one of the spans, which are in order and do not overlap."""
    return np.searchsorted(np.ravel(spans_s), np.asarray(times_s), side="right") % 2 == 1


def joined_spans(spans_s: Iterable[Span]) -> tuple[Span, ...]:
    """Return the spans in order. Those that touch or overlap are one, as a sleep stage's epochs are."""
    out: list[Span] = []
    for start_s, end_s in sorted(spans_s):
        if out and start_s <= out[-1][1] + 1e-3:
            out[-1] = out[-1][0], max(end_s, out[-1][1])
        else:
            out.append((start_s, end_s))
    return tuple(out)


def _length_s(spans_s: Iterable[Span]) -> float:
    return sum(end_s - start_s for start_s, end_s in joined_spans(spans_s))


def summarise_night(
    spans_s: Sequence[Span],
    found: EventView,
    oxygen: FloatArray,
    alerts: Sequence[tuple[float, str]],
    lost_s: Sequence[Span],
) -> NightSummary:
    """Count what began within some spans. All times are seconds on one clock, which may be any.

    Args:
        spans_s: The start and end of the span; or of several, such as the spells of a sleep stage.
        found: Its `events`, and the sensors that there were: `has_flow`, `has_belt` and `has_oxygen`.
        oxygen: Rows of time and saturation in per cent, at least every 10 s. NaN is no reading.
        alerts: Each alert's start, and the name to count it under.
        lost_s: The spans in which nothing could be judged. They may overlap.
    """
    spans_s, oxygen = joined_spans(spans_s), np.reshape(oxygen, (-1, 2))
    monitored_s = _length_s([*spans_s, *lost_s]) - _length_s(lost_s)
    events = list(compress(found.events, within([event.start_s for event in found.events], spans_s)))
    readings = oxygen[within(oxygen[:, 0], spans_s) & np.isfinite(oxygen[:, 1])]
    lowest_at_s, lowest = readings[readings[:, 1].argmin()].tolist() if len(readings) else (None, None)
    counts, pauses = Counter(event.kind for event in events), [event for event in events if event.kind == APNOEA]
    has_breathing, has_oxygen = (found.has_flow or found.has_belt) and monitored_s > 0, lowest is not None
    has_rate = has_breathing and monitored_s >= LEAST_MONITORED_S
    cannot_show = found._replace(has_oxygen=has_oxygen).cannot_show
    if has_rate and has_oxygen:
        read_s = _READING_HOLDS_S * len(np.unique(readings[:, 0] // _READING_HOLDS_S))
        if (share := 1 - read_s / monitored_s) > _MOST_WITHOUT_OXYGEN:
            cannot_show += f" The oximeter had no reading for {share:.0%} of the time, so hypopnoeas may be missed."
    return NightSummary(
        monitored_s=monitored_s,
        lost_s=_length_s(spans_s) - monitored_s,
        apnoeas=counts[APNOEA] or (0 if has_breathing else None),
        hypopnoeas=counts[HYPOPNOEA] or (0 if has_breathing and has_oxygen else None),
        desaturations=counts[DESATURATION] or (0 if has_oxygen else None),
        events_per_hour=3600 * (counts[APNOEA] + counts[HYPOPNOEA]) / monitored_s if has_rate else None,
        longest_pause=max(pauses, key=lambda pause: pause.end_s - pause.start_s, default=None),
        lowest_percent=lowest,
        lowest_at_s=lowest_at_s,
        alerts=Counter(name for _, name in compress(alerts, within([start_s for start_s, _ in alerts], spans_s))),
        cannot_show=cannot_show.strip(),
    )
