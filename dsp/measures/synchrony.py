"""γ's result for one window, and what the tests of rhythms and of beats share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

from breathsync.dsp.phase.bands import ORDERS, Band, Ratio
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.breathing_phase import Tuning
from breathsync.dsp.stages.measure import PairBlock
from breathsync.dsp.stages.series_block import Seconds
from breathsync.dsp.stages.signal_pair import Pair
from breathsync.dsp.synchrony.heartbeat import BREATH_SHIFT
from breathsync.dsp.synchrony.null import Null
from breathsync.dsp.synchrony.rhythm_surrogates import SMOOTH_SPECTRUM
from breathsync.dsp.trail import Trail

_ORDER_PLACES = {ratio: at for at, ratio in enumerate(ORDERS)}


@lru_cache(maxsize=64)
def _by_ratio_form(ratios: tuple[Ratio, ...]) -> str:
    return " ".join(f"{ratio.cycles}:{ratio.breaths}=%.4f" for ratio in ratios)


class Synchrony(NamedTuple):
    """γ and its test in one window. It is a tuple, which is quicker to make than a frozen dataclass."""

    ratio: Ratio
    gamma: float
    by_ratio: Mapping[Ratio, float]
    p_value: float
    p_corrected: float
    """Allows for the number of electrodes. It equals `p_value` for the heart."""
    chance_level: float
    null: str
    band: Band
    band_source: str
    evidence_s: int
    """The span that the p-value is drawn from. It is longer than the window where breathing is slow."""
    evidence_gamma: float
    """γ over that span."""
    alpha: float
    breathing_hz: float
    note: str = ""
    caution: str = ""
    """The artefact that could explain an EEG band's γ. Such a window does not count as significant."""

    def corrected(self, p_value: float) -> "Synchrony":
        """Return it with the p-value that allows for the number of electrodes. `_replace` is too slow for this."""
        return tuple.__new__(Synchrony, (*self[:4], p_value, *self[5:])) if p_value > self.p_value else self

    @property
    def significant(self) -> bool:
        return self.p_value <= self.alpha and not self.caution

    @property
    def in_step(self) -> Literal["yes", "maybe", "no"]:
        """It is `maybe` where the test cannot tell."""
        if not self.significant:
            return "maybe" if self.caution or (self.null == BREATH_SHIFT and self.note) else "no"
        return "maybe" if self.p_corrected > self.alpha or self.null == SMOOTH_SPECTRUM else "yes"

    @property
    def order(self) -> int:
        """The ratio's index in `ORDERS` if it is significant after the correction for electrodes, and else −1."""
        stands = self.significant and self.p_corrected <= self.alpha
        return _ORDER_PLACES.get(self.ratio, -1) if stands else -1

    @property
    def by_ratio_text(self) -> str:
        return _by_ratio_form(tuple(self.by_ratio)) % tuple(self.by_ratio.values())


class SynchronyTest(ABC):
    """Measures one pair's windows, and keeps the traces that its figures show. `GammaDetails` describes those."""

    null: Null | None = None
    """That of the windows which were last measured, if they share one."""

    def __init__(self, pair: Pair, settings: AnalysisSettings) -> None:
        self.pair, self.settings = pair, settings
        self.measured_s = -math.inf
        self.settled, self.synchrogram = Trail(2, 3 * settings.kept_s), Trail(2, 3 * settings.kept_s)

    @abstractmethod
    def measure(self, block: PairBlock, tuning: Tuning, places: Seconds) -> Sequence[Synchrony | Absent]:
        """Return the results of the first one or more of these windows, which all have this tuning."""

    def _is_due(self, tuning: Tuning, end_s: int) -> bool:
        """Say whether the pair must begin afresh at this window: after new bands, or after windows with no result."""
        return tuning.tuned_s == end_s or self.measured_s != end_s - 1

    def _unseen_s(self, end_s: int) -> int:
        """Return how much of this window's end is not yet in the traces: more after a bad stretch."""
        return round(min(end_s - self.measured_s, self.settings.window_s - 1))
