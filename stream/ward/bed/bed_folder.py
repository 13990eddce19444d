"""A bed's folder, which it keeps from run to run."""

import logging
import logging.handlers
import queue
import re
import shutil
import time
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

from breathsync.stream.core.errors import InputError
from breathsync.stream.core.limits import DAY_S
from breathsync.stream.files import folder as folders
from breathsync.stream.formats.xdf.own import own_settings
from breathsync.stream.ward.bed.history import FILE_NAME, History

LOG_NAME, LOG_BYTES, OLD_LOGS = "bed.log", 2**20, 5
STAYS, REPORTS = "stays", "reports"
_IN_USE_S = 60
_LONGEST_NAME = 200


def usual_folder(bed: str) -> Path:
    name = re.sub(r"[^\w-]", lambda found: _escaped(found[0]), bed)
    if len(name.encode()) > _LONGEST_NAME:
        name = f"{name[:40]}-{zlib.crc32(name.encode()):08x}"
    return folders.SESSIONS / f"bed-{name}"


def _escaped(letter: str) -> str:
    return {".": "%2E", "~": "%7E"}.get(letter) or quote(letter, safe="")


class _LogFile(logging.handlers.RotatingFileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk has its own alert."""

    def close(self) -> None:
        with suppress(OSError):
            super().close()


class BedFolder:
    """Holds the history, log and recordings of the patient who is in the bed. Earlier stays are moved into `stays`."""

    def __init__(
        self,
        bed: str,
        folder: Path,
        keep_days: float | None = None,
        subject: str | None = None,
        *,
        is_new: bool = False,
    ) -> None:
        """A stay begins if the patient `is_new`, or if `subject` is another code than before."""
        self.folder = folder
        self._bed, self._keep_days = bed, keep_days
        if not (self.folder / FILE_NAME).exists():
            folders.choose_folder(self.folder, "bed")
        folders.create_folder(self.folder)
        self.history = History(self.folder, time.time())
        if (owner := self.history.kept.setdefault("bed", bed)) != bed:
            self.history.close()
            raise InputError(f'{self.folder} holds the history of the bed "{owner}". Choose another --out.')
        kept = self.history.kept
        named = re.match(r"sub-(.+)_ses-", kept.get("recording", ""))
        self.subject: str | None = kept.get("subject", named and named[1])
        # A service is started again with the code that it was first given, whoever has been admitted on the page since.
        given = kept.get("given_subject") if is_new or subject is None else subject
        if is_new or subject not in (None, self.subject, kept.get("given_subject")):
            self._put_stay_away()
            self.subject = subject
        self.history.kept |= {"bed": bed, "subject": self.subject, "given_subject": given}
        file = _LogFile(self.folder / LOG_NAME, maxBytes=LOG_BYTES, backupCount=OLD_LOGS, encoding="utf-8")
        file.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%dT%H:%M:%S%z"))
        # Alerts are logged under a lock, which must not wait for the disk.
        self.log = logging.handlers.QueueHandler(queue.SimpleQueue())
        self._writer = logging.handlers.QueueListener(self.log.queue, file)
        self._writer.start()

    def _put_stay_away(self) -> None:
        """The history goes last, so that a move which is cut short is made again at the next start."""
        if "recording" not in self.history.kept and not self.history.span:
            return
        began = time.localtime(self.history.kept.get("stay_began", time.time()))
        place = self.folder / STAYS / f"{time.strftime('%Y-%m-%d_%H%M%S', began)}_{self.subject or 'no-code'}"
        while (place / FILE_NAME).exists():
            place = place.with_name(f"{place.name}_")
        folders.create_folder(place)
        own = "*.xdf", "*.edits.json", "*_results*", f"{LOG_NAME}*", REPORTS, folders.SUMMARY, *folders.table_files()
        self.history.close()
        for path in [path for pattern in (*own, "history_*", FILE_NAME) for path in self.folder.glob(pattern)]:
            try:
                if path.exists():
                    shutil.move(path, place / path.name)
            except OSError as error:
                if path.suffix != ".csv":  # One that is open in Excel has been copied.
                    raise InputError(f"{path} cannot be moved: {error.strerror}. Close it, and start again.") from None
        self.history = History(self.folder, time.time())

    def begin(self, recording: Path) -> None:
        """Move the last run's tables into a folder of their own, named after its recording."""
        names = folders.SUMMARY, *folders.table_files()
        if tables := [path for name in names if (path := self.folder / name).exists()]:
            stem = Path(str(self.history.kept.get("recording", "earlier"))).stem
            place = self.folder / f"{stem}_results"
            if any((place / path.name).exists() for path in tables):
                place = self.folder / f"{stem}_results_{folders.moment()}"
            folders.create_folder(place)
            for path in tables:
                with suppress(OSError):
                    shutil.move(path, place / path.name)  # One that is open in Excel is only copied.
        self.history.kept["recording"] = recording.name
        self.history.save()

    def delete_expired(self, now: float) -> Iterator[Path]:
        """Delete the parts that this bed recorded and last wrote to before the retention time, if one is set."""
        if self._keep_days is None:
            return
        for path in sorted([*self.folder.glob("*.xdf"), *self.folder.glob(f"{STAYS}/*/*.xdf")]):
            with suppress(OSError, ValueError, InputError):
                old = path.stat().st_mtime < now - max(self._keep_days * DAY_S, _IN_USE_S)
                if old and own_settings(path).get("bed") == self._bed:
                    path.unlink()
                    yield path

    def close(self) -> None:
        self.history.close()
        self._writer.stop()
        self._writer.handlers[0].close()
