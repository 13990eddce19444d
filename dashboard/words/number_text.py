"""Numbers as people read them."""

import re
from collections.abc import Sequence

BLANK = "–"

_QUOTED = re.compile(r'("[^"]*")')
_MOMENTS = re.compile(r"\b(?:[Aa]t|[Ff]rom|[Uu]ntil) [\d.]+(?: to [\d.]+)? s\b|(?<![\d.])\d+(?:–| of its )\d+ s\b")
_EARLIER = re.compile(r"(?<=from )-(\d+) s\b")
_LENGTHS = re.compile(r"(?<![\d.−-])\b(\d+) s\b")


def clock(seconds: float) -> str:
    minutes, second = divmod(max(int(seconds), 0), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}" if minutes >= 60 else f"{minutes}:{second:02}"


def in_clock_time(text: str) -> str:
    """Write a note's moments, and its lengths of a minute or more, as the report's plots and tables do.

    Notes come in seconds, as the files have them, and some were stored with the recording. Quoted names stay.
    """
    return "".join(part if _QUOTED.fullmatch(part) else _clocked(part) for part in _QUOTED.split(text))


def _clocked(text: str) -> str:
    def moment(number: re.Match[str]) -> str:
        seconds, point, fraction = number[0].partition(".")
        return clock(int(seconds)) + point + fraction

    text = _MOMENTS.sub(lambda found: re.sub(r"\d+(\.\d+)?", moment, found[0].removesuffix(" s")), text)
    text = _EARLIER.sub(lambda found: f"−{clock(int(found[1]))}", text)
    return _LENGTHS.sub(lambda found: clock(int(found[1])) if int(found[1]) >= 60 else found[0], text)


def p_text(p_value: float) -> str:
    """Two decimals would show the smallest p of many surrogates as zero."""
    return f"{p_value:.{2 if p_value >= 0.0095 else 3}f}"


def shown(value: float | None, form: str) -> str:
    return BLANK if value is None else format(value, form).replace("-", "−")


def named(labels: Sequence[str], most: int = 21) -> str:
    return ", ".join(labels[:most]) + (f" and {len(labels) - most} more" if len(labels) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def rate_range(low_hz: float, high_hz: float) -> str:
    """Papers give breathing rates in Hz, and people think of them by the minute."""
    return f"{60 * low_hz:.1f}–{60 * high_hz:.1f} a minute ({low_hz:.3f}–{high_hz:.3f} Hz)"
