"""What a list of beat intervals tells beyond its numbers: their true unit, and which of them are junk."""

import re

import numpy as np

from breathsync.dsp.arrays import BoolArray, FloatArray

BLUETOOTH_S = 1 / 1024

_FRACTION = re.compile(r"(?i)(?<![\w/.])(?:s|sec|1)\s*/\s*(?!20[1-9]\d)(\d{3,4})\b(?!/)|(?<![a-z\d])(1024)(?!\d)")
_MICROSECONDS = re.compile(r"(?i)[(\[_][uµμ]s\b|\s[uµμ]s$|microsec")
_POSSIBLE_S = (0.2, 10.0)
_LONGEST_DROPOUT_S = 600.0
_MOST_EQUAL_DROPOUTS = 2  # More of one length are a code, such as 65535.
_LEAST_BEATS, _MOST_BEATS = 20, 200


def fraction_in(heading: str) -> float | None:
    """Return the unit in seconds, if a column's heading states one such as s/256, 1/1024 or µs."""
    if _MICROSECONDS.search(heading):
        return 1e-6
    found = _FRACTION.search(heading)
    return 1 / int(found[1] or found[2]) if found and int(found[1] or found[2]) else None


def outrun_their_stamps(intervals_s: FloatArray, stamps_s: FloatArray) -> bool:
    """Say whether intervals that were taken as milliseconds add up to 2.4% more than the time that passed."""
    if (beats := min(len(intervals_s) // 3, _MOST_BEATS)) < _LEAST_BEATS:
        return False
    summed_s, passed_s = (times_s[beats:] - times_s[:-beats] for times_s in (np.cumsum(intervals_s), stamps_s))
    return bool(abs(np.median(summed_s / np.maximum(passed_s, 1e-3)) - 1.024) < 0.012)


def junk(intervals_s: FloatArray) -> BoolArray:
    """Mark each run of impossible intervals that holds one too long to be a dropout, as a stamp or a code would be."""
    impossible = (intervals_s < _POSSIBLE_S[0]) | (intervals_s > _POSSIBLE_S[1])
    runs = np.cumsum(~impossible)
    absurd = intervals_s > np.clip(intervals_s[~impossible].sum(), _POSSIBLE_S[1], _LONGEST_DROPOUT_S)
    long_s, counts = np.unique(intervals_s[intervals_s > _POSSIBLE_S[1]], return_counts=True)
    absurd |= np.isin(intervals_s, long_s[counts > _MOST_EQUAL_DROPOUTS])
    return impossible & np.isin(runs, runs[absurd])
