"""Keeps the EEG's mean heartbeat up to date, and subtracts it at the ECG's beats or at those that the EEG shows."""

import math

import numpy as np

from breathsync.dsp.arrays import FloatArray, IntArray
from breathsync.dsp.eeg.band_amplitudes import GRID_HZ
from breathsync.dsp.eeg.eeg_beats import BeatFilter, learn_beat_filter
from breathsync.dsp.eeg.mean_beat import AFTER, MeanBeat
from breathsync.dsp.trail import Trail

LEARNT_FROM_S = 40

_EARLY_LESSONS_S, _LESSON_EVERY_S = (4, 6, 8, 14), 10
_LEAST_SEARCHED_S = 8
_KEPT_S = 30  # What was learnt outlasts a cough or a movement that hides the beats.
_ECG_SILENT_S = 5
_SURE_AFTER = AFTER + GRID_HZ // 2


class HeartbeatRemover:
    """Takes the EEG on its grid. `mean` is what is being subtracted, or None while the beats are not known."""

    def __init__(self, channels: int) -> None:
        self.mean: MeanBeat | None = None
        self._raw = Trail(channels, LEARNT_FROM_S * GRID_HZ)
        self._filter: BeatFilter | None = None
        """It is None if `mean` belongs to the ECG's beats."""
        self._seconds, self._learnt_s, self._cleaned = 0, 0, -math.inf

    def close_second(self, rows: FloatArray, fresh: int, end: int, ecg_beats_s: FloatArray) -> None:
        """Clean `rows` in place, where beats are sure. They end at the grid's index `end`, and `fresh` are new."""
        self._raw.extend(rows[len(rows) - fresh :])
        self._seconds += 1
        raw, ecg_beats = self._raw.rows, np.round(ecg_beats_s * GRID_HZ).astype(int)
        if self._seconds in _EARLY_LESSONS_S or self._seconds % _LESSON_EVERY_S == 0:
            self._learn(raw, ecg_beats - (end - len(raw)))
        if self.mean is None:
            return
        recent = raw[-len(rows) :]
        beats = self._filter.beats(recent) + end - len(recent) if self._filter else ecg_beats
        # Two sources may place one beat a little apart.
        due = beats[(beats > self._cleaned + GRID_HZ // 5) & (beats < end - _SURE_AFTER) & (beats > end - len(rows))]
        self.mean.subtract(rows, due - (end - len(rows)))
        self._cleaned = due[-1] if len(due) else self._cleaned

    def _learn(self, raw: FloatArray, beats: IntArray) -> None:
        found = None
        if not (len(beats) and beats[-1] > len(raw) - _ECG_SILENT_S * GRID_HZ):
            found = learn_beat_filter(raw) if len(raw) > (_LEAST_SEARCHED_S - 1) * GRID_HZ else None
            beats = found.beats(raw) if found else beats[:0]
        if mean := MeanBeat.of(raw, beats):
            self.mean, self._filter, self._learnt_s = mean, found, self._seconds
        elif self._filter is None or self._seconds > self._learnt_s + _KEPT_S:
            self.mean = self._filter = None
