"""A recording is a list of streams and a sequence of events, whatever file it came from."""

import hashlib
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from breathsync.dsp.kinds import KINDS, RESP
from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Event, Notice, Opened, Samples, Tick, plain
from breathsync.stream.core.limits import DAY_S, LONGEST_RECORDING_S
from breathsync.stream.pacer.cues import CUE_STREAM, is_cue_stream
from breathsync.stream.recording.edits import Edits
from breathsync.stream.recording.tracks import Block, Track, delayed
from breathsync.stream.roles.choice import as_meant, choose_roles, reference_columns, unmet, unrecognised
from breathsync.stream.settings.channel_selection import ChannelSelection
from breathsync.stream.settings.recorded import NO_SETTINGS

Place = dict[str, Any]
"""How far a recording has been read. An empty one is its start."""

Goal = Callable[[], float]
"""Returns the next time at which results are wanted."""

_OF_THE_SENSOR = "flip_belt", "resp_sensor", "resp_lag_s"
_LONGEST_WAIT_S = 300  # A gap in every signal that is longer is passed in one step.
_SKIPPED_AT_ONCE_S = 600
_FLOWING_S = 1.5  # A stream with no longer wait between its samples is never taken for silent.
_SILENT_TICKS = 50  # By then the streams are known to be silent.


@contextmanager
def explained(name: str, kind: str = "") -> Iterator[None]:
    """Turn whatever reading a file raises into an error for its user."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # The libraries raise all kinds of error on a damaged file.
        if isinstance(error, OSError) and error.strerror:
            raise InputError(
                f"{name} cannot be read: {error.strerror}. Check its permissions, and the disk."
            ) from error
        raise InputError(
            f"{name} is not a readable {f'{kind} file'.strip()}: "
            f"{plain(repr(error) if isinstance(error, KeyError) else str(error))[:200] or type(error).__name__}. "
            "Check that it is whole, and that its suffix is right."
        ) from error


class Recording(ABC):
    """Streams and their events, which can be played any number of times."""

    name: str
    duration_s: float
    streams: dict[int, Opened]
    origin: float | None = 0.0
    """The clock's reading at the start; None if that is the first sample's time."""
    settings = NO_SETTINGS
    one_person = True
    notices: Sequence[str] = ()
    """What its reader has to say. They come first among its events."""
    path: Path | None = None
    """Its file, or the first of its files."""
    edits = Edits()
    from_mne: Sequence[Callable[[NDArray[np.float64]], NDArray[np.float64]]] = ()
    """The steps that turn the times of MNE's events into its own. They count joined samples, from before a crop."""

    @abstractmethod
    def events(self, step_s: float = 0.2) -> Iterator[Event]:
        """Yield it from the start. Ticks come every `step_s`, unless the recording has its own or a long gap."""

    def resumed(self, place: Place, step_s: float = 0.2, *, goal: Goal | None = None) -> Iterator[Event]:
        """Yield it from `place` on, and keep that up to date. A copy that is taken at a tick can be resumed from.

        Given a `goal`, it may leave out ticks before that time, if that changes no result.
        """
        for event in itertools.islice(self.events(step_s), place.get("taken", 0), None):
            place["taken"] = place.get("taken", 0) + 1
            yield event

    @cached_property
    def fingerprint(self) -> str:
        """What tells its signals from any others. Empty if it has no such thing."""
        return ""

    def assign_roles(self, selection: ChannelSelection, *, by_labels_alone: bool = True) -> list[str]:
        """Keep the roles that were recorded, follow the selection, and guess the rest. Return those not kept.

        Unless `by_labels_alone`, the caller looks further, and then calls `check_roles`.
        """
        # A stream that died and came back is listed several times, but is one device.
        devices = list({self._device(opened): opened.header for opened in self.streams.values()}.items())
        headers = [header for _, header in devices]
        if problem := unmet(headers, selection):
            raise InputError(problem)
        recorded = any(role in KINDS for stream in self.streams.values() for role in stream.roles.values())
        meant, breathing = as_meant(headers, selection), self._breathing_labels()
        free = [role for role in KINDS if not recorded or meant.names(role) is not None]
        chosen = choose_roles(headers, selection, one_person=self.one_person, free=free)
        by_device = {device: roles for (device, _), roles in zip(devices, chosen, strict=True)}
        for stream, opened in self.streams.items():
            kept = {index: role for index, role in opened.roles.items() if role not in free}
            self.streams[stream] = replace(opened, roles={**kept, **by_device[self._device(opened)]})
        for opened in self.streams.values():
            reference_columns(opened.header, opened.roles, selection.reference)
        if breathing and breathing != self._breathing_labels():  # What was stated was of the other sensor.
            self.settings = self.settings.without(*_OF_THE_SENSOR)
        self.settings = self.settings.merged(selection.recorded_settings)
        if by_labels_alone:
            self.check_roles()
        return free

    def check_roles(self) -> None:
        if not any(role in KINDS for stream in self.streams.values() for role in stream.roles.values()):
            raise InputError(
                unrecognised(f"No channel of {self.name}", [stream.header for stream in self.streams.values()])
            )

    def _breathing_labels(self) -> set[str]:
        streams = self.streams.values()
        return {
            stream.header.channels[at].label for stream in streams for at, role in stream.roles.items() if role == RESP
        }

    def _device(self, opened: Opened) -> object:
        return opened.stream


