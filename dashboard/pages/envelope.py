"""A trace, thinned to what a small picture can show."""

import numpy as np

from breathsync.dashboard.pages.status_types import Envelope
from breathsync.dsp.arrays import FloatArray


def envelope(values: FloatArray, columns: int, least_range: float = 0.0) -> Envelope:
    """The picture's height spans at least `least_range`, so that a still signal is drawn still."""
    values = np.where(np.isfinite(values), values, np.nan)
    if np.isnan(values).all():
        return []
    edges = np.linspace(0, len(values), columns, endpoint=False).astype(int)
    extremes = np.column_stack((np.fmin.reduceat(values, edges), np.fmax.reduceat(values, edges)))
    # Each column's two come in the order of time. With the lowest always first, an R peak would seem split.
    places = np.arange(len(values))
    reached = values[:, None] == extremes[edges.searchsorted(places, "right") - 1]
    firsts = np.minimum.reduceat(np.where(reached, places[:, None], len(values)), edges)
    pairs = np.take_along_axis(extremes, firsts.argsort(), axis=1).ravel() / 2
    low, high = np.nanmin(pairs), np.nanmax(pairs)
    margin = max(least_range / 2 - (high - low), 0) / 2
    low, high = low - margin, high + margin
    scaled = 99 * ((pairs - low) / (high - low)) if high > low else pairs * 0 + 50
    return [None if np.isnan(value) else round(value) for value in scaled.tolist()]


def recent_envelope(rows: FloatArray, end_s: float, span_s: float, columns: int, least_range: float = 0.0) -> Envelope:
    """Take rows of time and value. Where there are none, the trace has a gap."""
    rows = rows[rows[:, 0].searchsorted(end_s - span_s - 1) :]
    if len(rows) < 2:
        return []
    times_s = end_s + np.linspace(-span_s, 0, 8 * columns)
    return envelope(np.interp(times_s, rows[:, 0], rows[:, 1], np.nan, np.nan), columns, least_range)
