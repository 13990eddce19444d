"""Surrogates of a slow rhythm: its spectrum, with no tie to breathing."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from breathsync.dsp.arrays import ComplexArray, FloatArray
from breathsync.dsp.phase.bands import ONE_TO_ONE, Band, Ratio, responses
from breathsync.dsp.settings import SLOW_HZ, AnalysisSettings
from breathsync.dsp.synchrony.index import mean_turns
from breathsync.dsp.synchrony.null import Null

FOURIER = "fourier"
SMOOTH_SPECTRUM = "smooth spectrum"

_SMOOTHING_HZ = 0.08
_SLOW_WAVES_HZ = 0.5
_STEADY_GAMMA = 0.95
_OVERSAMPLING, _LONGEST_STRIDE = 1.8, 8
_LEAST_POOL = 2**17


@lru_cache(maxsize=4)
def _cubics(length: int) -> FloatArray:
    return np.linalg.qr(np.vander(np.linspace(-1, 1, length), 4))[0].T.copy()


@lru_cache(maxsize=4)
def _pool(seed: int, size: int, kind: str) -> NDArray[np.complexfloating]:
    draws = np.random.default_rng(seed).standard_normal(2 * size, dtype=np.float32).view(np.complex64)
    return draws / (np.abs(draws) + 1e-30) if kind == FOURIER else draws


def _draws(seed: int, time_s: int, rows: int, length: int, kind: str) -> NDArray[np.complexfloating]:
    """Return random factors. All channels get the same ones, which keeps the correlation between them.

    Drawing them would cost more than all the rest. So they are cut from one long draw, at a place that the time sets.
    """
    count = rows * length
    size = max(2 ** math.ceil(math.log2(2 * count)), _LEAST_POOL)
    first = int(time_s * (math.sqrt(5) - 1) / 2 % 1 * (size - count))
    return _pool(seed, size, kind)[first : first + count].reshape(rows, length)


def _spectrum(history: FloatArray, count: int, kind: str) -> ComplexArray:
    """Return the spectrum's first `count` values, without the leakage that drift and unequal ends would add."""
    length = len(history)
    basis = _cubics(length)
    signal = history - history[0]
    signal -= (basis @ signal) @ basis
    if kind == FOURIER:
        # Ends are matched on half a second each, so that fast noise does not set the ramp.
        step = (sum(signal[-3:].tolist()) - sum(signal[:3].tolist())) / 3
        spectrum = np.fft.rfft(signal - step * _ramp(length))[:count]
    else:
        # A running median keeps the spectrum's broad shape, and removes its narrow peaks.
        width = round(_SMOOTHING_HZ * length / SLOW_HZ) | 1
        own = np.fft.rfft(signal * np.hanning(length))[:count]
        spectrum = ndimage.median_filter(np.abs(own), width, mode="mirror") * np.exp(1j * np.angle(own))
    spectrum[0] = 0
    return spectrum / (np.abs(spectrum).max() + 1e-300)


@lru_cache(maxsize=4)
def _ramp(length: int) -> FloatArray:
    return np.linspace(0, 1, length)


def _made_its_own(
    draws: NDArray[np.complexfloating], spectrum: ComplexArray, stride: int
) -> NDArray[np.complexfloating]:
    """Return Gaussian draws that are as alike between two channels as the channels' slow waves are.

    A smooth spectrum has nothing of its channel left. With the very same draws, a hundred channels would get one
    surrogate, and the correction would count them as one test.
    """
    slow = spectrum[1 : 2 + round(stride * len(spectrum) * _SLOW_WAVES_HZ / SLOW_HZ)]
    phases = np.resize(np.exp(1j * np.angle(slow)).astype(np.complex64), len(spectrum))
    return fft.fft(draws * phases, norm="ortho", overwrite_x=True)


def surrogate_stride(bands: dict[Ratio, Band]) -> int:
    """Return how many of the grid's samples one sample of a surrogate stands for. Its rate still holds every band."""
    top_hz = max(band.high_hz for band in bands.values())
    return min(max(int(SLOW_HZ / (_OVERSAMPLING * top_hz)), 2), _LONGEST_STRIDE)


def filtered_surrogates(
    history: FloatArray, samples: int, bands: dict[Ratio, Band], kind: str, settings: AnalysisSettings, time_s: int
) -> NDArray[np.complex64]:
    """Return surrogates of `history` through each band's filter, of shape (bands, surrogates, columns).

    There is a column for every `surrogate_stride` of `samples`. Each long surrogate is cut into several rows.
    """
    stride = surrogate_stride(bands)
    columns = -(-samples // stride)
    count = max(fft.prev_fast_len(len(history) // stride), columns)
    spectrum, windows = _spectrum(history[-count * stride :], count, kind), count // columns
    draws = _draws(settings.seed, time_s, -(-settings.surrogates // windows), count, kind)
    if kind == SMOOTH_SPECTRUM:
        draws, spectrum = _made_its_own(draws, spectrum, stride), np.abs(spectrum) + 0j
    gains = responses(tuple(bands.values()), settings.filter_half_s, count * stride, count)
    signals = fft.ifft(draws * (spectrum.astype(np.complex64) * gains)[:, None], overwrite_x=True)
    return signals[..., : windows * columns].reshape(len(bands), -1, columns)[:, : settings.surrogates]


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
    surrogates = filtered_surrogates(history, len(breathing), bands, kind, settings, time_s)
    stride = surrogate_stride(bands)
    against, last = breathing[::stride].conj(), -(-settings.window_s * SLOW_HZ // stride)

    def null(count: int) -> Null:
        turns = [
            mean_turns(signals[:, -count:], ratio.breaths, against[-count:] ** ratio.cycles)
            for ratio, signals in zip(bands, surrogates, strict=True)
        ]
        return Null(kind, np.minimum(np.abs(turns).max(axis=0), 1.0))

    whole = null(len(against))
    return whole, null(last) if len(against) > last else whole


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
