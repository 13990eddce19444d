"""Whether the estimate of breathing's phase is to be believed.

Noise has turns too, but they cannot be foreseen. So the earlier estimates, and their forecasts for half a breath later,
must have agreed with hindsight. That shows late, so the last seconds must also resemble the person's past.
"""

import math
from typing import Any

import numpy as np

from breathsync.dsp.arrays import BoolArray, FloatArray, IntArray
from breathsync.dsp.kernels import inner, kernel
from breathsync.dsp.present.likeness import LONGEST_SPAN, mean_later
from breathsync.dsp.present.past import GRID_HZ, Records

TRUST = np.dtype([(name, float) for name in ("checked", "agreement", "foresight", "strangeness", "usual", "compared")])
_RECORD, _LEAST_RECORD = 20 * GRID_HZ, 6 * GRID_HZ
_LEAST_AGREEMENT, _LEAST_FORESIGHT = 0.5, 0.1  # Mean cosines of the errors. The second is weighted by the confidence.
_STRANGE, _USUAL = 2 * GRID_HZ, 120 * GRID_HZ
_NEVER_STRANGE, _ALWAYS_STRANGE, _TIMES_USUAL = 0.3, 0.55, 2.2
_STALE, _STALE_BREATHS = 12 * GRID_HZ, 3


@inner
def _check(past: Records, at: int, trust: Any) -> None:
    """Compare what was estimated for a moment with the phase that hindsight has just given it."""
    if past[at].guess and not math.isnan(past[at].phase):
        against = complex(math.cos(past[at].phase), -math.sin(past[at].phase))
        trust.checked = min(trust.checked + 1, _RECORD)
        trust.agreement += ((past[at].guess * against).real / abs(past[at].guess) - trust.agreement) / trust.checked
        trust.foresight += ((past[at].foreseen * against).real - trust.foresight) / trust.checked


@kernel
def trusted(past: Records, alike: IntArray, first: int, distances: FloatArray, states: Records) -> BoolArray:
    """Say so for each of the moments from `first` on, given what `find_alike` returned for them."""
    is_trusted, trust = np.empty(len(alike), np.bool_), states[0]
    for row in range(len(alike)):
        now = first + row
        moment = past[now]
        half = min(int(moment.length / 2), LONGEST_SPAN)
        moment.guess, moment.later = mean_later(past, alike[row], now, 0.0), mean_later(past, alike[row], now, half)
        moment.foreseen = past[now - half].later
        for at in range(max(now - 1 - past[now - 1].unsettled, 0), now - moment.unsettled):
            _check(past, at, trust)
        if distances[row] >= 0:
            distance, trust.compared = min(distances[row], 2.0), min(trust.compared + 1, _USUAL)
            trust.strangeness += (distance - trust.strangeness) / _STRANGE
            trust.usual += (distance - trust.usual) / trust.compared
        is_trusted[row] = (
            trust.checked >= _LEAST_RECORD
            and trust.agreement > _LEAST_AGREEMENT
            and trust.foresight > _LEAST_FORESIGHT
            and trust.strangeness < min(max(_TIMES_USUAL * trust.usual, _NEVER_STRANGE), _ALWAYS_STRANGE)
            and moment.unsettled < max(_STALE, _STALE_BREATHS * moment.length)
        )
    return is_trusted
