"""A live recording that outlasts long sessions and full disks, by going on in a new part."""

import math
import shutil
import threading
import uuid
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import ClockOffset, Closed, Event, Header, Opened, Samples, Tick, Trouble
from breathsync.stream.core.supervision import report, supervised
from breathsync.stream.files.folder import part_path
from breathsync.stream.recorder.recorder import Recorder, append_markers
from breathsync.stream.settings.recorded import RecordedSettings

PART_BYTES = 2**30
DISK_LOW, DISK_FULL = "disk_low", "disk_full"

_SYNC_EVERY_S, _CHECK_EVERY_S = 1.0, 5.0
_LOW_BYTES, _LOW_S = 500 * 2**20, 3600
_RETRY_BYTES = 2**20
_MOST_UNWRITTEN = 10_000


class RotatingRecorder:
    """After the first part has been created, no call raises because of the disk."""

    def __init__(self, path: Path, settings: RecordedSettings, now: float, part_s: float) -> None:
        self._path, self._settings, self._part_s = path, settings, part_s
        self._session, self._part = uuid.uuid4().hex, 1
        self._recorder: Recorder | None = Recorder(path, settings, now, session=self._session)
        self._now = self._begun_at = now
        self._check_at, self._free = -math.inf, math.inf
        self._streams: dict[int, Opened] = {}
        self._offsets: dict[int, ClockOffset] = {}
        self._troubles: dict[str, str] = {}
        self._unwritten: deque[Samples] = deque(maxlen=_MOST_UNWRITTEN)
        """Notes, cues and other markers that came while nothing could be written."""
        self._closing = threading.Event()
        self._look_at_disk()
        supervised("care of the disk", self._tend, self._closing).start()

    def write(self, events: Sequence[Event]) -> list[Event]:
        """Record a batch that ends with a tick. Return it, after any news of the disk."""
        batch = [*self._attend(), *events]
        try:
            if self._recorder:
                for event in batch:
                    self._recorder.write(event)
        except OSError as error:
            batch.insert(0, self._fail(error.strerror))
        except Exception as error:  # Half a chunk may have been written, so it goes on in a new part.
            report("recorder", error)
            self._retire()
            self._check_at = -math.inf
        for event in batch:
            match event:
                case Opened(stream):
                    self._streams[stream] = event
                case ClockOffset(stream):
                    self._offsets[stream] = event
                case Samples(stream) if not self._recorder and self._streams[stream].header.is_markers:
                    self._unwritten.append(event)
                case Closed(stream):
                    self._streams.pop(stream, None)
                    self._offsets.pop(stream, None)
                case Trouble(name, text):
                    self._troubles[name] = text
                case Tick(now):
                    self._now = now
        return batch

    def append(self, header: Header, samples: Samples) -> None:
        """Add a stream of markers, once the recording is closed."""
        parts = (part_path(self._path, part) for part in range(self._part, 0, -1))
        append_markers(next(filter(Path.exists, parts)), header, samples)

    @property
    def unwritten(self) -> list[Samples]:
        return [*self._unwritten]

    def close(self) -> None:
        if self._unwritten:
            self._next_part()
        self._closing.set()
        recorder, self._recorder = self._recorder, None
        with suppress(OSError):  # Only the footers are at stake, and a reader needs none.
            if recorder:
                recorder.close()

    def _attend(self) -> list[Event]:
        recorder, news = self._recorder, []
        if recorder and (self._now >= self._begun_at + self._part_s or recorder.size >= PART_BYTES):
            return self._next_part()
        if self._now < self._check_at:
            return []
        self._check_at = self._now + _CHECK_EVERY_S
        if recorder is None:
            return self._next_part() if self._free > _RETRY_BYTES else []
        needed = max(_LOW_BYTES, _LOW_S * recorder.size / max(self._now - self._begun_at, 60))
        low = self._free < needed * (1.2 if self._troubles.get(DISK_LOW) else 1)
        if low != bool(self._troubles.get(DISK_LOW)):
            text = f"The disk is nearly full: {self._free / 2**20:.0f} MB are left. Free some space."
            news.append(Trouble(DISK_LOW, text if low else ""))
        return list(news)

    def _next_part(self) -> list[Event]:
        """Each part opens by itself, since it first repeats the streams' headers and clock offsets."""
        self._retire()
        self._part, self._begun_at = self._part + 1, self._now
        path = part_path(self._path, self._part)
        try:
            self._recorder = Recorder(path, self._settings, self._now, session=self._session, part=self._part)
            troubles = [Trouble(name, text) for name, text in self._troubles.items()]
            repeated: list[Event] = [*self._streams.values(), *self._offsets.values(), *troubles]
            for event in repeated:
                self._recorder.write(event)
            self._recorder.mark_boundary()
            for samples in self._unwritten:
                if samples.stream in self._streams:
                    self._recorder.write(samples)
            self._recorder.flush()
            self._unwritten.clear()
        except Exception as error:
            if not isinstance(error, OSError | InputError):
                report("recorder", error)
            self._retire()
            with suppress(OSError):  # A part that could not be begun would only be in a reader's way.
                if not isinstance(error, InputError):
                    path.unlink()
                self._part -= not path.exists()
            return [self._fail(getattr(error, "strerror", None) or str(error).rstrip("."))]
        return [Trouble(DISK_FULL, "")] if self._troubles.get(DISK_FULL) else []

    def _fail(self, cause: str | None) -> Trouble:
        self._retire()
        self._check_at = self._now + _CHECK_EVERY_S
        return Trouble(
            DISK_FULL, f"Recording has stopped: {cause}. Monitoring goes on, and so will recording when it can."
        )

    def _retire(self) -> None:
        """Closing waits for the disk, which acquisition must not."""
        recorder, self._recorder = self._recorder, None
        if recorder:
            threading.Thread(target=self._finish, args=(recorder,), name="closing").start()

    @staticmethod
    def _finish(recorder: Recorder) -> None:
        with suppress(OSError):
            recorder.close()

    def _look_at_disk(self) -> None:
        with suppress(OSError):
            self._free = shutil.disk_usage(self._path.parent).free

    def _tend(self) -> None:
        while not self._closing.wait(_SYNC_EVERY_S):
            self._look_at_disk()
            if recorder := self._recorder:
                recorder.sync()
