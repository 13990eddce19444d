"""A stretch of a recording as the user names it: by seconds or by markers."""

import math
from collections.abc import Sequence

from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import is_bad, marker_names
from breathsync.stream.recording.placing import Marker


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
