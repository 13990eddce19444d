"""A study's mean scalp maps."""

import itertools
from collections.abc import Iterator, Mapping

from breathsync.dashboard.figures.scalp import ScalpMap, Spot, phase_spot, shade
from breathsync.dashboard.words import sentences
from breathsync.dashboard.words.finding import ALPHA
from breathsync.dashboard.words.number_text import counted
from breathsync.dashboard.words.study_text import Rows, by_band, whose
from breathsync.stream.study.band_maps import DEPTH
from breathsync.stream.study.outcomes import ABOVE_CHANCE, LOCKED_SHARE

_MAPS = {
    ABOVE_CHANCE: ("Coupling above chance", "0 is chance, and 1 follows breathing exactly.", "{:z.2f}"),
    LOCKED_SHARE: (
        "Locked",
        "The share of subjects with that verdict, among those whose verdict was decided.",
        "{:.0%}",
    ),
    "longest_epoch_s": (
        "Longest epoch, chance included",
        "Mean seconds at 1 cycle : 1 breath. Mixing, or a free rhythm at breathing's rate, makes long ones too.",
        "{:.0f}",
    ),
    "coherence": (
        "Coherence, chance included",
        "The mean of the largest at breathing's frequencies. Compare maps only at one breathing rate.",
        "{:.2f}",
    ),
}


def _drawn(title: str, key: str, rows: Rows, spots: Mapping[str, Spot]) -> ScalpMap:
    title, counts = (
        ": ".join(filter(None, (title, whose(rows[0], "group", "condition")))),
        sorted(row["subjects"] for row in rows),
    )
    who = f"{f'{counts[0]} to ' if counts[0] < counts[-1] else ''}{counted(counts[-1], 'subject')}"
    if rate := max(rows, key=lambda row: row["subjects"])["breathing_per_min"]:
        who += f", at {rate:.1f} breaths a minute"
    return ScalpMap(title, f"{key} {who}.", spots)


def slow_wave_maps(rows: Rows) -> Iterator[ScalpMap]:
    has_bands, rows = any(row.get("band") for row in rows), [row for row in rows if not row.get("band")]
    tops = {measure: max((row["mean"] for row in rows if row["measure"] == measure), default=0) for measure in _MAPS}
    for _, listed in itertools.groupby(rows, lambda row: (row["group"], row["condition"], row["measure"])):
        own = list(listed)
        title, key, form = _MAPS[measure := own[0]["measure"]]
        top = (tops[measure] if measure == "longest_epoch_s" else 1) or 1
        spots = {
            row["electrode"]: Spot(
                text := form.format(row["mean"]),
                shade(max(row["mean"] / top, 0), locked=measure == LOCKED_SHARE),
                f"{text}, {counted(row['subjects'], 'subject')}",
            )
            for row in own
        }
        yield _drawn(f"Slow wave, {title.lower()}" if has_bands else title, key, own, spots)


def band_maps(rows: Rows) -> Iterator[ScalpMap]:
    for (*_, band), own in by_band(rows).items():
        title, found = sentences.band_title(band), {row["electrode"] for row in own if row["p_corrected"] <= ALPHA}
        depths, phases = (
            {row["electrode"]: row["mean"] for row in own if (row["measure"] == DEPTH) is side}
            for side in (True, False)
        )
        spots = {label: Spot(f"{depth:.0%}", shade(depth), ringed=label in found) for label, depth in depths.items()}
        yield _drawn(f"{title} depth, chance included", "Ringed where the group is beyond chance.", own, spots)
        if found:
            spots = {label: phase_spot(phase if label in found else None) for label, phase in phases.items()}
            yield _drawn(f"{title} phase", sentences.PHASE_KEY, own, spots)
