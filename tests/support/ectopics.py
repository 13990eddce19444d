"""Premature beats, laid over a recorded ECG."""

from collections.abc import Sequence

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.models.artefacts import ectopic_time_s, ventricular_beats
from breathsync.dsp.models.episodes import Episode

_BEFORE_R_S, _AFTER_R_S = 0.25, 0.45


def with_ectopics(times_s: FloatArray, ecg: FloatArray, beats_s: FloatArray, episodes: Sequence[Episode]) -> FloatArray:
    """Return a whole recorded ECG in which a premature beat replaces one normal beat after each episode starts.

    `beats_s` holds the ECG's R peaks, in order.
    """
    spoilt = np.array(ecg, dtype=np.float64)
    for at in np.unique(beats_s.searchsorted([one.start_s for one in episodes])):
        if at + 1 >= len(beats_s):
            break
        before_s, beat_s = beats_s[at : at + 2]
        squeeze = min(beat_s - before_s, 1.0)
        edges_s = beat_s + squeeze * np.array([-_BEFORE_R_S, 0, _AFTER_R_S])
        start, peak, end = np.minimum(times_s.searchsorted(edges_s), len(times_s) - 1)
        height = ecg[peak] - ecg[start]
        spoilt[start:end] = np.linspace(ecg[start], ecg[end], end - start)
        spoilt += height * ventricular_beats(times_s, [ectopic_time_s(before_s, beat_s - before_s)])
    return spoilt