class _Cursor:
    """Hands out a track's samples in the order in which they would have arrived."""

    def __init__(self, track: Track, from_s: float) -> None:
        self._blocks = iter(track.blocks_near(from_s) if track.blocks_near and from_s else track.blocks())
        self._stamps = self._arrivals = np.empty(0)
        self._values: NDArray[Any] = np.empty(0)
        self._newest_s = self._taken_s = -math.inf
        for time_s in np.arange(from_s, 0, -_SKIPPED_AT_ONCE_S)[::-1].tolist():
            self.take(time_s)

    @property
    def next_s(self) -> float:
        """When the next sample arrives."""
        return float(self._arrivals[0]) if len(self._arrivals) else math.inf

    def flows_until_s(self, from_s: float, goal_s: float) -> float:
        """Return how far towards the goal samples keep arriving, as far as the block at hand shows."""
        arrivals = self._arrivals[: self._arrivals.searchsorted(goal_s) + 1]
        if not len(arrivals) or arrivals[0] - self._taken_s > _FLOWING_S:
            return from_s
        waits = np.flatnonzero(arrivals[1:] - arrivals[:-1] > _FLOWING_S)
        return float(arrivals[waits[0] if len(waits) else -1])

    def take(self, before_s: float) -> Block | None:
        parts = []
        while True:
            if count := int(self._arrivals.searchsorted(before_s)):
                self._taken_s = float(self._arrivals[count - 1])
                parts.append((self._stamps[:count], self._values[:count]))
                self._stamps, self._values, self._arrivals = (
                    array[count:] for array in (self._stamps, self._values, self._arrivals)
                )
            if len(self._stamps) or (block := next(self._blocks, None)) is None:
                break
            self._stamps, self._values = block
            self._arrivals = np.maximum(np.maximum.accumulate(self._stamps), self._newest_s)
            self._newest_s = float(self._arrivals.max(initial=self._newest_s))
        if len(parts) > 1:
            return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])
        return parts[0] if parts else None


