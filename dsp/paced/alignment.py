"""When a known protocol began, judged from the breaths alone.

Every possible start is scored by how well the inhale onsets fall on its cues. A cue that one onset answers has an
agreement of 1 if the onset comes a usual reaction time after it, falling as a cosine to −1 half a breath away.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy  # Its `signal` loads at first use, which takes half a second and which most recordings never reach.
from scipy import ndimage

from breathsync.dsp.arrays import BoolArray, FloatArray
from breathsync.dsp.paced.following import ON_TIME, REACTION_S

LEAST_CUES = 15

_GRID_HZ = 10
_LENGTH_STEP = 0.04  # Cues whose lengths are this close share one table of agreements.
_UNANSWERED = -0.25  # The agreement of a cue with no onset, or with several.
_NEUTRAL = 0.4  # A cue with less agreement than this counts against a start.
_EARLIEST_OPENING = 0.1  # Of a breath.
_MOST_BAD = 0.2  # Of a cue's span.
_LEAST_AGREEMENT, _CHANCE = 0.55, 1.0
_TIE, _NEARLY, _CLEARLY = 0.25, 1.0, 3.0  # Differences of score, to which a followed cue adds a little over 0.5.
_DRIFT_CUES = 9
_DOUBT = 10.0  # Times the lack of agreement: the less closely breaths follow, the less a score tells.


@dataclass(frozen=True, kw_only=True)
class Alignment:
    """The start at which the breaths fit the cues best."""

    start_s: float
    """It is set so that the median onset comes `REACTION_S` after its cue."""
    cues: int
    """Those that fall in good breathing."""
    cued_s: float
    """Their total length."""
    followed: int
    agreement: float
    """The mean over those cues."""
    score: float
    drift_s: float
    """How far the breaths' usual lag wanders. If the rates are not quite those that were paced, it is seconds."""
    rivals_s: tuple[float, ...]
    """Other starts that fit nearly as well, the best first."""

    @property
    def convincing(self) -> bool:
        """Whether the breaths follow the cues. Free breathing fits a few cues somewhere, so few must fit better."""
        return self.cues >= LEAST_CUES and self.agreement >= _LEAST_AGREEMENT + _CHANCE / math.sqrt(self.cues)


@dataclass(frozen=True)
class Breaths:
    """A recording's inhale onsets, and rows of the start and end of each stretch in which its breathing was bad."""

    onsets_s: FloatArray
    bad_s: FloatArray
    duration_s: float

    def answers(
        self, due_s: FloatArray, lengths_s: FloatArray | float, opening: BoolArray | bool
    ) -> tuple[FloatArray, FloatArray]:
        """Return each cue's agreement, NaN if it cannot be judged; and how late its one onset is, else NaN.

        Before an `opening` cue the subject breathed freely, so those breaths are not held against it.
        """
        starts_s, ends_s = due_s - lengths_s * np.where(opening, _EARLIEST_OPENING, 0.5), due_s + lengths_s / 2
        first, end = self.onsets_s.searchsorted(starts_s), self.onsets_s.searchsorted(ends_s)
        late_s = np.where(end - first == 1, np.append(self.onsets_s, np.nan)[first] - due_s, np.nan)
        agreements = np.nan_to_num(np.cos(math.tau * late_s / lengths_s), nan=_UNANSWERED)
        edges_s = np.append(-1, np.maximum.accumulate(self.bad_s.ravel()))
        lost_s = np.cumsum(np.diff(edges_s, prepend=-1) * (np.arange(len(edges_s)) % 2 == 0))
        bad_s = np.interp(ends_s, edges_s, lost_s) - np.interp(starts_s, edges_s, lost_s)
        judged = (starts_s >= 0) & (ends_s <= self.duration_s) & (bad_s <= _MOST_BAD * lengths_s)
        return np.where(judged, agreements, np.nan), np.where(judged, late_s, np.nan)


def align(breaths: Breaths, cues_s: FloatArray, lengths_s: FloatArray) -> Alignment:
    """Find the start of a protocol, given its cues' times from that start and the lengths of their breaths."""
    times_s = np.arange(math.ceil(breaths.duration_s * _GRID_HZ) + 1) / _GRID_HZ
    places = np.round((cues_s + REACTION_S) * _GRID_HZ).astype(int)
    scores, steps = np.zeros(len(times_s) + places[-1]), np.round(np.log(lengths_s) / _LENGTH_STEP)
    starts_s = (np.arange(len(scores)) - places[-1]) / _GRID_HZ
    opening = np.diff(cues_s, prepend=-np.inf) > 1.5 * np.append(lengths_s[0], lengths_s[:-1])
    for step, opens in sorted({*zip(steps.tolist(), opening.tolist(), strict=True)}):
        alike = (steps == step) & (opening == opens)
        gains = np.nan_to_num(breaths.answers(times_s, float(lengths_s[alike].mean()), opens)[0] - _NEUTRAL)
        for first in places[-1] - places[alike]:
            scores[first : first + len(gains)] += gains
    apart = np.median(lengths_s) * _GRID_HZ * 0.7
    peaks = scipy.signal.find_peaks(scores, scores.max() - _CLEARLY, distance=apart)[0]
    peaks = peaks if len(peaks) else np.array([scores.argmax()])
    # At a fixed rate many starts may fit alike, and the one nearest to the recording's own is likeliest.
    tied = peaks[scores[peaks] >= scores[peaks].max() - _TIE]
    best = tied[np.abs(starts_s[tied]).argmin()]
    agreements, late_s = breaths.answers(starts_s[best] + cues_s + REACTION_S, lengths_s, opening)
    judged, on_time = np.isfinite(agreements), np.abs(late_s) <= ON_TIME * lengths_s
    agreement = float(agreements[judged].mean()) if judged.any() else 0.0
    rivals = peaks[(peaks != best) & (scores[peaks] >= scores[best] - max(_NEARLY, _DOUBT * (1 - agreement)))]
    lags_s = late_s[np.isfinite(late_s)]
    usual_s = ndimage.median_filter(lags_s, _DRIFT_CUES, mode="mirror") if len(lags_s) else np.zeros(1)
    return Alignment(
        start_s=float(starts_s[best] + (np.median(late_s[on_time]) if on_time.any() else 0)),
        cues=int(judged.sum()),
        cued_s=float(lengths_s[judged].sum()),
        followed=int(on_time.sum()),
        agreement=agreement,
        score=float(scores[best]),
        drift_s=float(np.ptp(np.percentile(usual_s, (10, 90)))),
        rivals_s=tuple(starts_s[rivals[np.argsort(-scores[rivals])]].tolist()),
    )
