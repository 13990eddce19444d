"""The evidence for one pair against time: γ, the phase difference, the synchrogram, prediction and MCR."""

import numpy as np

from breathsync.dashboard.figures import plots
from breathsync.dashboard.figures.plots import BLUE, GREEN, GREY, ORANGE, RED, VIOLET, Axis, Layer, Plot, dots, line
from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.measures.coupling import FROM_RESP, TO_RESP, WAYS, Mcr
from breathsync.dsp.measures.driver import Driver
from breathsync.dsp.measures.gamma import ORDER_FIELDS, Gamma, gamma_details
from breathsync.dsp.phase.bands import ORDERS
from breathsync.dsp.stages.view import PairView

_SHORTEST_S = 180
_GAMMA = Axis("γ", 0, 1.03, plots.ticks(0, 0.5, 1))
_ORDER_LOOKS = (VIOLET, 2.0, "solid"), (ORANGE, 1.6, "dashed"), (GREEN, 1.6, "dotted"), (RED, 0.8, "solid")


def pair_times(now_s: float, span_s: float) -> Axis:
    return plots.time_axis(max(now_s - span_s, 0), max(now_s + 2, _SHORTEST_S))


def gamma_plot(view: PairView, times: Axis) -> Plot:
    rows = view.past[Gamma].columns("gamma", "chance_level", "significant")
    times_s, gammas, chance, significant = plots.since(rows, times)
    layers = (
        line(times_s, chance, GREY, 1.4, "chance level", "dashed"),
        line(times_s, gammas, VIOLET, 1.2, "γ"),
        line(times_s, np.where(significant == 1, gammas, np.nan), VIOLET, 3.5, "beyond chance"),
    )
    return Plot("gamma", times, _GAMMA, layers)


def orders_plot(view: PairView, times: Axis) -> Plot:
    times_s, chance, *by_order = plots.since(view.past[Gamma].columns("chance_level", *ORDER_FIELDS), times)
    layers = [
        line(times_s, gammas, colour, width, "{}:{}".format(*order), dash)
        for order, gammas, (colour, width, dash) in zip(ORDERS, by_order, _ORDER_LOOKS, strict=True)
    ]
    return Plot("orders", times, _GAMMA, [line(times_s, chance, GREY, 1, "chance level", "dashed"), *layers])


def phase_plot(view: PairView, times: Axis) -> Plot:
    times_s, cycles = plots.since(gamma_details(view).settled, times)
    layers = [dots(times_s, cycles, VIOLET, 3)]
    return Plot("phase", times, Axis("cycles", -0.53, 0.53, plots.ticks(-0.5, 0, 0.5)), layers)


def synchrogram_plot(view: PairView, times: Axis) -> Plot:
    times_s, cycles = plots.since(gamma_details(view).synchrogram, times)
    return Plot("synchrogram", times, _GAMMA._replace(label="cycles", start=-0.03), [dots(times_s, cycles, VIOLET, 4)])


def _calls(times_s: FloatArray, ways: FloatArray, forward: FloatArray, backward: FloatArray, size: int) -> list[Layer]:
    """Mark the windows that have a direction, at these heights."""
    leads, follows = (ways == WAYS.index(way) for way in (FROM_RESP, TO_RESP))
    return [
        dots(times_s[leads], forward[leads], GREEN, size, "from breathing", "triangle"),
        dots(times_s[follows], backward[follows], RED, size, "to breathing", "inverted_triangle"),
    ]


def prediction_plot(view: PairView, times: Axis) -> Plot:
    rows = view.past[Driver].columns("gain_from_resp", "gain_to_resp", "way")
    times_s, forward, backward, ways = plots.since(rows, times)
    layers = (
        line(times_s, forward, BLUE, 1.6, "breathing predicts"),
        line(times_s, backward, ORANGE, 1.6, "the reverse", "dashed"),
        *_calls(times_s, ways, forward, backward, 7),
    )
    return Plot("prediction", times, Axis("share", 0, margin=0.15), layers)


def mcr_plot(view: PairView, times: Axis) -> Plot:
    rows = view.past[Mcr].columns("mcr_resp_given_other", "mcr_other_given_resp", "delta_mcr", "mcr_way")
    times_s, breathing, rhythm, deltas, ways = plots.since(rows, times)
    layers = (
        plots.level(0, GREY),
        line(times_s, breathing, BLUE, 1.4, "breathing, given the rhythm"),
        line(times_s, rhythm, ORANGE, 1.4, "the rhythm, given breathing", "dashed"),
        dots(times_s, breathing, BLUE, 3),
        dots(times_s, rhythm, ORANGE, 3),
        dots(times_s, deltas, GREY, 4, "Δ"),
        *_calls(times_s, ways, deltas, deltas, 9),
    )
    return Plot("mcr", times, Axis("MCR, Δ", margin=0.15, flat_span=0.2), layers)
