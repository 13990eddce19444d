"""One γ and its null for a whole stretch of two series at 5 Hz, by the filter and the surrogates of the windows."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from breathsync.dsp.arrays import BoolArray, ComplexArray, FloatArray
from breathsync.dsp.phase.bands import Band, Ratio
from breathsync.dsp.phase.settled import analytic, unit
from breathsync.dsp.settings import SLOW_HZ, AnalysisSettings
from breathsync.dsp.signals.holes import bridged
from breathsync.dsp.synchrony.index import mean_turns
from breathsync.dsp.synchrony.null import Null
from breathsync.dsp.synchrony.rhythm_surrogates import (
    FOURIER,
    SMOOTH_SPECTRUM,
    filtered_surrogates,
    is_steady,
    surrogate_stride,
)

# A stretch has no history at other rates, so its Fourier surrogates lose their power sooner than a window's.
_STEADY_GAMMA = 0.8
_ONE_BAND = 1.5  # The fastest over the slowest rate that a band is held for.
_SHORTEST_PIECE = 60 * SLOW_HZ


def _history(series: FloatArray, part: slice, half_s: int) -> FloatArray:
    """Return the part with what the filter reads on either side. At the series' ends, that is a reflection."""
    reach = half_s * SLOW_HZ
    lacking = max(reach - part.start, 0), max(part.stop + reach - len(series), 0)
    run = bridged(series[max(part.start - reach, 0) : part.stop + reach].copy())
    return np.pad(run, lacking, "reflect", reflect_type="odd")


def phasors(series: FloatArray, part: slice, band: Band, half_s: int) -> ComplexArray:
    """Return exp(i·phase) of a part of a series, in a band."""
    return unit(analytic(_history(series, part, half_s), band, half_s, part.stop - part.start))


def parts_for_one_band(rates_hz: FloatArray) -> list[slice]:
    """Part a stretch where its rate has moved too far for one band, as in a sweep."""
    pieces, first = [], 0
    while first < len(rates_hz):
        ahead = rates_hz[first : first + 3600 * SLOW_HZ]
        count = int(np.sum(np.maximum.accumulate(ahead) <= _ONE_BAND * np.minimum.accumulate(ahead)))
        end = first + max(count, _SHORTEST_PIECE)
        pieces.append(slice(first, end if end + _SHORTEST_PIECE <= len(rates_hz) else len(rates_hz)))
        first = pieces[-1].stop
    return pieces


def followed_phase(wave: FloatArray, rates_hz: FloatArray, band_at: Callable[[float], Band], half_s: int) -> FloatArray:
    """Return breathing's unwrapped phase, with the band renewed wherever the rate has moved too far for it."""
    known = np.isfinite(wave) & np.isfinite(rates_hz)
    if known.sum() < 2:
        return np.full(len(wave), np.nan)
    parts = parts_for_one_band(rates_hz)
    turns = [phasors(wave, part, band_at(float(np.median(rates_hz[part]))), half_s) for part in parts]
    return np.where(known, np.unwrap(np.angle(np.concatenate(turns))), np.nan)


class Piece:
    """Breathing's phase in a part of the stretch that one band can hold."""

    def __init__(
        self,
        wave: FloatArray,
        good: BoolArray,
        part: slice,
        band: Band,
        bands: Mapping[Ratio, Band],
        settings: AnalysisSettings,
    ) -> None:
        """`band` is breathing's own, and `bands` are those of the other series."""
        self.part, self.bands, self._settings = part, bands, settings
        self._breathing = phasors(wave, part, band, settings.filter_half_s)
        self._own = _history(wave, part, settings.filter_half_s), self._breathing * good[part], band

    @cached_property
    def null(self) -> str:
        """The kind of surrogate that suits this breathing. It is asked for late, so that `sums` reuses its draws."""
        return SMOOTH_SPECTRUM if is_steady(*self._own, self._settings, self.part.stop, _STEADY_GAMMA) else FOURIER

    def sums(self, series: FloatArray, good: BoolArray, ratios: Sequence[Ratio]) -> ComplexArray:
        """Return the summed phase differences, with a row a ratio: of the series, and then of each surrogate."""
        part, settings, bands = self.part, self._settings, {ratio: self.bands[ratio] for ratio in ratios}
        history, breathing, rows = (
            _history(series, part, settings.filter_half_s),
            self._breathing.conj() * good[part],
            [],
        )
        for ratio, signals in zip(
            bands, filtered_surrogates(history, len(breathing), bands, self.null, settings, part.stop), strict=True
        ):
            target, own = breathing**ratio.cycles, phasors(series, part, bands[ratio], settings.filter_half_s)
            turns = (
                mean_turns(own[None], ratio.breaths, target),
                mean_turns(signals, ratio.breaths, target[:: surrogate_stride(bands)]),
            )
            rows.append(np.concatenate(turns))
        return np.array(rows) * int(good[part].sum())


def stretch_gammas(
    pieces: Sequence[Piece], rhythms: Sequence[tuple[FloatArray, BoolArray, Sequence[Ratio]]]
) -> list[tuple[Ratio, float, Null]]:
    """Take each series, where it is good, and the ratios to try. Return each one's best ratio, its γ and its null."""
    sums: list[list[ComplexArray]] = [[] for _ in rhythms]
    for piece in pieces:  # A piece's random draws serve every series, so they are made once.
        for own, (series, good, ratios) in zip(sums, rhythms, strict=True):
            own += [piece.sums(series, good, ratios)] if good[piece.part].any() else []
    found = []
    for own, (_, good, ratios) in zip(sums, rhythms, strict=True):
        gammas = np.minimum(np.abs(np.sum(own, axis=0)) / sum(int(good[piece.part].sum()) for piece in pieces), 1)
        steady = any(good[piece.part].any() and piece.null == SMOOTH_SPECTRUM for piece in pieces)
        best, null = int(gammas[:, 0].argmax()), Null(SMOOTH_SPECTRUM if steady else FOURIER, gammas[:, 1:].max(axis=0))
        found.append((ratios[best], float(gammas[best, 0]), null))
    return found
