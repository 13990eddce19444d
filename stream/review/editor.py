"""Makes and undoes edits. Each is in the file before it counts, so that a kill or a second program loses none."""

from collections.abc import Callable, Sequence
from typing import Any

from pydantic import ValidationError

from breathsync.dsp.kinds import KINDS
from breathsync.stream.core.errors import InputError
from breathsync.stream.recording.edits import EDIT, Condition, Edit, Edits, EventEdit, MarkBad
from breathsync.stream.recording.edits_file import EditsFile, problem_text
from breathsync.stream.recording.recording import Recording


def parse_edit(given: Any) -> Edit:
    try:
        return EDIT.validate_python(given)
    except ValidationError as error:
        raise InputError(f"That edit was not made: {problem_text(error)[:200]}.") from None


class Editor:
    """Holds a recording's edits, and keeps them the same as its file's. `origin` is as in `EditsFile.hold_origin`."""

    def __init__(self, file: EditsFile, prepare: Callable[[Recording], Recording]) -> None:
        """`prepare` gives an edited recording its stretch, its settings and its cues."""
        self.file, self._prepare = file, prepare
        self._stamp, self.edits = file.stamp(), file.read()
        self.recording = prepare(file.applied(self.edits))
        """It is replaced when an edit changes the channels, and so every number."""
        self.problem = ""
        """Why the file does not hold these edits, if it does not."""

    @property
    def file_is_gone(self) -> bool:
        return self._stamp is None and bool(self.edits.made)

    def add(self, edit: Edit, origin: float | None) -> None:
        if isinstance(edit, EventEdit | MarkBad | Condition):
            latest_s = edit.span_s[1 if isinstance(edit, EventEdit) else 0]
            if latest_s > (end_s := self.recording.duration_s):
                raise InputError(f"That edit was not made: the recording ends at {end_s:.0f} s.")
        self._change(lambda made: made if made[-1:] == (edit,) else (*made, edit), origin)

    def undo(self, edit: Edit, origin: float | None) -> None:
        def without(made: tuple[Edit, ...]) -> tuple[Edit, ...]:
            if edit not in made:
                raise InputError("That edit has been undone already, perhaps on another page.")
            at = len(made) - 1 - made[::-1].index(edit)
            return (*made[:at], *made[at + 1 :])

        self._change(without, origin)

    def save(self, origin: float | None) -> None:
        """Write the file again, after it was moved or deleted."""
        self._change(lambda made: made, origin)

    def follow_file(self) -> None:
        """Take what another program has written since the last call."""
        if (stamp := self.file.stamp()) == self._stamp:
            return
        self._stamp, self.problem = stamp, ""
        try:
            if self.file.path and self.file_is_gone:
                self.problem = f"{self.file.path.name} has been moved or deleted. Its edits are still used here."
            elif (edits := self.file.read()).made != self.edits.made:
                self.recording, self.edits = self._edited(edits.made), edits
        except InputError as error:
            self.problem = str(error)

    def _change(self, change: Callable[[tuple[Edit, ...]], Sequence[Edit]], origin: float | None) -> None:
        with self.file.locked():
            made = change(self.file.read().made if self.file.stamp() else self.edits.made)
            self.file.hold_origin(origin)
            recording = self._edited(made)
            self.edits = self.file.write(made)
            self.recording, self._stamp, self.problem = recording, self.file.stamp(), ""

    def _edited(self, made: Sequence[Edit]) -> Recording:
        edits = Edits(tuple(made), self.file.path.name if self.file.path else "")
        if (edits.falls, edits.dropped_electrodes) == (self.edits.falls, self.edits.dropped_electrodes):
            return self.recording
        recording = self.file.applied(edits)
        if not any(role in KINDS for opened in recording.streams.values() for role in opened.roles.values()):
            raise InputError("That edit was not made: it would leave no signal.")
        return self._prepare(recording)
