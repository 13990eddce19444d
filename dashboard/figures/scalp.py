"""Scalp maps as SVG. Each electrode is a disc with its own value; nothing is interpolated between them."""

import colorsys
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np

from breathsync.dashboard.words.sentences import KIND_WORDS
from breathsync.dsp.sweep.decision import UNDECIDED
from breathsync.stream.roles.scalp_sites import layout

KIND_COLOURS = {
    "locked": "#0072b2",
    "mixed": "#f3c66b",
    "resonant": "#e6a5c8",
    "absent": "#e5e7eb",
    "undecided": "#ffffff",
}


@dataclass(frozen=True)
class Spot:
    """What one electrode shows."""

    text: str
    colour: str
    meaning: str = ""
    ringed: bool = False
    is_blank: bool = False
    """Whether it has no result, or a result of nothing."""


def verdict_spot(kind: str, *, ringed: bool = False) -> Spot:
    return Spot(
        "" if kind == UNDECIDED else KIND_WORDS[kind], KIND_COLOURS[kind], KIND_WORDS[kind], ringed, kind == UNDECIDED
    )


UNKNOWN = Spot("?", "#ffffff", "no result", is_blank=True)


def phase_spot(phase_deg: float | None) -> Spot:
    """The hue goes once round with the phase. None is an electrode with no finding."""
    if phase_deg is None:
        return Spot("–", KIND_COLOURS["absent"], "not beyond chance")
    red, green, blue = (round(255 * share) for share in colorsys.hls_to_rgb(phase_deg / 360, 0.75, 0.6))
    return Spot(f"{phase_deg:.0f}°", f"#{red:02x}{green:02x}{blue:02x}")


def shade(share: float, *, locked: bool = False) -> str:
    """Return white at 0, and at 1 deep violet, or the blue that is kept for locking."""
    deepest = np.array([0, 90, 150] if locked else [91, 45, 180])
    red, green, blue = np.round(255 + min(max(share, 0), 1) * (deepest - 255)).astype(int)
    return f"#{red:02x}{green:02x}{blue:02x}"


def ink(colour: str) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return "#ffffff" if 0.3 * red + 0.59 * green + 0.11 * blue < 140 else "#111827"


def disc_radius(placed: Mapping[str, tuple[str, float, float]]) -> float:
    points: Sequence[tuple[float, float]] = [(x, y) for _, x, y in placed.values()]
    nearest = min((math.dist(a, b) for k, a in enumerate(points) for b in points[:k]), default=math.inf)
    return max(min(16.0, 0.48 * nearest), 3.0)


@dataclass(frozen=True)
class ScalpMap:
    """One value for each electrode, with the map's title and its key."""

    title: str
    key: str
    spots: Mapping[str, Spot]

    @property
    def has_head(self) -> bool:
        """Whether any channel has a known place."""
        return bool(layout(tuple(self.spots))[0])

    def markup(self, *, buttons: bool = False) -> str:
        """Return a head seen from above, and beside it the channels that have no place on it. All text is escaped."""
        placed, others = layout(tuple(self.spots))
        radius = disc_radius(placed)
        action = ' role="button" tabindex="0"' if buttons else ""
        parts = [
            f'<svg viewBox="-116 -118 232 232" role="group" aria-label="{escape(self.title)}" text-anchor="middle">',
            '<path d="M-11 -101L0 -114L11 -101M-101 -14c-12 -4 -12 32 0 28M101 -14c12 -4 12 32 0 28" fill="none" '
            'stroke="#9ca3af"/><circle r="102" fill="#8a93a3" fill-opacity="0.06" stroke="#9ca3af"/>',
        ]
        for label, (name, x, y) in placed.items():
            spot = self.spots[label]
            edge = 'stroke="currentColor" stroke-width="2.2"' if spot.ringed else 'stroke="#9ca3af" stroke-width="0.6"'
            size, name_y = radius * min(0.52, 3.1 / max(len(spot.text), 1)), radius * (-0.1 if spot.text else 0.2)
            parts.append(
                f'<g data-label="{escape(label)}" transform="translate({x:.1f} {y:.1f})" '
                f'fill="{ink(spot.colour)}"{action}>'
                f"<title>{escape(label)}: {escape(spot.meaning or spot.text)}</title>"
                f'<circle r="{radius:.1f}" fill="{spot.colour}" {edge}/>'
                f'<text y="{name_y:.1f}" font-size="{0.56 * radius:.1f}" font-weight="600">{name}</text>'
                f'<text y="{0.5 * radius:.1f}" font-size="{size:.1f}">{escape(spot.text)}</text></g>'
            )
        listed = "".join(
            f'<li data-label="{escape(label)}"><span{action}>{escape(label)}: '
            f"{escape(self.spots[label].text or self.spots[label].meaning)}</span></li>"
            for label in others
        )
        head = "".join([*parts, "</svg>"]) if placed else ""
        return head + (f'<div class="unplaced">No position:<ul>{listed}</ul></div>' if others else "")
