"""A finding, and the conclusions that a window, a recording, a pair and a study have in common."""

from collections.abc import Iterable
from dataclasses import dataclass

from breathsync.dashboard.words.number_text import counted
from breathsync.dsp.direction.granger import BACKWARD, BOTH_WAYS, FORWARD, Predictions

ALPHA = 0.05
MOST_FINDINGS = 5
"""On a report's first page, and in the terminal."""
LEADS = {FORWARD: "{} leads", BACKWARD: "{} follows", BOTH_WAYS: "both lead"}
"""The answer for each direction. It takes the name of the first signal."""
NO_PROOF = "as with a drive, or mixing that comes late"
BREATHING_AND_IT = "breathing", "it"


@dataclass(frozen=True)
class Finding:
    """An answer in a few words, and its grounds."""

    lead: str
    text: str
    positive: bool = False
    """Whether something was shown, rather than not found or not known. Such findings come first."""
    kind: str = ""
    """Its verdict's kind, if it has one."""
    in_full: str = ""
    """A longer text, for the list of everything that was tested."""

    def __str__(self) -> str:
        return f"{self.lead} {self.text}"


def capitalised(text: str) -> str:
    """Unlike `str.capitalize`, this leaves "EEG" as it is."""
    return text[:1].upper() + text[1:]


def predicts(way: str, names: tuple[str, str] = BREATHING_AND_IT) -> str:
    if way == BOTH_WAYS:
        return "each predicts the other"
    return "{} predicts {}".format(*(names if way == FORWARD else names[::-1]))


def no_direction(reason: str) -> str:
    return f"No direction: {reason}."


def direction_of(found: Predictions, names: tuple[str, str] = BREATHING_AND_IT, *, title: str = "") -> Finding:
    """Say which of two signals leads, over the windows of a stretch."""
    tested, answer = counted(found.count, "tested window"), LEADS.get(found.way, "no direction").format(names[0])
    lead = f"{title}: {answer}." if title else f"{capitalised(answer)}."
    if found.way in LEADS:
        text = f"{capitalised(predicts(found.way, names))} in {found.share(found.way):.0%} of {tested}, {NO_PROOF}."
        return Finding(lead, text, positive=True)
    reason, forward, backward = found.reason or "no window was tested", found.share(FORWARD), found.share(BACKWARD)
    shares = ""
    if forward or backward:
        shares = (
            f" {capitalised(predicts(FORWARD, names))} in {forward:.0%} of {tested}, and the reverse in {backward:.0%}."
        )
    return Finding(lead, f"{capitalised(reason)}.{shares}", in_full=no_direction(reason) + shares)


def above_chance(share: float, windows: str = "windows") -> str:
    return f"γ was above chance in {share:.0%} of {windows} (5% is expected)."


def too_steady(name: str = "breathing") -> str:
    """Say what a test against a smooth spectrum leaves open."""
    return f"{capitalised(name)} is too steady to tell following from a rhythm at the same rate."


def waxes_and_wanes(band_title: str, labels: Iterable[str], whose: str = "") -> str:
    return f"{band_title} waxes and wanes with breathing at {', '.join(labels)}{f' ({whose})' if whose else ''}."


def no_band_is_shown(grounds: str) -> Finding:
    return Finding("EEG bands: none is shown to wax and wane with breathing.", grounds)
