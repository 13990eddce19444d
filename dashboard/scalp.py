"""Scalp maps as SVG. Each electrode is a disc with its own value; nothing is interpolated between them."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from html import escape

import numpy as np

from breathsync.stream.roles.guess import in_banks

_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_EQUATOR = 80.0  # The ring of Fpz, T7, Oz and T8, in a head of radius 100.

KIND_COLOURS = {
    "locked": "#0072b2",
    "mixed": "#f3c66b",
    "resonant": "#cc79a7",
    "absent": "#e5e7eb",
    "undecided": "#ffffff",
}


@dataclass(frozen=True)
class Spot:
    text: str
    colour: str
    meaning: str = ""
    ringed: bool = False


@cache
def _positions() -> dict[str, tuple[float, float]]:
    """Project the ideal 10–5 positions so that the distance from Cz is kept. The nose is up."""
    import mne

    places = mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    down = {name: math.atan2(math.hypot(x, y), z) for name, (x, y, z) in places.items()}
    return {
        name.lower(): (
            (radius := _EQUATOR * down[name] / down["T7"]) * math.cos(around := math.atan2(y, x)),
            -radius * math.sin(around),
        )
        for name, (x, y, _) in places.items()
    }


def site(label: str) -> str | None:
    """Return the electrode that a label names first: `EEG O1-A2` is O1, and T5 is P7."""
    words = re.findall(r"[a-z]+\d*h?", re.sub(r"^\s*eeg", "", label.lower()))
    names = [_OLD_NAMES.get(word, word) for word in words if word not in ("eeg", "ch", "channel")]
    return names[0] if names and names[0] in _positions() else None


@lru_cache(maxsize=8)
def layout(labels: tuple[str, ...]) -> tuple[dict[str, tuple[str, float, float]], list[str]]:
    """Return each placed label's short name and position, and the labels with no position or with a taken one."""
    placed: dict[str, tuple[str, float, float]] = {}
    taken = set()
    for label in () if in_banks(labels) else labels:
        if (name := site(label)) and name not in taken:
            taken.add(name)
            old = next((old for old, new in _OLD_NAMES.items() if new == name and old in label.lower()), name)
            placed[label] = (old.upper().replace("Z", "z").replace("FP", "Fp").replace("H", "h"), *_positions()[name])
    return placed, [label for label in labels if label not in placed]


def shade(share: float) -> str:
    """Return white at 0, and deep blue at 1."""
    red, green, blue = np.round(255 + min(max(share, 0), 1) * (np.array([0, 90, 150]) - 255)).astype(int)
    return f"#{red:02x}{green:02x}{blue:02x}"


def _ink(colour: str) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return "#ffffff" if 0.3 * red + 0.59 * green + 0.11 * blue < 140 else "#111827"


def scalp_map(spots: Mapping[str, Spot], title: str, *, buttons: bool = False) -> str:
    """Return a head seen from above, and beside it the channels that have no place on it. All text is escaped."""
    placed, others = layout(tuple(spots))
    points: Sequence[tuple[float, float]] = [(x, y) for _, x, y in placed.values()]
    nearest = min((math.dist(a, b) for k, a in enumerate(points) for b in points[:k]), default=math.inf)
    radius = max(min(16.0, 0.48 * nearest), 3.0)
    action = ' role="button" tabindex="0"' if buttons else ""
    parts = [
        f'<svg viewBox="-116 -118 232 232" role="group" aria-label="{escape(title)}" text-anchor="middle">',
        '<path d="M-11 -101L0 -114L11 -101M-101 -14c-12 -4 -12 32 0 28M101 -14c12 -4 12 32 0 28" fill="none" '
        'stroke="#9ca3af"/><circle r="102" fill="#fafbfc" stroke="#9ca3af"/>',
    ]
    for label, (name, x, y) in placed.items():
        spot = spots[label]
        edge = 'stroke="#111827" stroke-width="2.2"' if spot.ringed else 'stroke="#9ca3af" stroke-width="0.6"'
        size = radius * min(0.52, 3.1 / max(len(spot.text), 1))
        parts.append(
            f'<g data-label="{escape(label)}" transform="translate({x:.1f} {y:.1f})" '
            f'fill="{_ink(spot.colour)}"{action}>'
            f"<title>{escape(label)}: {escape(spot.meaning or spot.text)}</title>"
            f'<circle r="{radius:.1f}" fill="{spot.colour}" {edge}/>'
            f'<text y="{-0.1 * radius:.1f}" font-size="{0.56 * radius:.1f}" font-weight="600">{name}</text>'
            f'<text y="{0.5 * radius:.1f}" font-size="{size:.1f}">{escape(spot.text)}</text></g>'
        )
    listed = "".join(
        f'<li data-label="{escape(label)}"{action}>{escape(label)}: {escape(spots[label].text)}</li>'
        for label in others
    )
    head = "".join([*parts, "</svg>"]) if placed else ""
    return head + (f'<div class="unplaced">No position:<ul>{listed}</ul></div>' if others else "")
