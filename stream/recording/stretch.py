"""The part of a recording that is analysed, and the conditions that it is divided into."""

import math
from collections.abc import Sequence

from breathsync.stream.core.errors import InputError, first_few, setting
from breathsync.stream.core.events import Samples, marker_names, marker_texts, plain
from breathsync.stream.pacer.cues import is_guide_stream
from breathsync.stream.recording.recording import Recording
from breathsync.stream.settings.file_settings import FileSettings

_MOST_LISTED = 20


def end_s(from_s: float | None, to_s: float | None, duration_s: float | None) -> float | None:
    """Return where the analysis stops, if it is before the recording's end. A duration counts from `from_s`."""
    FileSettings.checked({"from_s": from_s, "to_s": to_s})
    if to_s is not None and to_s < (from_s or 0) + 1:
        raise InputError(
            f"{setting('to_s', to_s)} is not a second or more after the start, {from_s or 0:g} s. Give a later one."
        )
    ends_s = [end_s for end_s in (to_s, duration_s and (from_s or 0) + duration_s) if end_s]
    return float(min(ends_s)) if ends_s else None


def _marker_texts(recording: Recording) -> list[str]:
    streams = {
        stream
        for stream, opened in recording.streams.items()
        if opened.header.is_markers and not opened.roles and not is_guide_stream(opened.header)
    }
    texts = dict.fromkeys(condition.text for condition in recording.edits.conditions)
    for event in recording.events(60.0) if streams else ():
        if isinstance(event, Samples) and event.stream in streams:
            texts |= dict.fromkeys(marker_texts(recording.streams[event.stream], event.values))
    return [text for text in texts if text]


def choose_stretch(recording: Recording, from_s: float | None, conditions: str | Sequence[str] | None) -> None:
    """Put these into the recording's settings, where the analysis finds them."""
    if from_s:
        if from_s > recording.duration_s - 1:
            raise InputError(
                f"{setting('from_s', from_s)} is beyond the end of {recording.name}, at {recording.duration_s:.0f} s. "
                "Give an earlier start."
            )
        recording.settings = recording.settings.updated(from_s=math.ceil(from_s))
    if conditions is None:
        return
    texts = _marker_texts(recording)
    known = {name for text in texts for name in marker_names(text)}
    if isinstance(conditions, str) and plain(conditions).casefold() not in known:  # A marker may hold a comma.
        conditions = conditions.split(",")
    given = map(str, conditions if isinstance(conditions, list | tuple) else [conditions])
    names = [*{name.casefold(): name for name in map(plain, given) if name}.values()]
    if not any(name.casefold() in known for name in names):
        listed = first_few([f'"{text}"' for text in texts], _MOST_LISTED)
        raise InputError(
            f"{setting('conditions')} names no marker or annotation of {recording.name}. "
            + (f"Choose from {listed}." if texts else "It has none, so leave that out.")
        )
    recording.settings = recording.settings.updated(conditions=names)
