"""What a session has to tell its user."""

from breathsync.stream.core.events import Trouble, plain
from breathsync.stream.core.wording import Wording, at_time

_MOST_WARNINGS = 100
_RESTARTED = "The analysis failed, and began again at {}, so its figures start there. Replay the recording for it all."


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
        self.warn(notice if notice == tidy else tidy)  # A `Wording` keeps its parts.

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
