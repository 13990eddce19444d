"""The windowed measures. A new one is a module here, and an entry in `MEASURES`."""

from collections.abc import Iterable

from breathsync.dsp.measures.coupling import Mcr
from breathsync.dsp.measures.driver import Driver
from breathsync.dsp.measures.gamma import Gamma
from breathsync.dsp.stages.measure import MeasureType

MEASURES: list[MeasureType] = [Gamma, Mcr, Driver]
"""They run in this order. `breathsync.register` adds to them."""


def added_measures(measures: Iterable[MeasureType]) -> list[MeasureType]:
    """Leave out those that have their own figures, sentences and keys of the summary. The rest get the default ones."""
    return [measure for measure in measures if measure not in (Gamma, Mcr, Driver)]
