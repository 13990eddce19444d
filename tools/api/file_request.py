"""What `analyze` and `replay` are asked to do with a recording."""

from collections.abc import Mapping
from typing import Any

from breathsync.stream.formats.event_table import read_events
from breathsync.stream.formats.hypnogram import with_hypnogram
from breathsync.stream.formats.opening import open_recording
from breathsync.stream.pacer.catalogue import given_protocol
from breathsync.stream.recording.recording import Recording
from breathsync.stream.recording.stretch import choose_stretch, end_s
from breathsync.stream.settings.alert_limits import AlertLimits
from breathsync.stream.settings.config import AnalysisTable
from breathsync.stream.settings.file_settings import FileSettings
from breathsync.stream.settings.wiring import Wiring
from breathsync.tools.api.keywords import FilePath, check_keywords, check_positive, configured

SETTINGS = (*Wiring.options(), *AnalysisTable.options(), *FileSettings.options(), *AlertLimits.options())
"""Besides a channel for each kind of signal."""


class FileRequest:
    """The settings are all checked here, before any file is read."""

    def __init__(self, config: FilePath | None, duration_s: float | None, settings: Mapping[str, Any]) -> None:
        check_keywords(settings, SETTINGS)
        check_positive("duration_s", duration_s)
        of_file = FileSettings.options()
        self.setup = configured(config, **{key: value for key, value in settings.items() if key not in of_file})
        self.file = FileSettings.checked({key: value for key, value in settings.items() if key in of_file})
        self.until_s = end_s(self.file.from_s, self.file.to_s, duration_s)
        self.protocol = given_protocol(self.file.protocol, self.file.protocol_start_s)
        self._events = None if self.file.events is None else read_events(self.file.events, self.file.encoding)
        self._has_limits = bool(config or settings.get("limits"))

    def open(self, source: object) -> Recording:
        """Open the recording, and give its channels their roles."""
        return open_recording(
            source,
            self.file.rate_hz,
            selection=self.setup.signals,
            duration_s=self.until_s,
            encoding=self.file.encoding,
        )

    def prepare(self, edited: Recording) -> Recording:
        """Give a recording that has its edits its stages, events, stretch, alerts' limits and cues."""
        edited = with_hypnogram(edited, self.file.hypnogram, self.file.encoding)
        if self._events:
            from breathsync.stream.recording.with_events import WithEvents

            edited = WithEvents(edited, *self._events)
        choose_stretch(edited, self.file.from_s, self.file.conditions)
        if self._has_limits:
            edited.settings = edited.settings.updated(alerts=self.setup.alerts)
        if not self.protocol:
            return edited
        from breathsync.stream.recording.scheduled import Scheduled

        return Scheduled(edited, self.protocol, self.file.protocol_start_s, self.until_s)
