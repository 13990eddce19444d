"""Each figure of heart rate variability, beside NeuroKit2's on the same real intervals."""

import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
from scipy import interpolate, signal

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.paced.hrv_names import HRV
from breathsync.dsp.paced.interval_spectrum import FREQUENCIES_HZ
from breathsync.dsp.paced.variability import variability
from breathsync.dsp.settings import AnalysisSettings
from validation.paced import paced_results
from validation.runs import RESTING, real_person
from validation.section import Section, percent

_OWN_CURVE, _ITS_BAND = "HF, with NeuroKit2's own curve", "VLF, from NeuroKit2's lowest frequency"
_REMARKS = {
    _OWN_CURVE: "By default it joins the intervals by a quadratic spline, which loses a little HF.",
    _ITS_BAND: "It also rounds the band's edges to its frequencies, which matters in so narrow a band.",
    "pnn50": "NeuroKit2 divides by the intervals, and this by their differences.",
    "vlf_ms2": "NeuroKit2 leaves out what is under two cycles a segment, so the definitions differ.",
    "total_ms2": "It holds VLF, so the definitions differ. NeuroKit2's is taken without its band above 0.4 Hz.",
    "lf_nu": "Worked out from NeuroKit2's LF and HF, as the Task Force defines it. Its own divides by the total.",
    "hf_nu": "The same",
    "lf_peak_hz": "NeuroKit2 has none, so this is the highest peak of SciPy's Welch spectrum.",
    "hf_peak_hz": "The same",
}
_OTHERWISE_DEFINED = "vlf_ms2", "total_ms2", _OWN_CURVE, _ITS_BAND


def neurokit_figures(knots: FloatArray, *, own_curve: bool = False) -> dict[str, float]:
    """Unless `own_curve`, its powers are of a cubic spline. Its own curve is quadratic, which loses a little HF."""
    import neurokit2
    from neurokit2.hrv.hrv_rsa import _hrv_rsa_pb

    intervals = {"RRI": 1000 * knots[:, 1], "RRI_Time": knots[:, 0]}
    curve_ms = interpolate.CubicSpline(knots[:, 0], intervals["RRI"])(
        np.arange(knots[0, 0], knots[-1, 0], 0.01)[: int(25 * np.ptp(knots[:, 0])) * 4]
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        time, pattern = neurokit2.hrv_time(intervals).iloc[0], neurokit2.hrv_nonlinear(intervals).iloc[0]
        curve = {"RRI": curve_ms, "RRI_Time": knots[0, 0] + np.arange(len(curve_ms)) / 100}
        power = neurokit2.hrv_frequency(intervals if own_curve else curve, normalize=False).iloc[0]
        porges = _hrv_rsa_pb(60_000 / curve_ms, 100)["RSA_PorgesBohrer"]
    hz, density = signal.welch(curve_ms[::10], 10, nperseg=len(curve_ms) // 20, nfft=2**15)
    peaks, low, high = signal.find_peaks(density)[0], power.HRV_LF, power.HRV_HF
    tops = (peaks[(hz[peaks] >= first) & (hz[peaks] < end)] for first, end in ((0.04, 0.15), (0.15, 0.4)))
    values = (
        *(time.HRV_MeanNN, time.HRV_SDNN, time.HRV_RMSSD, time.HRV_pNN50, time.HRV_HTI),
        *(power.HRV_VLF, low, high, power.HRV_VLF + low + high, np.log(low), power.HRV_LnHF),
        *(100 * low / (low + high), 100 * high / (low + high), power.HRV_LFHF),
        *(hz[own[density[own].argmax()]] for own in tops),
        *(pattern.HRV_SD1, pattern.HRV_SD2, pattern.HRV_SampEn, pattern.HRV_DFA_alpha1, porges),
    )
    return dict(zip(HRV, map(float, values), strict=False))


def whole_for_neurokit(knots: FloatArray) -> FloatArray:
    """Drop last beats until NeuroKit2 uses them all. At one length in four, rounding loses its third segment."""
    while len(np.arange(knots[0, 0], knots[-1, 0] + 0.01, 0.01)) % 4 == 2:
        knots = knots[:-1]
    return knots


def measure(data: Path, section: Section) -> None:
    section.say(
        """Each real resting recording's normal intervals, in blocks of five minutes, go to breathsync and to NeuroKit2
        0.3.0, whose powers are taken from a cubic spline and not normalised. The target is a median difference of at
        most 2%, where the definitions agree."""
    )
    differences = defaultdict(list)
    for name in RESTING:
        knots = paced_results(real_person(data, name), None).whole.intervals
        for start_s in range(0, int(knots[-1, 0]) - 290, 300):
            block = whole_for_neurokit(knots[(knots[:, 0] > start_s) & (knots[:, 0] <= start_s + 300)])
            if np.diff(block[:, 0]).max() < 5:
                ours = variability(block, AnalysisSettings())
                for figure, theirs in neurokit_figures(block).items():
                    differences[figure].append(abs(getattr(ours, figure) - theirs) / (abs(theirs) or 1))
                usual, from_hz = neurokit_figures(block, own_curve=True), 4 / np.ptp(block[:, 0])
                differences[_OWN_CURVE].append(abs((ours.hf_ms2 or 0) / usual["hf_ms2"] - 1))
                kept = (from_hz <= FREQUENCIES_HZ) & (FREQUENCIES_HZ < 0.04)
                differences[_ITS_BAND].append(abs(np.trapezoid(ours.density[kept], dx=0.001) / usual["vlf_ms2"] - 1))
    rows = []
    for name, found in differences.items():
        median = section.judged(
            percent(float(np.median(found)), 2), np.median(found) <= 0.02 or name in _OTHERWISE_DEFINED
        )
        rows.append(
            [
                HRV[name].title if name in HRV else name,
                len(found),
                median,
                percent(max(found), 2),
                _REMARKS.get(name, ""),
            ]
        )
    section.table(["Figure", "Blocks", "Median difference", "Largest", "Remark"], rows)
