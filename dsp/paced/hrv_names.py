"""How each figure of heart rate variability is named and shown. It needs no numba."""

from typing import NamedTuple


class HrvFigure(NamedTuple):
    """A field of `Variability`, which is also a column of `protocol.csv`."""

    title: str
    unit: str
    decimals: int
    """In a report. A table has two more."""


HRV = {
    "mean_nn_ms": HrvFigure("Mean NN", "ms", 0),
    "sdnn_ms": HrvFigure("SDNN", "ms", 0),
    "rmssd_ms": HrvFigure("RMSSD", "ms", 0),
    "pnn50": HrvFigure("pNN50", "%", 1),
    "triangular_index": HrvFigure("Triangular index", "", 1),
    "vlf_ms2": HrvFigure("VLF power", "ms²", 0),
    "lf_ms2": HrvFigure("LF power", "ms²", 0),
    "hf_ms2": HrvFigure("HF power", "ms²", 0),
    "total_ms2": HrvFigure("Total power", "ms²", 0),
    "ln_lf": HrvFigure("ln LF", "", 2),
    "ln_hf": HrvFigure("ln HF", "", 2),
    "lf_nu": HrvFigure("Normalised LF", "%", 0),
    "hf_nu": HrvFigure("Normalised HF", "%", 0),
    "lf_hf": HrvFigure("LF/HF", "", 2),
    "lf_peak_hz": HrvFigure("LF peak", "Hz", 3),
    "hf_peak_hz": HrvFigure("HF peak", "Hz", 3),
    "sd1_ms": HrvFigure("SD1", "ms", 0),
    "sd2_ms": HrvFigure("SD2", "ms", 0),
    "sample_entropy": HrvFigure("Sample entropy", "", 2),
    "dfa_alpha1": HrvFigure("DFA α1", "", 2),
    "porges_bohrer": HrvFigure("Porges–Bohrer RSA", "ln ms²", 2),
    "dropped_share": HrvFigure("Share of intervals dropped", "", 3),
}
