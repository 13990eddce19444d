"""The arms of a trial, from the table of subjects that `study` reads too."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from breathsync.stream.core.errors import InputError
from breathsync.stream.pacer.protocol_file import USUAL_PER_MIN
from breathsync.stream.study.subjects import USUAL_TABLES, code_key, table_rows

USUAL_TABLE = Path("arms.csv")

_DOES = re.compile(r"(?:(?:own|resonance)|(?P<rate>\d+(?:[.,]\d+)?))?[ ,+]*(?P<sham>sham)?")
_CURE = "In a column `practice`, write own, sham, a rate such as 12, or 12 sham."


@dataclass(frozen=True)
class Arm:
    """What one arm's subjects practise."""

    name: str
    rate_per_min: float | None
    """None for each subject's own."""
    is_sham: bool


def usual_table(parent: Path) -> Path | None:
    """Look in the working folder, and then where `study` does."""
    return next((path for path in (USUAL_TABLE, *(parent / name for name in USUAL_TABLES)) if path.is_file()), None)


def _arm(name: str, does: str, place: str) -> Arm:
    if not (found := _DOES.fullmatch(does.casefold())) or not re.search(r"\w", does):
        raise InputError(f'{place}: the practice "{does}" is not clear. {_CURE}')
    rate_per_min, (slow, fast) = float(found["rate"].replace(",", ".")) if found["rate"] else None, USUAL_PER_MIN
    if rate_per_min is not None and not slow <= rate_per_min <= fast:
        raise InputError(f"{place}: {rate_per_min:g} breaths a minute is outside {slow} to {fast}. Mend it.")
    return Arm(name, rate_per_min, bool(found["sham"]))


def read_arms(path: Path) -> dict[str, Arm]:
    """Return each subject's arm, by `code_key`. One row of an arm may say what all its subjects do."""
    rows = [(f"{path.name}, line {line}", row) for line, row in table_rows(path) if "subject" in row]
    if stray := next((place for place, row in rows if "practice" in row and "group" not in row), None):
        raise InputError(f"{stray}: it names no arm. Write one in a column `arm`.")
    rows = [(place, row) for place, row in rows if "group" in row]
    stated = [(code_key(row["group"]), _arm("", row["practice"], place)) for place, row in rows if "practice" in row]
    arms: dict[str, Arm] = {}
    for place, row in rows:
        name = row["group"]
        usual = {arm for key, arm in stated if key == code_key(name)}
        if "practice" in row:
            arm = _arm(name, row["practice"], place)
        elif len(usual) == 1:
            arm = replace(usual.pop(), name=name)
        elif not usual and name.casefold() in ("own", "resonance", "sham"):
            arm = _arm(name, name, place)
        else:
            raise InputError(f"{place}: it does not say what its arm practises. {_CURE}")
        if arms.setdefault(code_key(row["subject"]), arm) != arm:
            raise InputError(f"{place}: an earlier row gives this subject another arm or practice. Keep one.")
    return arms
