"""Interval series from the peaks of any signal: pulses of pressure, or a neuron's spikes."""

import numpy as np
from numpy.typing import ArrayLike

from breathsync.dsp.arrays import FloatArray, as_whole

_CLEAR_SPLIT = 2.5


def peak_intervals(signal: ArrayLike, rate_hz: float) -> tuple[FloatArray, FloatArray]:
    """Measure the intervals between the peaks of any signal, such as pressure pulses or a neuron's spikes.

    Otsu's threshold splits the peaks by prominence into two classes. If the lesser is far smaller, it is taken for
    noise or for a pulse's dicrotic wave, and is left out.

    Parameters
    ----------
    signal, rate_hz : shape (samples,), with 4 peaks or more and no NaN; and its sampling rate. Negate it for troughs.

    Returns
    -------
    times_s : shape (peaks − 1,), the time of each peak but the first.
    intervals_s : the same shape, the interval that ends there.

    Examples
    --------
    >>> turn = 2 * np.pi * np.arange(50, 650) / 100
    >>> times_s, intervals_s = peak_intervals(np.cos(turn) + 0.4 * np.cos(2 * turn), 100)  # With small peaks between.
    >>> times_s.round(2).tolist(), intervals_s.mean().round(2).item()
    ([1.5, 2.5, 3.5, 4.5, 5.5], 1.0)
    """
    from scipy.signal import find_peaks  # Imported here, because it takes a second and no live session needs it.

    values = as_whole(signal, "signal", 8)
    at, found = find_peaks(values, prominence=0, wlen=max(round(20 * rate_hz), 3), plateau_size=1)
    if len(at) < 4:
        raise ValueError(f"signal has {len(at)} peaks, but intervals need at least 4.")
    # Otsu's threshold. The largest sizes are capped, so that a few artefacts do not form a class of their own.
    sizes = np.sort(found["prominences"])
    sizes = np.minimum(sizes, sizes[-max(min(len(sizes) // 20, 20), 1)])
    lower, sums = np.arange(1, len(sizes)), np.cumsum(sizes)
    small, large = sums[:-1] / lower, (sums[-1] - sums[:-1]) / (len(sizes) - lower)
    split = int((lower * (len(sizes) - lower) * (large - small) ** 2).argmax())
    kept = found["prominences"] > (sizes[split] if large[split] > _CLEAR_SPLIT * small[split] else 0)
    at, middles = at[kept], (found["left_edges"] + found["right_edges"])[kept] / 2
    bend = values[at - 1] - 2 * values[at] + values[at + 1]
    sharp = (found["plateau_sizes"][kept] == 1) & (bend < 0)
    times_s = (middles + sharp * 0.5 * (values[at - 1] - values[at + 1]) / np.where(sharp, bend, 1)) / rate_hz
    return times_s[1:], np.diff(times_s)
