"""A recording that something else paced, with the cues that breathsync's own pacer would have left in it."""

import copy
import math
from collections.abc import Iterator
from dataclasses import replace

from breathsync.dsp.kinds import KINDS, RESP
from breathsync.dsp.paced.alignment import Alignment
from breathsync.dsp.paced.following import REACTION_S
from breathsync.stream.core.errors import InputError, setting
from breathsync.stream.core.events import CUES, Event, Notice, Opened, Samples, Tick
from breathsync.stream.core.wording import Wording, at_time
from breathsync.stream.pacer.cues import CUE_STREAM, to_samples
from breathsync.stream.pacer.pacer import Pacer
from breathsync.stream.pacer.protocol import Protocol
from breathsync.stream.recording.protocol_start import find_start, read_breaths
from breathsync.stream.recording.recording import Goal, Place, Recording
from breathsync.stream.roles.choice import stated_delay_s
from breathsync.stream.timing.timeline import Timeline


class OwnCuesError(InputError):
    """The recording holds cues, so it takes no other protocol."""


def _has_cues(recording: Recording) -> bool:
    """A session whose pacer never ran has a stream of cues too, but an empty one."""
    streams = {stream for stream, opened in recording.streams.items() if CUES in opened.roles.values()}
    events = recording.events(2.0) if streams else ()
    return any(isinstance(event, Samples) and event.stream in streams and len(event.stamps) for event in events)


def clock_origin(recording: Recording) -> float:
    """Return the clock's reading at the recording's start, as the analysis will find it."""
    timeline = Timeline(recording.origin)
    for event in recording.events() if recording.origin is None else ():
        if isinstance(event, Opened) and any(role in KINDS for role in event.roles.values()):
            delay = stated_delay_s(event.header, recording.settings.delays) or 0.0
            timeline.open(event.stream, event.header, event.roles, delay)
        elif not timeline.take(event) and isinstance(event, Tick) and timeline.tick(event.now):
            break
    return timeline.origin or 0.0


def _found_text(protocol: Protocol, found: Alignment) -> str:
    text = 'The start of "{}" was found from the breathing, at {}; {} If you know the start, give {}.'
    grounds = (
        f"{found.followed} of {found.cues} cues then have one breath near them. It assumes that the subject lagged by "
        f"{REACTION_S} s, so lag_s shows only how the lag changed, and not its size."
    )
    return Wording(text, protocol.name, at_time(found.start_s, "z.1f"), grounds, setting("protocol_start_s"))


class Scheduled(Recording):
    """`recording`, whose roles have been assigned, with the cues of `protocol` from `start_s`.

    With no start, it is found from the breathing in the first `duration_s`.
    """

    def __init__(
        self, recording: Recording, protocol: Protocol, start_s: float | None, duration_s: float | None = None
    ) -> None:
        if _has_cues(recording):
            raise OwnCuesError(
                f"{recording.name} holds the pacer's own cues, which say what was played and when. Leave out "
                f"{setting('protocol')}."
            )
        self.name, self.duration_s, self.origin = recording.name, recording.duration_s, recording.origin
        self.path, self.edits = recording.path, recording.edits
        self._recording, self._protocol, self._zero = recording, protocol, clock_origin(recording)
        self._found, end_s = start_s is None, min(recording.duration_s, duration_s or math.inf)
        if start_s is None:
            # Read alone, the belt would otherwise count time from its own first sample.
            (anchored := copy.copy(recording)).origin = self._zero
            found = find_start(read_breaths(anchored, end_s), protocol)
            start_s, self._notice = round(found.start_s, 2), _found_text(protocol, found)
        elif not -protocol.duration_s < start_s < end_s:
            raise InputError(
                f'With {setting("protocol_start_s", start_s)}, "{protocol.name}" lies wholly outside the {end_s:.0f} s '
                f"of {self.name}. Give a start between {-protocol.duration_s:.0f} and {end_s:.0f} s."
            )
        else:
            text = 'The cues were not recorded. They are those of "{}", from {}.'
            if not any(RESP in stream.roles.values() for stream in recording.streams.values()):
                text += " The results assume that the subject followed them, which nothing here can check."
            self._notice = Wording(text, protocol.name, at_time(start_s, "zg"))
        self._start_s = float(start_s)
        self._cues = replace(CUE_STREAM, stream=max(recording.streams) + 1)
        self.streams = {**recording.streams, self._cues.stream: self._cues}
        self.settings = recording.settings.updated(
            protocol=protocol.name, protocol_start_s=self._start_s, protocol_start_found=self._found
        )

    def events(self, step_s: float = 0.2) -> Iterator[Event]:
        return self.resumed({}, step_s)

    def resumed(self, place: Place, step_s: float = 0.2, *, goal: Goal | None = None) -> Iterator[Event]:
        if not place:
            yield Notice(self._notice)
            yield self._cues
            missed_s = -self._start_s if self._start_s < 0 else None
            place |= {"pacer": Pacer(self._protocol, self._zero + max(self._start_s, 0), resume_s=missed_s), "own": {}}
            place["pacer"].heard_elsewhere = True
        pacer = place["pacer"]
        # A cue must not come much later than it would have live.
        near = goal and (lambda: min(goal(), place.get("now", 0) + 1))
        for event in self._recording.resumed(place["own"], step_s, goal=near):
            place["now"] = event.now if isinstance(event, Tick) else place.get("now", 0)
            if isinstance(event, Tick) and (cues := pacer.poll(event.now)):
                samples = to_samples([replace(cue, start_found=self._found) for cue in cues])
                yield replace(samples, stream=self._cues.stream)
            yield event
