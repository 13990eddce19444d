"""A pacemaker's spikes, where the ECG's filters and sampling rate have left them. Lengths are in samples."""

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.heart.qrs_filters import range_of
from breathsync.dsp.kernels import kernel
from breathsync.dsp.signals.scanning import ranked

_BEFORE, _AFTER, _WIDE = 75, 20, 6  # An atrial spike comes up to 0.3 s before the R peak.


@kernel
def has_spike(ecg: FloatArray, peak: int) -> bool:
    """Say whether the R peak at this place in a lead on the 250 Hz grid follows a spike."""
    if not _BEFORE + 2 * _WIDE < peak < len(ecg) - _AFTER:
        return False
    bends = np.empty(_BEFORE - _WIDE)
    for i in range(len(bends)):
        at = peak - _BEFORE + i
        bends[i] = abs(ecg[at] - (ecg[at - 2] + ecg[at + 2]) / 2)
    least = max(0.12 * range_of(ecg[peak - _AFTER : peak + _AFTER]), 8 * ranked(bends, 0.6))
    for i in range(len(bends)):
        at = peak - _BEFORE + i
        # A spike is over within 8 ms on both sides, which no wave of the heart's is.
        rise, fall = ecg[at] - ecg[at - 2], ecg[at] - ecg[at + 2]
        if not (bends[i] > least and rise * fall > 0 and min(abs(rise), abs(fall)) > 0.5 * bends[i]):
            continue
        if range_of(ecg[at - _WIDE - 2 : at - 1]) < 0.35 * bends[i] > range_of(ecg[at + 2 : at + 5]):
            return True
    return False
