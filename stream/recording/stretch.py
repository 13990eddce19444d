"""The part of a recording that is analysed, and the conditions that it is divided into."""

import math
from collections.abc import Sequence

from breathsync.stream.core.errors import InputError, first_few, setting
from breathsync.stream.core.events import Samples, is_bad, marker_names, marker_texts, plain
from breathsync.stream.pacer.cues import is_guide_stream
from breathsync.stream.recording.placing import Marker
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


def _moment(text: str, markers: Sequence[Marker], after_s: float, option: str) -> float:
    named = [
        time_s for time_s, name, _ in markers if text.strip().casefold() in marker_names(name) and time_s > after_s
    ]
    try:
        return named[0] if named else float(text)
    except ValueError:
        names = ", ".join(f'"{name}"' for name in list(dict.fromkeys(marker.text for marker in markers))[:20]) or "none"
        raise InputError(
            f'{option} has "{text}", which is neither seconds nor a marker in its place. The markers are: {names}.'
        ) from None


def parse_span(text: str, markers: Sequence[Marker], duration_s: float, option: str) -> tuple[float, float]:
    """Read START:END, each in seconds or a marker or left out. A lone marker has its length, or runs to the next."""
    lone = next((marker for marker in markers if text.strip().casefold() in marker_names(marker.text)), None)
    first, _, second = (text, "", "") if lone else text.partition(":")
    start_s = _moment(first, markers, -math.inf, option) if first else 0.0
    end_s = _moment(second, markers, start_s, option) if second else duration_s
    if lone:
        others = (
            marker
            for marker in markers
            if text.strip().casefold() not in marker_names(marker.text) and not is_bad(marker.text)
        )
        following_s = next((other.time_s for other in others if other.time_s > start_s), duration_s)
        end_s = min(start_s + lone.duration_s, duration_s) if lone.duration_s else following_s
    if not -1 <= start_s < end_s <= duration_s + 1:
        raise InputError(
            f"{option} runs from {start_s:g} to {end_s:g} s, but the recording is {duration_s:.0f} s long. "
            "Give START:END within it."
        )
    return max(start_s, 0.0), min(end_s, duration_s)
