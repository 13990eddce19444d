"""Breathing against the cues, and the heart's answer against the breathing rate."""

from collections.abc import Sequence

import numpy as np

from breathsync.dashboard.figures import plots
from breathsync.dashboard.figures.plots import BLUE, GREEN, GREY, ORANGE, RED, Axis, Plot, dots
from breathsync.dsp.paced.following import Answer
from breathsync.dsp.paced.resonance import log_gain
from breathsync.dsp.stages.findings import Marker
from breathsync.dsp.whole.paced_results import PacedResults

_SHORTEST_S = 60
_UNUSED = "#aab1bd"


def following_plots(paced: PacedResults, notes: Sequence[Marker]) -> list[Plot]:
    rows, nan = [], np.nan
    for cue, following in zip(paced.cued, [*paced.cued[1:], None], strict=False):
        lags_s = (nan, cue.lag_s) if cue.answer > Answer.FOLLOWED else (cue.lag_s, nan)
        rows.append((cue.time_s, 60 / cue.length_s, *lags_s))
        if following is None or following.start_s != cue.end_s:
            rows += [(cue.end_s, 60 / cue.length_s, nan, nan), (cue.end_s, nan, nan, nan)]
    cues_s, cued_per_min, on_time_s, off_time_s = np.array(rows, dtype=float).reshape(-1, 4).T
    starts_s, lengths_s = paced.breaths.T
    lapses = plots.strips([(lapse.start_s, lapse.end_s) for lapse in paced.lapses], RED, 0.13, "lapse")
    rates = (
        plots.uprights([note.time_s for note in notes], GREY, dash="dotted"),
        plots.steps(cues_s, cued_per_min, ORANGE, 2.5, "cued"),
        dots(starts_s + lengths_s / 2, 60 / lengths_s, BLUE, 4, "breathed"),
    )
    lags = dots(cues_s, on_time_s, BLUE, 4, "on time"), dots(cues_s, off_time_s, RED, 8, "not on time", "x")
    times = plots.time_axis(paced.whole.start_s, max(paced.whole.view.second, _SHORTEST_S))
    return [
        Plot("rates", times, Axis("breaths/min", margin=0.1), [lapses, *rates]),
        Plot("lags", times, Axis("lag, s", margin=0.15), [lapses, plots.level(0, ORANGE, 2), *lags]),
    ]


def resonance_plots(paced: PacedResults) -> list[Plot]:
    rows = [(swing.rate_per_min, swing.swing_bpm, swing.lag_deg) for swing in paced.swings]
    (rates, swings, lags), used, found = np.reshape(rows, (-1, 3)).T, paced.steady, paced.resonance
    # A few fast breaths in a lapse must not squeeze the paced ones into a corner.
    framed = rates[used] if used.sum() >= 10 else rates
    across = Axis("breaths/min", *(0.93 * framed.min(), 1.05 * framed.max()) if len(framed) else (3, 20))
    fit_rates = fit_swings = peak = interval = np.empty(0)
    if found and found.rate_per_min and found.interval_per_min and found.tried_per_min and found.sharpness:
        fit_rates = np.linspace(*found.tried_per_min, 60)
        fit_swings = found.swing_bpm * np.exp(log_gain(fit_rates, found.rate_per_min, found.sharpness))
        peak, interval = np.array([found.rate_per_min]), np.array(found.interval_per_min)
    of_swings, of_lags = (
        [
            plots.strips(interval, GREEN, 0.15, "95% interval"),
            plots.uprights(peak, GREEN, 1.5),
            dots(rates[~used], values[~used], _UNUSED, 4, "not used", "ring"),
            dots(rates[used], values[used], BLUE, 4, "used"),
        ]
        for values in (swings, lags)
    )
    fit = plots.line(fit_rates, fit_swings, GREEN, 2.5, "fit")
    return [
        Plot("swing", across, Axis("beats/min", 0, margin=0.1), [*of_swings, fit]),
        Plot("swing_lag", across, Axis("degrees", -185, 185, plots.ticks(-180, -90, 0, 90, 180)), of_lags),
    ]
