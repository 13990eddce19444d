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
        self.unsaved: tuple[Edit, ...] = ()
        """The edits of a file that was moved or deleted, until a file holds them again."""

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
            if (made := self._read()) != self.edits.made:
                self.recording, self.edits = self._edited(made), Edits(made, self._file_name)
            if self.unsaved:
                self.problem = f"{self._file_name} has been moved or deleted. Its edits are still used here."
        except InputError as error:
            self.problem = str(error)

    @property
    def _file_name(self) -> str:
        return self.file.path.name if self.file.path else ""

    def _read(self) -> tuple[Edit, ...]:
        """A file that another program has begun in the place of a lost one adds to that one's edits."""
        if not self.file.stamp():
            self.unsaved = self.edits.made
            return self.unsaved
        made = self.file.read().made
        if any(edit in made for edit in self.unsaved):
            self.unsaved = ()
        return (*self.unsaved, *made)

    def _change(self, change: Callable[[tuple[Edit, ...]], Sequence[Edit]], origin: float | None) -> None:
        with self.file.locked():
            made = change(self._read())
            self.file.hold_origin(origin)
            recording = self._edited(made)
            self.edits = self.file.write(made)
            self.recording, self._stamp, self.problem, self.unsaved = recording, self.file.stamp(), "", ()

    def _edited(self, made: Sequence[Edit]) -> Recording:
        edits = Edits(tuple(made), self._file_name)
        if (edits.falls, edits.dropped_electrodes) == (self.edits.falls, self.edits.dropped_electrodes):
            return self.recording
        recording = self.file.applied(edits)
        if not any(role in KINDS for opened in recording.streams.values() for role in opened.roles.values()):
            raise InputError("That edit was not made: it would leave no signal.")
        return self._prepare(recording)
