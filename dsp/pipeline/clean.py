"""How much of a window is clean in all its signals, and what to say if it is too little."""

import math
from dataclasses import replace

import numpy as np

from breathsync.dsp.arrays import BoolArray
from breathsync.dsp.pipeline.absence import Absent, Reason
from breathsync.dsp.pipeline.series import Series
from breathsync.dsp.settings import LEAST_CLEAN_SHARE, SLOW_HZ, AnalysisSettings
from breathsync.dsp.signals.quality import Fault


def clean(end_s: int, seconds: int, *series: Series) -> BoolArray:
    """Say which samples of the `seconds` before `end_s` are good in all these series."""
    good = np.empty(seconds * SLOW_HZ, dtype=bool)
    good.fill(True)  # It is much quicker than np.ones.
    for one in series:
        if one.stretches.any_since(end_s - seconds - one.widest_margin_s):
            good &= ~one.bad((end_s - seconds) * SLOW_HZ, end_s * SLOW_HZ)
    return good


def lacking(end_s: int, seconds: int, edge_s: int, settings: AnalysisSettings, *series: Series) -> Absent | None:
    """Return why the `seconds` before `end_s` can give no number. The series must have begun `edge_s` before them."""
    start_s, begun_s = end_s - seconds, max(one.begun_s for one in series)
    early_s = max(begun_s - (start_s - edge_s), 0)
    if not early_s and not any(one.stretches.any_since(start_s - 1) for one in series):
        return None
    if not early_s and np.count_nonzero(clean(end_s, seconds, *series)) >= LEAST_CLEAN_SHARE * seconds * SLOW_HZ - 1e-6:
        return None
    # What is known reaches past the window. Beyond that, the signals are taken to stay good.
    ahead_s = settings.delay_s + 1 + seconds
    counts = np.cumsum(np.append(0, clean(end_s + ahead_s, seconds + ahead_s, *series)))[::SLOW_HZ]
    enough = counts[seconds:] - counts[:-seconds] >= LEAST_CLEAN_SHARE * seconds * SLOW_HZ - 1e-6
    if faulty := [one for one in series if one.lasting_fault is not Fault.NONE]:
        # Mending a sensor would not help a heart that has no beats or no sinus rhythm, so that is the reason to give.
        first = max(faulty, key=lambda series: series.fault in (Fault.NOT_SINUS, Fault.NO_BEATS))
        return _at_fault(first.channel, first.fault)
    if begun_s == math.inf:
        return Absent(Reason.WARMING_UP)
    wait_s = math.ceil(early_s)
    if wait_s >= len(enough) or enough[wait_s]:
        return Absent(Reason.WARMING_UP, wait_s=wait_s)
    return replace(_main_cause(start_s, series), wait_s=wait_s + int(enough[wait_s:].argmax()))


def _at_fault(channel: str, fault: Fault) -> Absent:
    return Absent(f"{channel}: {fault.text}", channel=channel)


def _main_cause(start_s: float, series: tuple[Series, ...]) -> Absent:
    most_s, cause = 0.0, Absent(Reason.WARMING_UP)
    for one in series:
        starts_s, ends_s, faults = one.stretches.rows[one.stretches.rows[:, 1].searchsorted(start_s, "right") :].T
        seconds = np.bincount(faults.astype(int), ends_s - np.maximum(starts_s, start_s), minlength=1)
        if seconds.max() > most_s:
            most_s, cause = seconds.max(), _at_fault(one.channel, Fault(int(seconds.argmax())))
    return cause
