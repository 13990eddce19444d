"""Epochs of synchronisation, from a pair's windows."""

from collections import Counter
from dataclasses import dataclass

from breathsync.dsp.phase.bands import Ratio
from breathsync.dsp.settings import AnalysisSettings

STRONG_P = 0.02


@dataclass(frozen=True)
class Epoch:
    """From the centre of the first significant window to the centre of the last."""

    pair: str
    start_s: float
    end_s: float
    ratio: Ratio
    p_corrected: float
    null: str
    """The null of most of its windows, which says how much the epoch shows."""


class EpochFinder:
    """Finds lasting runs of significant windows at one ratio.

    Overlapping windows and many electrodes are many tests, so short runs come by chance every few minutes.
    A run counts only if it lasts, and is somewhere strong after the correction for electrodes.
    """

    def __init__(self, pair: str, settings: AnalysisSettings) -> None:
        self._pair = pair
        self._settings = settings
        self._ratio: Ratio | None = None
        """That of the run which is going on."""
        self._start_s = self._end_s = self._least_p = 0.0
        self._nulls: Counter[str] = Counter()

    def process(self, end_s: float, ratio: Ratio, p_value: float, p_corrected: float, null: str) -> Epoch | None:
        """Take the window that ends at `end_s`, and return the epoch that it closes, if any."""
        centre_s, closed = end_s - self._settings.window_s / 2, None
        significant = p_value <= self._settings.alpha
        # One draw of surrogates may dip a true epoch just under the level, so a short break does not end it.
        if not (significant and ratio == self._ratio) and centre_s - self._end_s > self._settings.refresh_s:
            closed = self.close()
        if significant and self._ratio is None:
            self._ratio, self._start_s, self._least_p, self._nulls = ratio, centre_s, p_corrected, Counter()
        if significant and ratio == self._ratio:
            self._end_s, self._least_p = centre_s, min(self._least_p, p_corrected)
            self._nulls[null] += 1
        return closed

    @property
    def current(self) -> Epoch | None:
        lasting = self._end_s - self._start_s >= self._settings.shortest_epoch_s
        if self._ratio is None or not lasting or self._least_p > STRONG_P:
            return None
        usual = self._nulls.most_common(1)[0][0]
        return Epoch(self._pair, self._start_s, self._end_s, self._ratio, self._least_p, usual)

    def close(self) -> Epoch | None:
        epoch, self._ratio = self.current, None
        return epoch
