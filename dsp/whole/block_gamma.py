"""One γ and one p-value for a whole block, however short. The bands and the nulls are those of the live windows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from breathsync.dsp.arrays import BoolArray
from breathsync.dsp.measures.beat_gamma import LEAST_BEATS
from breathsync.dsp.measures.rhythm_gamma import OUTSIDE_BAND, beats_problem, ratio_bands
from breathsync.dsp.phase.bands import Ratio, bands_for, breathing_band
from breathsync.dsp.phase.breathing import usual_length_s
from breathsync.dsp.settings import LEAST_CLEAN_SHARE, SLOW_HZ
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.breathing_phase import beyond_gamma
from breathsync.dsp.stages.findings import HEARTBEAT_PAIR
from breathsync.dsp.synchrony.heartbeat import BREATH_SHIFT, beat_gammas, beat_ratios, breath_shifts
from breathsync.dsp.synchrony.null import Null, corrected_p_values
from breathsync.dsp.synchrony.stretch_gamma import Piece, parts_for_one_band, stretch_gammas
from breathsync.dsp.whole.whole_recording import WholeRecording

LEAST_BREATHS = 8


@dataclass(frozen=True, kw_only=True)
class BlockGamma:
    """One pair's γ over a whole block, with its test."""

    ratio: Ratio
    gamma: float
    p_value: float
    p_corrected: float
    null: str
    clean_share: float


def _ratios(pieces: Sequence[Piece], good: BoolArray, *, amplitude: bool) -> list[Ratio]:
    """Return those that can be sought wherever the series is good."""
    first, *others = (piece.bands for piece in pieces if good[piece.part].any())
    return [ratio for ratio in ratio_bands(first, amplitude=amplitude) if all(ratio in bands for bands in others)]


def _of_beats(
    whole: WholeRecording, part: slice, good: BoolArray, rate_hz: float
) -> tuple[Ratio, float, Null] | Absent:
    times_s, phase = whole.times_s[part], whole.fundamental_phase[part]
    known = np.flatnonzero(np.isfinite(phase))
    phase, steps = np.interp(np.arange(len(phase)), known, phase[known]), len(phase) - 1
    beats_s, intervals_s = whole.intervals.T
    places = np.interp(beats_s, times_s, np.arange(len(times_s)), left=-1, right=-1)
    kept = (places >= 0) & good[part][places.astype(int)]
    if kept.sum() < LEAST_BEATS:
        return Absent("too few cycles")
    ratios = beat_ratios(1 / (rate_hz * float(intervals_s[kept].mean())))
    shifts = breath_shifts(phase, rate_hz, whole.settings.surrogates)
    gammas = beat_gammas(phase, steps, places[kept], np.array([ratio.cycles for ratio in ratios]), shifts)
    best = int(gammas[0].argmax())
    return ratios[best], float(gammas[0, best]), Null(BREATH_SHIFT, gammas[1:].max(axis=1))


def _beats_problem(whole: WholeRecording, channel: str, good: BoolArray, rate_hz: float) -> Absent | None:
    knots = whole.knots(channel)
    return beats_problem(channel, knots[np.interp(knots[:, 0], whole.times_s, good) > 0.5], rate_hz)


def _unclean(what: str, good: BoolArray, samples: int) -> Absent | None:
    share = int(good.sum()) / samples
    return Absent(f"only {math.floor(100 * share)}% of {what} is clean") if share < LEAST_CLEAN_SHARE else None


def block_gammas(whole: WholeRecording, spans_s: Sequence[tuple[float, float]]) -> dict[str, BlockGamma | Absent]:
    """Return each pair's γ over these spans, which are one block less its pauses."""
    inside, onsets_s = whole.inside(spans_s), []
    for span_s in spans_s:
        # A breath that is taken on the block's first cue may begin just before it.
        onsets_s.append(whole.onsets_s[slice(*whole.onsets_s.searchsorted((span_s[0] - 1, span_s[1])))])
    lengths_s, weights = np.concatenate([np.diff(onset_s) for onset_s in onsets_s]), inside & whole.good_breathing
    samples = max(int(inside.sum()), round(SLOW_HZ * sum(end_s - start_s for start_s, end_s in spans_s)) - 1, 1)
    if absent := _unclean("breathing", weights, samples):
        return dict.fromkeys(whole.view.pairs, absent)
    if sum(map(len, onsets_s)) < LEAST_BREATHS or not len(lengths_s) or not np.isfinite(whole.rates_hz[weights]).any():
        return dict.fromkeys(whole.view.pairs, Absent(f"fewer than {LEAST_BREATHS} breaths"))
    rate_hz, (first, last) = 1 / usual_length_s(lengths_s), np.flatnonzero(inside)[[0, -1]].tolist()
    if absent := beyond_gamma(rate_hz):
        return dict.fromkeys(whole.view.pairs, absent)
    rates_hz = whole.rates_hz[first : last + 1]
    # At a block's ends, the running rate is partly that of its neighbours.
    rates_hz = rates_hz.clip(*np.percentile(rates_hz, (15, 85)) * (0.9, 1.1))
    pieces = []
    for within in parts_for_one_band(rates_hz):
        part, own_hz = slice(first + within.start, first + within.stop), float(np.median(rates_hz[within]))
        if weights[part].any():
            bands = bands_for(own_hz, whole.settings.band_hz)
            pieces.append(Piece(whole.wave, weights, part, breathing_band(own_hz), bands, whole.settings))
    measured: dict[str, tuple[Ratio, float, Null] | Absent] = {}
    goods, rhythms = {pair: weights & whole.good(pair) for pair in whole.view.pairs}, {}
    for pair, view in whole.view.pairs.items():
        if absent := _unclean("the pair", good := goods[pair], samples):
            measured[pair] = absent
        elif pair == HEARTBEAT_PAIR:
            measured[pair] = _of_beats(whole, slice(first, last + 1), good, rate_hz)
        elif whole.is_by_beat(view.channel) and (absent := _beats_problem(whole, view.channel, good, rate_hz)):
            measured[pair] = absent
        elif ratios := _ratios(pieces, good, amplitude=bool(view.band)):
            rhythms[pair] = whole.signal(pair), good, ratios
        else:
            measured[pair] = OUTSIDE_BAND
    measured |= zip(rhythms, stretch_gammas(pieces, [*rhythms.values()]), strict=True)
    found: dict[str, BlockGamma | Absent] = {}
    nulls: dict[str, Null] = {}
    for pair, good in goods.items():
        if isinstance(result := measured[pair], Absent):
            found[pair] = result
        else:
            ratio, gamma, null = result
            p_value, nulls[pair], share = null.p_value(gamma), null, int(good.sum()) / samples
            found[pair] = BlockGamma(
                ratio=ratio, gamma=gamma, p_value=p_value, p_corrected=p_value, null=null.kind, clean_share=share
            )
    for family in {whole.family(pair) for pair, view in whole.view.pairs.items() if view.family}:
        tested = {pair: own for pair in family if isinstance(own := found[pair], BlockGamma)}
        corrected = corrected_p_values([result.gamma for result in tested.values()], [nulls[pair] for pair in tested])
        for (pair, own_gamma), p_value in zip(tested.items(), corrected, strict=True):
            found[pair] = replace(own_gamma, p_corrected=max(p_value, own_gamma.p_value))
    return found
