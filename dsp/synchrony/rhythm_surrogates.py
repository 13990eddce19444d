"""Surrogates of a slow rhythm: its spectrum, with no tie to breathing."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from breathsync.dsp.arrays import ComplexArray, FloatArray
from breathsync.dsp.phase.bands import ONE_TO_ONE, Band, Ratio, response
from breathsync.dsp.settings import SLOW_HZ, AnalysisSettings
from breathsync.dsp.synchrony.index import resultants
from breathsync.dsp.synchrony.null import Null

FOURIER = "fourier"
SMOOTH_SPECTRUM = "smooth spectrum"

_SMOOTHING_HZ = 0.08
_SLOW_WAVES_HZ = 0.5
_STEADY_GAMMA = 0.95


@lru_cache(maxsize=4)
def _cubics(length: int) -> FloatArray:
    return np.linalg.qr(np.vander(np.linspace(-1, 1, length), 4))[0].T.copy()


@lru_cache(maxsize=4)
def _draws(seed: tuple[int, int], rows: int, length: int, kind: str) -> NDArray[np.complexfloating]:
    """Return random factors. All channels get the same ones, which keeps the correlation between them."""
    random = np.random.default_rng(seed)
    draws = random.standard_normal((rows, length, 2), dtype=np.float32).view(np.complex64)[..., 0]
    return draws / (np.abs(draws) + 1e-30) if kind == FOURIER else draws


def _spectrum(history: FloatArray, kind: str) -> ComplexArray:
    """Return the lower half of the spectrum, without the leakage that drift and unequal ends would add."""
    length = len(history)
    basis = _cubics(length)
    signal = history - history[0]
    signal = signal - np.einsum("k,kn->n", np.einsum("kn,n->k", basis, signal), basis)
    if kind == FOURIER:
        # Ends are matched on half a second each, so that fast noise does not set the ramp.
        step = signal[-3:].mean() - signal[:3].mean()
        spectrum = fft.rfft(signal - np.linspace(0, step, length))[: length // 2]
    else:
        # A running median keeps the spectrum's broad shape, and removes its narrow peaks.
        width = round(_SMOOTHING_HZ * length / SLOW_HZ) | 1
        own = fft.rfft(signal * np.hanning(length))[: length // 2]
        spectrum = ndimage.median_filter(np.abs(own), width, mode="mirror") * np.exp(1j * np.angle(own))
    spectrum[0] = 0
    return spectrum / (np.abs(spectrum).max() + 1e-300)


def _made_its_own(draws: NDArray[np.complexfloating], spectrum: ComplexArray) -> NDArray[np.complexfloating]:
    """Return Gaussian draws that are as alike between two channels as the channels' slow waves are.

    A smooth spectrum has nothing of its channel left. With the very same draws, a hundred channels would get one
    surrogate, and the correction would count them as one test.
    """
    slow = spectrum[1 : 2 + round(2 * len(spectrum) * _SLOW_WAVES_HZ / SLOW_HZ)]
    phases = np.resize(np.exp(1j * np.angle(slow)).astype(np.complex64), len(spectrum))
    return fft.fft(draws * phases, norm="ortho", overwrite_x=True)


def filtered_surrogates(
    history: FloatArray, samples: int, bands: dict[Ratio, Band], kind: str, settings: AnalysisSettings, time_s: int
) -> Iterator[tuple[Ratio, ComplexArray]]:
    """Yield surrogates of `history` through each band's filter, with a column for every second one of `samples`.

    Half the grid's rate holds all positive frequencies. Each long surrogate is cut into several rows.
    """
    columns = (samples + 1) // 2
    length = 2 * max(fft.prev_fast_len(len(history) // 2), columns)
    spectrum, windows = _spectrum(history[-length:], kind), length // 2 // columns
    draws = _draws((settings.seed, time_s), -(-settings.surrogates // windows), length // 2, kind)
    if kind == SMOOTH_SPECTRUM:
        draws, spectrum = _made_its_own(draws, spectrum), np.abs(spectrum) + 0j
    for ratio, band in bands.items():
        filtered = (spectrum * response(band, settings.filter_half_s, length)).astype(np.complex64)
        signals = fft.ifft(draws * filtered, overwrite_x=True)[:, : windows * columns]
        yield ratio, np.ascontiguousarray(signals.reshape(-1, columns)[: settings.surrogates])


def rhythm_nulls(
    history: FloatArray,
    breathing: ComplexArray,
    bands: dict[Ratio, Band],
    kind: str,
    settings: AnalysisSettings,
    time_s: int,
) -> tuple[Null, Null]:
    """Return what γ the `breathing` phasors reach with surrogates of `history`: in all, and in their last window.

    Each surrogate passes through the filters and the search over ratios that the data do. It has their holes too,
    where the phasors are 0.
    """
    samples, breathing, last = len(breathing), breathing[::2], (settings.window_s * SLOW_HZ + 1) // 2
    best, best_lately = np.zeros(settings.surrogates), np.zeros(settings.surrogates)
    for ratio, signals in filtered_surrogates(history, samples, bands, kind, settings, time_s):
        target = np.conj(breathing) ** ratio.cycles
        best = np.maximum(best, resultants(signals, ratio.breaths, target))
        if len(breathing) > last:
            best_lately = np.maximum(best_lately, resultants(signals[:, -last:].copy(), ratio.breaths, target[-last:]))
    null = Null(kind, best)
    return null, Null(kind, best_lately) if len(breathing) > last else null


def is_steady(
    history: FloatArray,
    breathing: ComplexArray,
    band: Band,
    settings: AnalysisSettings,
    time_s: int,
    limit: float = _STEADY_GAMMA,
) -> bool:
    """Say whether breathing keeps so even a rate that its own Fourier surrogates stay in step with it.

    Then not even a rhythm that follows perfectly would be significant, so the smooth-spectrum null is used instead.
    """
    own = rhythm_nulls(history, breathing, {ONE_TO_ONE: band}, FOURIER, settings, time_s)[0]
    return own.chance_level(settings.alpha) > limit
