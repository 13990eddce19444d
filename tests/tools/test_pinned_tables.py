"""The tables of a few simulated sessions, against copies in `pinned/`.

A change that is meant to alter results renews the copies: run this file with PIN=1, and read the diff.
"""

import csv
import os
import re
from decimal import Decimal
from pathlib import Path

import pytest

PINNED = Path(__file__).with_name("pinned")
SESSIONS = {
    "sweep": ("--duration 900 --seed 1 --amplifier 250", "--eeg O1,Fp1,Cz"),
    "steps": (
        "--protocol resonance-steps --duration 500 --resonance-rate 5.5 --lapses 200:230 --seed 2 "
        "--faults coughs,dropouts,ectopics,blinks",
        "--eeg Fp1,O1,T5 --reference average",
    ),
    "faulty": ("--protocol none --duration 420 --seed 3 --heart-lock 4 --faults all", "--eeg O1 --bed 3"),
    "beltless": ("--protocol none --duration 340 --seed 4", "--resp derived --eeg none"),
}
NUMBER = re.compile(r"-?\d+\.\d+(?:e-\d+)?")


def read(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def thinned(rows):
    """The heading and at most about 60 rows. The step is prime, so that it meets every pair."""
    step = next(step for step in (1, 7, 17, 37, 79) if len(rows) <= 60 * step)
    return [*rows[::step], [f"{len(rows) - 1} rows"]]


def same(row, pinned):
    """Another processor may round the last digit the other way."""
    text, known = ",".join(row), ",".join(pinned)
    return NUMBER.sub("#", text) == NUMBER.sub("#", known) and all(
        float(found) == pytest.approx(float(wanted), rel=5e-4, abs=1.1 * 10.0 ** Decimal(wanted).as_tuple().exponent)
        for found, wanted in zip(NUMBER.findall(text), NUMBER.findall(known), strict=True)
    )


@pytest.mark.parametrize("session", SESSIONS)
def test_the_tables_are_those_that_were_pinned(programs, tmp_path, session):
    simulated, replayed = SESSIONS[session]
    programs.run("simulate", "--out", "in.xdf", *simulated.split())
    programs.run("replay", "in.xdf", "--headless", "--out", "out", *replayed.split())
    rows = [[path.stem, *row] for path in sorted((tmp_path / "out").glob("*.csv")) for row in thinned(read(path))]
    # A verdict's numbers come from a search in single precision, which may stop elsewhere on another processor.
    rows = [row[:3] if row[0] == "verdicts" and row[1] != "pair" else row for row in rows]
    if os.environ.get("PIN"):
        with (PINNED / f"{session}.csv").open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(rows)
    pinned = read(PINNED / f"{session}.csv")
    assert [row[0] for row in rows] == [row[0] for row in pinned]
    changed = [(row, known) for row, known in zip(rows, pinned, strict=True) if not same(row, known)]
    assert not changed
