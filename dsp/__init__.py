"""Arrays in, results out. The names here are the public ones; the sub-packages are internal."""

from breathsync.dsp.direction.mcr import McrResult, mcr
from breathsync.dsp.models.driven import driven_van_der_pol, sweep_phase
from breathsync.dsp.phase.wavelet import WaveletTransform, morlet_transform, morlet_transform_uneven
from breathsync.dsp.signals.beats import detect_beats
from breathsync.dsp.sweep.scales import sweep_phase_difference, synchronised_energy_share
from breathsync.dsp.sweep.verdict import SweepVerdict, sweep_verdict
from breathsync.dsp.synchrony.index import sync_index

__all__ = [
    "McrResult",
    "SweepVerdict",
    "WaveletTransform",
    "detect_beats",
    "driven_van_der_pol",
    "mcr",
    "morlet_transform",
    "morlet_transform_uneven",
    "sweep_phase",
    "sweep_phase_difference",
    "sweep_verdict",
    "sync_index",
    "synchronised_energy_share",
]
