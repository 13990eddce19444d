"""What a study measures and tests, and which of that the user names as its primary outcome."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

from breathsync.dsp.paced.hrv_names import HRV as HRV_NAMES
from breathsync.dsp.sweep.decision import LOCKED, UNDECIDED
from breathsync.stream.core.errors import InputError
from breathsync.stream.study.pooling import counted, number
from breathsync.stream.study.tidy import Row

COUPLING, HRV, ADDED, BREATHING = "coupling", "hrv", "added", "breathing"
ABOVE_CHANCE, LOCKED_SHARE, RATE = "above_chance", "locked_share", "breathing_per_min"
OF_INTERVALS = ("heart_rate_bpm", *(name for name in HRV_NAMES if name != "dropped_share"))
HRV_FIGURES = (*OF_INTERVALS, "rsa_ms", "swing_bpm", "baroreflex_ms_per_mmhg")
TESTED = (ABOVE_CHANCE, LOCKED_SHARE, *HRV_FIGURES)
SKEWED = {
    *(name for name in HRV_FIGURES if name.endswith(("_ms", "_ms2")) and name != "mean_nn_ms"),
    *("triangular_index", "lf_hf", "swing_bpm", "baroreflex_ms_per_mmhg", RATE),
}
"""These differ between people by factors, so a model takes their logarithm."""

_WEIGHTS = {
    ABOVE_CHANCE: "duration_s",
    "median_gamma": "windows",
    "significant_share": "windows",
    "epoch_share": "windows",
    "median_delta_mcr": "direction_windows",
}


def locked(row: Row) -> float | None:
    """A recording that could not tell counts neither way."""
    return float(row["verdict"] == LOCKED) if row["verdict"] and row["verdict"] != UNDECIDED else None


def topic_of(measure: str, added: Collection[str]) -> str:
    return ADDED if measure in added else HRV if measure in HRV_FIGURES else BREATHING if measure == RATE else COUPLING


def values_of(tables: Mapping[str, Sequence[Row]]) -> Iterator[tuple[Row, str, str, float | None, float | None]]:
    """Yield each value's row, pair and measure, the value, and its weight."""
    for row in counted(tables["pairs"]):
        for measure, weight in _WEIGHTS.items():
            yield row, row["pair"], measure, row.get(measure), row[weight]
        for measure in row.get("added_units", ()):
            yield row, row["pair"], measure, row.get(measure), row["duration_s"]
        if "gamma" in row and not row["windows"]:  # A block that is too short for a window has only its own γ.
            yield row, row["pair"], "gamma", float(row["gamma"]), 1
    for row in counted(tables["whole"]):
        yield row, row["pair"], LOCKED_SHARE, locked(row), 1
    for row in tables["heart"]:
        for measure in HRV_FIGURES:
            yield row, "", measure, number(row[measure]), number(row["duration_s"])


def _bare(name: str) -> str:
    """Make SDNN and sdnn_ms equal."""
    return re.sub(r"_(ms2?|bpm|hz|ms_per_mmhg)$", "", re.sub(r"[\s-]+", "_", name.strip().lower()))


@dataclass(frozen=True)
class Primary:
    """The outcome that was chosen before the study."""

    measure: str
    places: Sequence[str]
    """Conditions, blocks and pairs that narrow it."""

    @classmethod
    def parse(cls, text: str) -> "Primary":
        """Read `sdnn_ms`, `rest/sdnn_ms` or `resp~hrv/above_chance`."""
        *places, given = re.sub(r"(?i)\blf/hf$", "lf_hf", text.strip()).split("/")
        known = {_bare(name): name for name in TESTED}
        if _bare(given) not in known and not given.startswith("median_"):
            raise InputError(f'--primary names "{given}", which is not tested. Choose from {", ".join(TESTED)}.')
        return cls(known.get(_bare(given), given), [place.strip().casefold() for place in places])

    def names(self, row: Row) -> bool:
        """Say whether a model's row is of this outcome."""
        conditions = [row["condition"], row["other_condition"]]
        own = [row["pair"], *conditions, *(part for condition in conditions for part in condition.split(", "))]
        return row["measure"] == self.measure and {*self.places} <= {*map(str.casefold, own)}
