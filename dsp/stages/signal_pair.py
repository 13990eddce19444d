"""What is compared with breathing."""

from collections.abc import Callable
from dataclasses import dataclass

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.stages.series import Series
from breathsync.dsp.trail import Trail

Guard = Callable[[FloatArray, FloatArray], str]
"""Given times and breathing's phase at them, return the artefact that could put a series in step, or ""."""


@dataclass(frozen=True)
class Pair:
    """A series, or the single beats, beside breathing."""

    name: str
    kind: str
    series: Series
    family: str = ""
    """The p-values of the pairs of one family, such as the electrodes, are corrected for their number."""
    beats: Trail | None = None
    """Every beat's time, if it is the single beats that are compared, and not a series."""
    band: str = ""
    """Set if it is an EEG band's amplitude. That is tested at 1:1 only, and gets no MCR and no verdict."""
    guard: Guard | None = None
