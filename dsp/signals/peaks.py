"""Interval series from the peaks of any signal: pulses of pressure, or a neuron's spikes."""

import numpy as np
from numpy.typing import ArrayLike

from breathsync.dsp.arrays import FloatArray, as_whole

_CLEAR_SPLIT = 2.5


def peak_intervals(signal: ArrayLike, rate_hz: float) -> tuple[FloatArray, FloatArray]:
    """Return the time of each peak but the first, and the interval before it, in seconds.

    Peaks are split by prominence into two classes. If the lesser is far smaller, it is noise or a pulse's
    dicrotic wave, and is left out. Pass the signal's negative for troughs.
    """
    from scipy.signal import find_peaks  # It takes a second to import, and nothing live needs it.

    values = as_whole(signal, "signal", 8)
    at, found = find_peaks(values, prominence=0, wlen=max(round(20 * rate_hz), 3), plateau_size=1)
    if len(at) < 4:
        raise ValueError(f"signal has {len(at)} peaks, but intervals need at least 4.")
    # Otsu's threshold. A few artefacts must not make a class of their own.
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
