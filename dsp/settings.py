"""What the online analysis is asked to do."""

from dataclasses import dataclass

SLOW_HZ = 5
"""The rate of the grid that breathing, RR intervals and EEG share."""


@dataclass(frozen=True, kw_only=True)
class AnalysisSettings:
    """Times are whole seconds of the recording."""

    window_s: int = 100
    filter_half_s: int = 20
    lead_s: int = 5
    """How far the filter stays behind the newest sample, so that beats are confirmed and cleaned first."""
    history_s: int = 600
    surrogates: int = 99
    alpha: float = 0.05
    refresh_s: int = 10
    """How often the band, the surrogates and MCR are renewed."""
    mcr_window_s: int = 270
    mcr_dimension: int = 3
    recurrence_rate: float = 0.1
    shortest_epoch_s: int = 60
    seed: int = 0
    kept_s: int = 7200
    """How much of the past is kept for viewers, the verdict and the report."""

    def __post_init__(self) -> None:
        longest = max(self.window_s, self.mcr_window_s) + 2 * self.filter_half_s
        if not longest <= self.history_s <= self.kept_s - self.delay_s:
            raise ValueError(f"history_s is {self.history_s}, but must be at least {longest}, and less than kept_s.")

    @property
    def delay_s(self) -> int:
        """How far the settled phase is behind the newest sample."""
        return self.filter_half_s + self.lead_s
