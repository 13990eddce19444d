"""What a subject's next practice is to be."""

import zlib
from dataclasses import dataclass
from pathlib import Path

from breathsync.stream.core.errors import InputError
from breathsync.stream.pacer.protocol import FIXED, Block, Protocol
from breathsync.stream.pacer.protocol_file import USUAL_PER_MIN
from breathsync.stream.practice.arms import Arm, read_arms
from breathsync.stream.practice.visits import EarlierRun
from breathsync.stream.settings.practice_settings import PRACTICE, PracticeRun, PracticeSettings
from breathsync.stream.study.subjects import USUAL_TABLES, code_key

COMMON_PER_MIN = 6.0
"""For a subject whose own rate is not known."""


def checked_rate(given: object) -> float | None:
    """Return a rate that was typed; None if the field is empty."""
    slow, fast = USUAL_PER_MIN
    if given is None:
        return None
    if isinstance(given, bool) or not isinstance(given, int | float) or not slow <= given <= fast:
        raise InputError(f"The rate must be from {slow} to {fast} a minute. Others can make people dizzy.")
    return float(given)


def practice_protocol(rate_per_min: float, settings: PracticeSettings) -> Protocol:
    rate_hz = rate_per_min / 60
    block = Block(FIXED, 60 * settings.minutes, rate_hz, rate_hz, inhale_share=settings.inhale_share, name=PRACTICE)
    return Protocol(PRACTICE, (block,))


def remembered_rate(runs: list[EarlierRun]) -> float | None:
    """Return the rate that was last found or set, within those that are safe to practise."""
    slow, fast = USUAL_PER_MIN
    return next((min(max(run.own_per_min, slow), fast) for run in reversed(runs) if run.own_per_min), None)


def arm_of(subject: str, runs: list[EarlierRun], table: Path | None) -> Arm | None:
    """Return None outside a trial. No error names an arm, since the operator may be blind to it."""
    arms = read_arms(table) if table else {}
    arm, before = arms.get(code_key(subject)), next((run.arm for run in reversed(runs) if run.arm), None)
    # A study's own table may have no arms at all.
    if table and arm is None and (arms or table.name not in USUAL_TABLES):
        raise InputError(f"{table.name} gives {subject} no arm. Check the code, or add a row.")
    if before and arm is None:
        cure = "Put arms.csv in the working folder, or start breathsync with --subjects."
        raise InputError(f"{subject} has practised in an arm of a trial, and now there is no table of arms. {cure}")
    if before and arm and code_key(before) != code_key(arm.name):
        raise InputError(f"{subject} has practised in another arm than the table now gives. Mend the table.")
    return arm


@dataclass(frozen=True)
class PracticePlan:
    """One subject's own rate, if it is known, and their arm, if they are in a trial."""

    subject: str
    own_per_min: float | None
    arm: Arm | None

    @property
    def rate_per_min(self) -> float:
        return (self.arm.rate_per_min if self.arm else None) or self.own_per_min or COMMON_PER_MIN

    def run(self, name: str) -> PracticeRun:
        """Return what the recording of this name is to keep."""
        seeds = zlib.crc32(code_key(self.subject).encode()), zlib.crc32(name.encode())
        return PracticeRun(
            rate_per_min=self.rate_per_min,
            own_per_min=self.own_per_min,
            arm=self.arm.name if self.arm else None,
            sham_seeds=seeds if self.arm and self.arm.is_sham else None,
        )
