"""Numbers as people read them."""

import math
from collections.abc import Sequence

from breathsync.stream.core.wording import Time, parts_of

BLANK = "–"


def clock(seconds: float) -> str:
    minutes, second = divmod(max(int(seconds), 0), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}" if minutes >= 60 else f"{minutes}:{second:02}"


def in_clock_time(text: str) -> str:
    """Write a note's times as the report's plots and tables do."""
    return "".join(_clocked(part.seconds) if isinstance(part, Time) else part for part in parts_of(text))


def _clocked(seconds: str) -> str:
    _, point, fraction = seconds.partition(".")
    return f"{'−' if float(seconds) < 0 else ''}{clock(abs(float(seconds)))}{point}{fraction}"


def p_text(p_value: float) -> str:
    """Two decimals would show a small p as zero, and one just over 0.05 as if it passed."""
    if math.isnan(p_value):
        return BLANK
    return f"{p_value:.{4 if p_value < 0.00095 else 3 if p_value < 0.0095 or 0.05 < p_value < 0.055 else 2}f}"


def shown(value: float | None, form: str) -> str:
    return BLANK if value is None else format(value, form).replace("-", "−")


def named(labels: Sequence[str], most: int = 21) -> str:
    return ", ".join(labels[:most]) + (f" and {len(labels) - most} more" if len(labels) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def rate_range(low_hz: float, high_hz: float) -> str:
    """Papers give breathing rates in Hz, and people think of them by the minute."""
    return f"{60 * low_hz:.1f}–{60 * high_hz:.1f} a minute ({low_hz:.3f}–{high_hz:.3f} Hz)"
