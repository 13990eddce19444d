"""Where a session's tables are kept. A file has its proper name only if it is whole, or is still growing live."""

import io
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from breathsync.stream.files.folder import SUMMARY, clear_folder, unwritable
from breathsync.stream.files.writing import (
    held_open,
    put_in_place,
    remove_unfinished,
    spare_name,
    unfinished,
    write_result,
)


class TableFiles:
    """With no folder they stay in memory. If `live`, they can be read as they grow, and no error stops the session."""

    def __init__(self, folder: Path | None, names: Iterable[str], *, live: bool = False) -> None:
        self.notes: list[str] = []
        self.error: OSError | None = None
        """Why a live session's tables are not whole."""
        self._folder, self._live = folder, live
        self._drafts_at: dict[str, int] = {}
        self._paths = {name: folder / f"{name}.csv" for name in names} if folder else {}
        self._files: dict[str, TextIO] = {} if folder else {name: io.StringIO(newline="") for name in names}
        if folder:
            clear_folder(folder)
        for name in self._paths:
            try:
                self._files[name] = self._open(name)
            except OSError as error:
                self._fail(unwritable(error), error)

    def add(self, name: str, text: str, draft: str = "") -> None:
        """`draft` follows the text, and stays only until the next call."""
        if self.error:
            return
        try:
            file, drafted_at = self._files[name], self._drafts_at.pop(name, None)
            if drafted_at is not None:
                file.seek(drafted_at)
            file.write(text)
            if draft:
                self._drafts_at[name] = file.tell()
                file.write(draft)
            if drafted_at is not None:
                file.truncate()
            if self._live:
                file.flush()
        except OSError as error:
            error.filename = str(self._paths[name])
            self._fail(error, error)

    def text(self, name: str) -> str:
        """Return a finished table."""
        if self.error:
            raise self.error
        return file.getvalue() if isinstance(file := self._files[name], io.StringIO) else self._read(name)

    def close(self, summary: str) -> None:
        """Give each file its name. The summary comes last, and so shows that the rest are whole."""
        if not self._folder or self.error:
            return
        try:
            for file in self._files.values():
                file.close()
            unfinished(self._folder / SUMMARY).write_bytes(summary.encode())
            for name, path in () if self._live else self._paths.items():
                self._moved(name, put_in_place(path))
            if (placed := put_in_place(self._folder / SUMMARY)).name != SUMMARY:
                self.notes.append(held_open(self._folder / SUMMARY, placed))
        except OSError as error:
            error.filename = error.filename or str(self._folder)
            self._fail(error, error)

    def extend(self, name: str, text: str) -> None:
        """Add rows to a closed table."""
        self.notes += write_result(self._paths[name], self.text(name) + text)

    def _read(self, name: str) -> str:
        return self._paths[name].read_bytes().decode()

    def _open(self, name: str) -> TextIO:
        path = self._paths[name]
        if not self._live:
            return unfinished(path).open("w", encoding="utf-8", newline="")
        try:
            return path.open("w", encoding="utf-8", newline="")
        except (PermissionError, IsADirectoryError):
            file = (spare := spare_name(path)).open("w", encoding="utf-8", newline="")
        self._moved(name, spare)
        return file

    def _moved(self, name: str, path: Path) -> None:
        if path != self._paths[name]:
            self.notes.append(held_open(self._paths[name], path))
        self._paths[name] = path

    def _fail(self, raised: Exception, error: OSError) -> None:
        """A table that lacks rows would pass for a whole one, so none is left under its name."""
        for name, file in self._files.items():
            with suppress(OSError):
                file.close()
            if self._live:
                with suppress(OSError):
                    self._paths[name].replace(unfinished(self._paths[name]))
        assert self._folder
        remove_unfinished([self._folder / SUMMARY, *([] if self._live else self._paths.values())])
        if not self._live:
            raise raised from None
        self.error = error
