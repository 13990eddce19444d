"""Arrays in, results out. The names here are the public ones; the sub-packages are internal."""

from breathsync.dsp.direction.embedding import Embedding, choose_embedding
from breathsync.dsp.direction.mcr import McrResult, mcr, recurrence_plot
from breathsync.dsp.direction.phase_model import Influence, PhaseCoupling, phase_coupling
from breathsync.dsp.direction.twins import TwinTest, twin_surrogates, twin_test
from breathsync.dsp.models.driven import driven_van_der_pol, sweep_phase
from breathsync.dsp.models.van_der_pol import coupled_van_der_pol
from breathsync.dsp.phase.modes import emd
from breathsync.dsp.phase.offline import extract_phase
from breathsync.dsp.phase.synchrosqueezing import synchrosqueezed_transform
from breathsync.dsp.phase.wavelet import WaveletTransform, morlet_transform, morlet_transform_uneven
from breathsync.dsp.signals.beats import detect_beats
from breathsync.dsp.signals.peaks import peak_intervals
from breathsync.dsp.surrogates.ladder import NullLadder, null_ladder, phase_mutual_information
from breathsync.dsp.surrogates.makers import gaussianise, make_surrogate
from breathsync.dsp.surrogates.redundancy import RedundancyTest, linear_redundancy, redundancy, redundancy_test
from breathsync.dsp.sweep.scales import sweep_phase_difference, synchronised_energy_share
from breathsync.dsp.sweep.verdict import SweepVerdict, sweep_verdict
from breathsync.dsp.synchrony.index import sync_index
from breathsync.dsp.synchrony.synchrogram import Spell, find_spells, synchrogram

__all__ = [
    "Embedding",
    "Influence",
    "McrResult",
    "NullLadder",
    "PhaseCoupling",
    "RedundancyTest",
    "Spell",
    "SweepVerdict",
    "TwinTest",
    "WaveletTransform",
    "choose_embedding",
    "coupled_van_der_pol",
    "detect_beats",
    "driven_van_der_pol",
    "emd",
    "extract_phase",
    "find_spells",
    "gaussianise",
    "linear_redundancy",
    "make_surrogate",
    "mcr",
    "morlet_transform",
    "morlet_transform_uneven",
    "null_ladder",
    "peak_intervals",
    "phase_coupling",
    "phase_mutual_information",
    "recurrence_plot",
    "redundancy",
    "redundancy_test",
    "sweep_phase",
    "sweep_phase_difference",
    "sweep_verdict",
    "sync_index",
    "synchrogram",
    "synchronised_energy_share",
    "synchrosqueezed_transform",
    "twin_surrogates",
    "twin_test",
]
