"""What a session has to tell its user."""

import re

from breathsync.stream.core.events import Trouble, plain
from breathsync.stream.core.wording import Harm, Wording, at_time

_MOST_WARNINGS = 100
_RESTARTED = "The analysis failed, and began again at {}, so its figures start there. Replay the recording for it all."
# A recording stores its notices as bare text. These are the ones that have a time, or that do no harm.
_STORED = {
    "The subject is simulated.": Harm.NONE,
    "Biofeedback was on from the start.": Harm.NONE,
    "Biofeedback was turned on at {}.": Harm.NONE,
    "Biofeedback was turned off at {}.": Harm.NONE,
    "The protocol was ended after {}, because every verdict was sure.": Harm.LIMITS,
}


def _from_stored(text: str) -> str:
    for template, harm in _STORED.items():
        if found := re.fullmatch(re.escape(template).replace(r"\{\}", r"(-?\d{1,9}) s"), text):
            return Wording(template, *(at_time(int(seconds)) for seconds in found.groups()), harm=harm)
    return text


class Notices:
    """Warnings, each given once, and the troubles that last just now."""

    def __init__(self) -> None:
        self.warnings: list[str] = []
        self.troubles: dict[str, str] = {}
        """By name. The mapping is replaced, and never changed, so that a snapshot can hold it."""
        self._restart = ""

    def hear(self, notice: str) -> None:
        """Take the text of a `Notice`."""
        tidy = plain(notice)
        self.warn(notice if isinstance(notice, Wording) and notice == tidy else _from_stored(tidy))

    def restarted(self, time_s: float) -> None:
        """Only the newest restart is told."""
        self.warnings = [text for text in self.warnings if text != self._restart]
        self._restart = Wording(_RESTARTED, at_time(time_s))
        self.warn(self._restart)

    def warn(self, text: str) -> None:
        if text not in self.warnings and len(self.warnings) < _MOST_WARNINGS:
            self.warnings.append(text)

    def take(self, trouble: Trouble) -> None:
        """A trouble with no text has ended."""
        self.troubles = {
            name: text for name, text in {**self.troubles, trouble.name: plain(trouble.text)}.items() if text
        }
        if trouble.text:
            self.warn(plain(trouble.text))
