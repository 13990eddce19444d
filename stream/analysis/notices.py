"""What a session has to tell its user."""

from breathsync.stream.core.events import Trouble, plain

_MOST_WARNINGS = 100


class Notices:
    """Warnings, each given once, and the troubles that last just now."""

    def __init__(self) -> None:
        self.warnings: list[str] = []
        self.troubles: dict[str, str] = {}
        """By name. The mapping is replaced, and never changed, so that a snapshot can hold it."""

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