class TrackRecording(Recording):
    """A recording of any other program. Its tracks are read side by side."""

    first_stamp_s: float | None = None
    """What its table's time column reads at time zero."""
    after_pauses: Callable[[NDArray[np.float64]], NDArray[np.float64]] = staticmethod(np.asarray)
    """Turns a time among the file's joined samples into one of this recording."""

    def __init__(
        self,
        name: str,
        tracks: Sequence[Track],
        *,
        notices: Sequence[str] = (),
        one_person: bool = True,
        one_device: bool = False,
    ) -> None:
        """With `one_device`, tracks that have the same name and labels are one device at different rates."""
        self.name, self.one_person, self.notices, self._one_device = name, one_person, notices, one_device
        self._tracks = dict(enumerate((track for track in tracks if track.last_s is not None), 1))
        ends_s = [
            (track.last_s or 0.0) + (1 / track.header.rate_hz if track.header.rate_hz else 0)
            for track in self._tracks.values()
            if not track.header.is_markers
        ]
        if not ends_s:
            raise InputError(f"{name} holds no samples of any signal. Check that it is the right file.")
        self.duration_s = float(max(ends_s))
        if not self.duration_s <= LONGEST_RECORDING_S:
            raise InputError(
                f"{name} claims to last {self.duration_s / DAY_S:.3g} days, and the limit is a year. Check its "
                "rate and times."
            )
        self.streams = {
            stream: Opened(stream, track.header, CUE_STREAM.roles if is_cue_stream(track.header) else {}, track.exact)
            for stream, track in self._tracks.items()
        }

    @property
    def tracks(self) -> list[Track]:
        return list(self._tracks.values())

    def _device(self, opened: Opened) -> object:
        return opened.header.identity if self._one_device else opened.stream

    @cached_property
    def fingerprint(self) -> str:
        """It is of the signals alone, so the file may be renamed, saved with other line endings, or given markers."""
        digest = hashlib.sha256(f"{self.duration_s:.1f}".encode())
        with explained(self.name):
            for track in (track for track in self.tracks if not track.header.is_markers):
                for _, values in track.blocks():
                    digest.update(np.nan_to_num(values.astype("<f4", order="C")).data)
        return digest.hexdigest()[:16]

    def events(self, step_s: float = 0.2) -> Iterator[Event]:
        return self.resumed({}, step_s)

    def resumed(self, place: Place, step_s: float = 0.2, *, goal: Goal | None = None) -> Iterator[Event]:
        if not place:
            yield from (Notice(text) for text in self.notices)
            yield from self.streams.values()
        with explained(self.name):
            step, heard = place.get("step", 0), place.get("heard", 0)
            cursors = {stream: _Cursor(track, step * step_s) for stream, track in self._tracks.items()}
            markers = [cursors[stream] for stream, track in self._tracks.items() if track.header.is_markers]
            signals = [
                cursors[stream] for stream, opened in self.streams.items() if KINDS.keys() & opened.roles.values()
            ]
            while step <= (last := math.floor(self.duration_s / step_s)):
                if step - heard > max(_SILENT_TICKS, _SILENT_TICKS * 0.2 / step_s):
                    next_s = min(self.duration_s, *(cursor.next_s for cursor in cursors.values()))
                    if next_s - step * step_s > _LONGEST_WAIT_S:
                        step = min(math.floor(next_s / step_s), last) - 2
                if goal and goal() > step * step_s:
                    goal_s = min(goal(), last * step_s, *(cursor.next_s - step_s for cursor in markers))
                    for cursor in signals:
                        goal_s = min(goal_s, cursor.flows_until_s(step * step_s, goal_s))
                    step = max(step, math.floor(goal_s / step_s + 1e-6) - 1)
                step += 1
                for stream, cursor in cursors.items():
                    if block := cursor.take(step * step_s):
                        heard = step
                        yield Samples(stream, *block)
                place["step"], place["heard"] = step, heard
                yield Tick(min(step * step_s, self.duration_s))


def side_by_side(name: str, parts: Sequence[TrackRecording], notices: Sequence[str] = ()) -> TrackRecording:
    """Return one recording with the tracks of all. They start together, unless each has stamps that say otherwise."""
    firsts_s = [part.first_stamp_s for part in parts if part.first_stamp_s is not None]
    apart = 1 < len(firsts_s) == len(parts) and np.ptp(firsts_s) < min(part.duration_s for part in parts)
    delays_s = np.array(firsts_s) - min(firsts_s) if apart else np.zeros(len(parts))
    tracks = [
        delayed(track, delay_s) for part, delay_s in zip(parts, delays_s.tolist(), strict=True) for track in part.tracks
    ]
    return TrackRecording(name, tracks, notices=[*(text for part in parts for text in part.notices), *notices])
