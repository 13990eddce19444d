"""What the online analysis is asked to do."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import Field, dataclass, fields, replace
from typing import Annotated, Any, TypeVar

from breathsync.dsp.eeg_bands import parse_bands

SLOW_HZ = 5
"""The rate of the grid that breathing, RR intervals and EEG share."""
LEAST_CLEAN_SHARE = 0.6
"""A window with less than this outside bad stretches has no number."""
DIRECTION_EVERY_S = 30
"""How often the measures of direction are renewed. Each window then still shares eight ninths with the last."""
LONGEST_BREATH_S = 50
EVIDENCE_BREATHS = 12
"""A p-value is drawn from at least so many breaths, where the history has them."""
HEART_RANGE_BPM, BREATHING_RANGE_PER_MIN, GAMMA_RANGE_PER_MIN = (20, 300), (2, 90), (2.5, 60)
"""The rates that are measured, and the rates of breathing at which there is a γ."""
HIGHEST_BAND_HZ = 2
_HISTORY_WINDOWS = 6
_Note = TypeVar("_Note")


@dataclass(frozen=True)
class Option:
    """In a setting's annotation, this offers it as an option, a Python keyword and a key of the config file."""

    help: str
    metavar: str | None = None
    parse: Callable[[Any], Any] | None = None
    """Takes the forms in which a user may give it, or raises ValueError with what "it should be"."""
    typed: type | None = None
    """Its type on the command line, where the annotation does not tell."""


@dataclass(frozen=True)
class Limits:
    """The values with which the analysis runs, and the narrower range that is offered to users."""

    low: float
    high: float
    offered: tuple[int, int] | None = None


def notes_of(field: Field[Any], kind: type[_Note]) -> list[_Note]:
    """Return what a field's annotation holds of this kind."""
    return [note for note in getattr(field.type, "__metadata__", ()) if isinstance(note, kind)]


def _slow_band(given: Any) -> tuple[float, float]:
    cure = "Six breaths a minute is 0.1 Hz"
    with suppress(TypeError, ValueError):
        edges = given.replace(":", ",").replace("-", ",").split(",") if isinstance(given, str) else given
        low_hz, high_hz = map(float, edges)
        if 0 < 1.1 * low_hz <= high_hz <= HIGHEST_BAND_HZ:
            return low_hz, high_hz
        if SLOW_HZ / 2 <= low_hz < high_hz:
            cure = f"For a faster rhythm's waxing and waning, give `eeg_bands` {low_hz:g}-{high_hz:g}"
    raise ValueError(
        f"it should be two rising frequencies in Hz, at least 10% apart and up to {HIGHEST_BAND_HZ}. {cure}"
    )


def _band_option(text: str) -> Option:
    return Option(f"In Hz. {text}", "LOW,HIGH", _slow_band)


_EEG_BANDS = Option(
    "EEG bands whose amplitude is compared with breathing: all, none, delta, theta, alpha, beta, gamma, or edges in "
    "Hz such as 8-12. By default all, if the header says that the EEG is high-passed.",
    "A,B",
    parse_bands,
)


@dataclass(frozen=True, kw_only=True)
class AnalysisSettings:
    """Times are whole seconds of the recording."""

    window_s: Annotated[int, Limits(10, 3600, (20, 1800)), Option("The length of γ's window.", "S")] = 100
    filter_half_s: Annotated[int, Limits(1, 120)] = 20
    lead_s: Annotated[int, Limits(1, 60)] = 5
    """How far the filter stays behind the newest sample, so that beats are confirmed and cleaned first."""
    history_s: Annotated[int, Limits(10, 7200)] = 600
    surrogates: Annotated[int, Limits(1, 999, (49, 999)), Option("How many are made for each p-value.", "N")] = 99
    """With fewer than are offered, no p-value could be small enough for an epoch."""
    alpha: Annotated[float, Limits(1e-6, 0.5)] = 0.05
    refresh_s: Annotated[int, Limits(1, 600)] = 10
    """How often the band and the surrogates are renewed."""
    mcr_window_s: Annotated[int, Limits(10, 1800)] = 270
    mcr_dimension: Annotated[int, Limits(1, 10)] = 3
    recurrence_rate: Annotated[float, Limits(0.001, 0.5)] = 0.1
    shortest_epoch_s: Annotated[int, Limits(1, 3600)] = 60
    seed: Annotated[int, Limits(0, 2**63)] = 0
    kept_s: Annotated[int, Limits(10, 400 * 86_400)] = 7200
    """How much of the past is kept for viewers, the verdict and the report."""
    band_hz: Annotated[
        tuple[float, float] | None, _band_option("Where each rhythm is sought. By default it follows breathing.")
    ] = None
    lf_hz: Annotated[tuple[float, float], _band_option("HRV's low band.")] = (0.04, 0.15)
    hf_hz: Annotated[tuple[float, float], _band_option("HRV's high band.")] = (0.15, 0.4)
    eeg_bands: Annotated[tuple[str, ...] | None, _EEG_BANDS] = None

    def __post_init__(self) -> None:
        for field in fields(self):
            for limits in notes_of(field, Limits):
                value, low, high = getattr(self, field.name), limits.low, limits.high
                if not (isinstance(value, type(high) | int) and low <= value <= high):
                    raise ValueError(f"{field.name} is {str(value)[:20]}, but must be from {low} to {high}.")
        for name in ("band_hz", "lf_hz", "hf_hz"):
            if (band := getattr(self, name)) is not None or name != "band_hz":
                low, high = band
                if not 0 < low < high <= HIGHEST_BAND_HZ:
                    raise ValueError(f"{name} is {low} to {high}, but must rise, and end by {HIGHEST_BAND_HZ} Hz.")
                object.__setattr__(self, name, (low, high))  # A recording holds it as a list.
        if self.eeg_bands is not None:
            object.__setattr__(self, "eeg_bands", parse_bands(self.eeg_bands))
        longest = max(self.window_s, self.mcr_window_s) + 2 * self.filter_half_s
        if not longest <= self.history_s <= self.kept_s - self.delay_s:
            raise ValueError(f"history_s is {self.history_s}, but must be at least {longest}, and less than kept_s.")

    def changed(self, **changes: Any) -> "AnalysisSettings":
        """Return it with these changes, and with enough history for a longer window's surrogates."""
        history_s = (
            min(max(_HISTORY_WINDOWS * changes["window_s"], 600), 3600) if "window_s" in changes else self.history_s
        )
        return replace(self, **changes, history_s=history_s, kept_s=max(self.kept_s, history_s + self.delay_s))

    @property
    def delay_s(self) -> int:
        """How far the settled phase is behind the newest sample."""
        return self.filter_half_s + self.lead_s


def for_days(settings: AnalysisSettings) -> AnalysisSettings:
    """Keep so little of the past that memory has levelled off within an hour."""
    return replace(settings, kept_s=min(settings.kept_s, max(1800, settings.history_s + settings.delay_s)))
