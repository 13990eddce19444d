"""The faults that the virtual subject can have: when each happens, and what it does to the sensors."""

import zlib
from collections.abc import Collection, Sequence
from dataclasses import replace
from enum import StrEnum

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.models.artefacts import blink_waves, cough_jerks, loose_electrode, muscle_bursts
from breathsync.dsp.models.episodes import Episode, Schedule


class SimulatedFault(StrEnum):
    """What can go wrong with the virtual subject and its sensors."""

    COUGHS = "coughs"
    DROPOUTS = "dropouts"
    FILLED_DROPOUTS = "filled-dropouts"
    ECTOPICS = "ectopics"
    BLINKS = "blinks"
    BAD_ELECTRODE = "bad-electrode"
    CLIPPED_BELT = "clipped-belt"
    FLIPPED_BELT = "flipped-belt"
    WANDERING_DELAY = "wandering-delay"
    LONG_GAP = "long-gap"
    RACING = "racing"


BAD_ELECTRODE = "T4"
RACING_HEART_BPM, RACING_BREATHS_PER_MIN = 210.0, 55.0

_SCHEDULES = {
    SimulatedFault.COUGHS: Schedule(shortest_s=1.0),
    SimulatedFault.DROPOUTS: Schedule(first_s=45),
    SimulatedFault.FILLED_DROPOUTS: Schedule(first_s=20, shortest_s=0.3),
    # Ectopics and blinks come at very uneven times, so that they do not form a rhythm of their own.
    SimulatedFault.ECTOPICS: Schedule(every_s=30, first_s=20, scatter_s=13, longest_s=0.1),
    SimulatedFault.BLINKS: Schedule(every_s=5, first_s=3, scatter_s=2.3, shortest_s=0.25, longest_s=0.4),
    SimulatedFault.RACING: Schedule(every_s=300, first_s=100, shortest_s=40, longest_s=40),
    SimulatedFault.LONG_GAP: Schedule(every_s=300, first_s=220, shortest_s=40, longest_s=40),
}
_R_WAVE_MV, _BREATH_DEPTH, _BELT_LIMIT = 1.1, 2.0, 0.45
_MUSCLE_UV, _LOOSE_UV = 150.0, 400.0
_BLINK_UV = {"Fp": 180.0, "F": 60.0, "C": 20.0, "T": 12.0, "P": 8.0, "O": 3.0}


class FaultPlan:
    """One person's faults. They have their own random numbers, so adding a fault changes nothing else."""

    def __init__(self, names: Collection[str], seed: int) -> None:
        self._faults, self._seed = frozenset(map(SimulatedFault, names)), seed

    def __contains__(self, fault: SimulatedFault) -> bool:
        return fault in self._faults

    def episodes(self, fault: SimulatedFault, start_s: float, end_s: float, *, stream: int = 0) -> list[Episode]:
        """Return a recurring fault's episodes that overlap this stretch. Each `stream` has its own."""
        if fault not in self._faults:
            return []
        seed = self._seed, zlib.crc32(fault.encode()), stream
        return replace(_SCHEDULES[fault], seed=seed).between(start_s, end_s)

    def spoil_belt(self, times_s: FloatArray, belt: FloatArray) -> FloatArray:
        if coughs := self._among(SimulatedFault.COUGHS, times_s):
            belt = belt + _BREATH_DEPTH * cough_jerks(times_s, coughs)
        if SimulatedFault.CLIPPED_BELT in self:
            belt = np.clip(belt, -_BELT_LIMIT, _BELT_LIMIT)
        return -belt if SimulatedFault.FLIPPED_BELT in self else belt

    def spoil_ecg(self, times_s: FloatArray, ecg_mv: FloatArray) -> FloatArray:
        coughs = self._among(SimulatedFault.COUGHS, times_s)
        return ecg_mv + _R_WAVE_MV * muscle_bursts(times_s, coughs) if coughs else ecg_mv

    def spoil_eeg(self, times_s: FloatArray, eeg_uv: FloatArray, labels: Sequence[str]) -> FloatArray:
        if coughs := self._among(SimulatedFault.COUGHS, times_s):
            bursts = [muscle_bursts(times_s, coughs, channel=1 + at) for at in range(len(labels))]
            eeg_uv = eeg_uv + _MUSCLE_UV * np.column_stack(bursts)
        if blinks := self._among(SimulatedFault.BLINKS, times_s):
            eeg_uv = eeg_uv + np.outer(blink_waves(times_s, blinks), [_BLINK_UV[label[:-1]] for label in labels])
        if SimulatedFault.BAD_ELECTRODE in self:
            sizes_uv = [_LOOSE_UV if label == BAD_ELECTRODE else 0.0 for label in labels]
            eeg_uv = eeg_uv + np.outer(loose_electrode(times_s, seed=self._seed), sizes_uv)
        return eeg_uv

    def _among(self, fault: SimulatedFault, times_s: FloatArray) -> list[Episode]:
        return self.episodes(fault, times_s[0], times_s[-1]) if len(times_s) else []
