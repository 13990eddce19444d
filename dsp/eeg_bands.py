"""The EEG's frequency bands, whose amplitude is compared with breathing."""

import re
from collections.abc import Sequence
from typing import Any

NAMED_BANDS = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 45)}
"""Edges in Hz. Gamma ends below the mains frequency."""
LOWEST_HZ, HIGHEST_HZ = 0.5, 100
NARROWEST_HZ, WIDEST_HZ = 2, 40
"""A narrower band's amplitude could not change within a breath."""

_NUMBER = r"\d+(?:\.\d+)?"
_EDGES = re.compile(rf"({_NUMBER})[-–:]({_NUMBER})(?:hz)?", re.IGNORECASE)
_MOST_BANDS = 12
_FILTER_ROOM = 0.45  # Of the sampling rate. An amplifier's own filter removes what is above.


def edges_hz(band: str) -> tuple[float, float]:
    """Return the edges of a band that `parse_bands` has named."""
    if band in NAMED_BANDS:
        return NAMED_BANDS[band]
    low, high = band.removesuffix("Hz").split("-")
    return float(low), float(high)


def is_held(high_hz: float, rate_hz: float) -> bool:
    """Say whether EEG at this sampling rate holds a band that ends at `high_hz`."""
    return high_hz <= _FILTER_ROOM * rate_hz


def held_bands(asked: Sequence[str] | None, rate_hz: float, *, high_passed: bool) -> tuple[list[str], str]:
    """Return the bands to analyse, and a warning for those that the EEG is too slow for, or that hold the mains."""
    wanted = asked if asked is not None else [*NAMED_BANDS] if high_passed else []
    held = [band for band in wanted if is_held(edges_hz(band)[1], rate_hz)]
    lost = ", ".join(band for band in asked or () if band not in held)
    humming = ", ".join(band for band in held if any(edges_hz(band)[0] <= hz <= edges_hz(band)[1] for hz in (50, 60)))
    notes = (
        lost and f"The EEG has {rate_hz:g} samples a second, too few for these bands: {lost}.",
        humming and f"If the mains frequency lies within {humming}, that band's amplitude may be mostly hum.",
    )
    return held, " ".join(filter(None, notes))


def band_of(name: str) -> str:
    """Return the band in a pair's or a channel's name, as in `resp~alpha:O1`. For any other, return ""."""
    first, colon, _ = name.removeprefix("resp~").partition(":")
    return first if colon and (first in NAMED_BANDS or _EDGES.fullmatch(first)) else ""


def _named(text: str) -> Sequence[str]:
    if text in ("all", "none", "", *NAMED_BANDS):
        return [*NAMED_BANDS] if text == "all" else [text] if text in NAMED_BANDS else []
    if not (found := _EDGES.fullmatch(text)):
        raise ValueError(f"it should be all, none, or a list of {', '.join(NAMED_BANDS)} or edges in Hz such as 8-12")
    low_hz, high_hz = map(float, found.groups())
    if low_hz > high_hz:
        raise ValueError("a band's lower edge should come first")
    if not (low_hz >= LOWEST_HZ and high_hz <= HIGHEST_HZ and NARROWEST_HZ <= high_hz - low_hz <= WIDEST_HZ):
        raise ValueError(
            f"a band should lie between {LOWEST_HZ} and {HIGHEST_HZ} Hz, and be {NARROWEST_HZ} to {WIDEST_HZ} Hz wide"
        )
    return [f"{low_hz:g}-{high_hz:g}Hz"]


def parse_bands(given: Any) -> tuple[str, ...]:
    """Return the bands' names. Take text such as "alpha,30-45", or a list of names and of (low, high) pairs."""

    def text(band: Any) -> str:
        return "-".join(map(str, band)) if isinstance(band, list | tuple) else str(band)

    whole = (",".join(map(text, given)) if isinstance(given, list | tuple) else str(given)).lower()
    whole = re.sub(r"\s*([-–:,])\s*|\s+(?=hz)", lambda found: found[1] or "", whole.strip())
    if re.fullmatch(f"{_NUMBER},{_NUMBER}", whole):  # One band, written as the other options write theirs.
        whole = whole.replace(",", "-")
    bands = tuple(dict.fromkeys(band for part in re.split(r"[,;\s]", whole) for band in _named(part)))
    if len(bands) > _MOST_BANDS:
        raise ValueError(f"it should name at most {_MOST_BANDS} bands")
    return bands
