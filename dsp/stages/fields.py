"""The values that a measure gives, described once for every table, topic and plot."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from enum import IntFlag, auto
from typing import Any

TEXT = "s"
"""The format of a field that holds text."""


class Output(IntFlag):
    """The places to which a field can go."""

    TABLE = auto()
    MQTT = auto()
    LSL = auto()
    HISTORY = auto()
    """A bed's trends."""
    PLOT = auto()
    """Kept in memory, for figures and for the results of each block."""
    ALL = TABLE | MQTT | LSL | HISTORY | PLOT


@dataclass(frozen=True)
class Field:
    """One value that a `Measure` gives for each window.

    Parameters
    ----------
    name : The column in `windows.csv`, and the key in MQTT. Small letters, digits and _.
    meaning : One sentence, shown with the plot.
    unit : Shown on the plot's axis.
    format : Such as ".3f" or ".4g", as for Python's `format`; "d" for a count; "s" for text, which is not plotted.
    plotted : Whether the page and the report draw it against time.

    Examples
    --------
    >>> format(0.12345, Field("lag_s", "How late the signal is.", unit="s", format=".2f").format)
    '0.12'
    """

    name: str
    meaning: str = ""
    _: KW_ONLY
    unit: str = ""
    format: str = ".4g"
    plotted: bool = True
    outputs: Output = Output.ALL
    read: Callable[[Any], Any] | None = None
    """Takes the value from a result. By default it is the attribute called `name`."""

    def goes_to(self, output: Output) -> bool:
        suits = self.format != TEXT or output in Output.TABLE | Output.MQTT
        return output in self.outputs and suits and (self.plotted or output is not Output.PLOT)
