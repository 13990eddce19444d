"""How a study names its measures, and shows their sizes."""

from collections.abc import Mapping, Sequence
from typing import Any

from breathsync.dashboard.words import sentences
from breathsync.dsp.group.swapping import EEG_GAMMA, HRV_GAMMA, SPELL_SHARE
from breathsync.dsp.paced.hrv_names import HRV as HRV_NAMES
from breathsync.stream.study.outcomes import ABOVE_CHANCE, ADDED, COUPLING, HRV, LOCKED_SHARE, RATE

Row = Mapping[str, Any]
Rows = Sequence[Row]
MOST_NAMED = 3
TEST_ONE = "To test one outcome alone, choose it beforehand with --primary."
TOPICS = {COUPLING: "Coupling", HRV: "HRV", ADDED: "Your measures"}
RATE_CAVEATS = {
    COUPLING: "Chance is allowed for at each rate, but a body may answer one rate more than another.",
    HRV: "That alone changes HRV figures, so this is no evidence of a change in coupling or vagal tone.",
    ADDED: "That alone may change a measure.",
}
_MEASURES = {
    ABOVE_CHANCE: ("coupling above chance", ""),
    LOCKED_SHARE: ("share locked", ""),
    RATE: ("Breathing rate", "a minute"),
    "heart_rate_bpm": ("Heart rate", "bpm"),
    **{name: (shown.title, shown.unit) for name, shown in HRV_NAMES.items()},
    "rsa_ms": ("RSA", "ms"),
    "swing_bpm": ("Heart-rate swing", "bpm"),
    "baroreflex_ms_per_mmhg": ("Baroreflex gain", "ms/mmHg"),
    SPELL_SHARE: ("share of time in synchrogram epochs", ""),
    HRV_GAMMA: ("γ of heart rate variability", ""),
    EEG_GAMMA: ("γ of the EEG's slow wave", ""),
}
"""Each built-in measure's name and unit."""


def figure(value: float, sign: str = "") -> str:
    if 0 < abs(value) < 0.1:  # A user's measure may be of any size.
        return f"{value:{sign}#.2g}"
    return f"{value:{sign}z.{0 if abs(value) >= 100 else 1 if abs(value) >= 10 else 2}f}"


def measure_name(row: Row) -> str:
    return _MEASURES[name][0] if (name := row["measure"]) in _MEASURES else name.replace("_", " ", 1)


def unit_of(row: Row) -> str:
    return _MEASURES[row["measure"]][1] if row["measure"] in _MEASURES else row["unit"]


def amount(value: float, row: Row, sign: str = "") -> str:
    return f"{figure(value, sign)} {unit_of(row)}".strip()


def row_title(row: Row) -> str:
    measure = measure_name(row)
    return f"{sentences.pair_title(row['pair'])}: {measure}" if row["pair"] else measure


def hints(rows: Rows) -> Rows:
    """Return the rows whose interval excludes zero. Of such a row, nothing may say that there is no difference."""
    return [row for row in rows if row["low"] > 0 or row["high"] < 0]
