"""Whether an EEG was high-pass filtered above the infra-slow band, as most clinical EEG is."""

import numpy as np
from scipy import fft

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.settings import SLOW_HZ

BAND_LOW_HZ = 0.05

_SEGMENT = 50 * SLOW_HZ


def looks_high_passed(series: FloatArray) -> bool | None:
    """Unfiltered EEG has more power at 0.1 Hz than at 0.6 Hz. Say whether this has far less; None if too short."""
    segments = series[: len(series) // _SEGMENT * _SEGMENT].reshape(-1, _SEGMENT)
    segments = segments[np.isfinite(segments).all(axis=1)]
    if len(segments) < 2:
        return None
    centred = segments - segments.mean(axis=1, keepdims=True)
    power = np.median(np.abs(fft.rfft(centred * np.hanning(_SEGMENT))) ** 2, axis=0)
    hz = fft.rfftfreq(_SEGMENT, 1 / SLOW_HZ)
    # A signal sampled at 1 Hz has nothing above 0.5 Hz, so the band under that is tried too.
    slow, middle, fast = (
        power[(hz > low) & (hz < high)].mean() for low, high in ((0.05, 0.13), (0.3, 0.45), (0.5, 0.9))
    )
    return bool(slow < 0.35 * max(middle, fast))
