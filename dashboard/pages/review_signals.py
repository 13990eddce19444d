"""The signals of any stretch of a replay, with their marks: from a night to one beat."""

import math

import numpy as np

from breathsync.dashboard.pages.review_status import as_rows
from breathsync.dashboard.pages.review_types import Lane, Mark, ReviewSignals
from breathsync.dsp.breathing.breath_lane import BREATHING
from breathsync.dsp.kinds import EEG, KINDS, RESP, RR
from breathsync.dsp.stages.beat_ledger import DROPPED, EDITED, KEPT
from breathsync.dsp.stages.corrections import BEAT, BREATH
from breathsync.stream.review.joined_parts import Overview
from breathsync.stream.review.parts import extremes

_MOST_ON_A_WAVE, _MOST_DOTS, _MOST_BAD = 250, 1200, 600
_LONGEST_MARKED_S = 1200


def _beat_marks(overview: Overview, numbers: list[int]) -> list[Mark]:
    marks = []
    for at in numbers:
        time_s, interval_s, _, edited = overview.beats[at, :4].tolist()
        known, kept = math.isfinite(interval_s), bool(overview.kept[at])
        fate = KEPT if kept else f"{DROPPED}: {overview.dropped[at] or 'in a bad stretch'}"
        text = f"{1000 * interval_s:.0f} ms, {fate}" if known else "no interval"
        kind = (KEPT if kept or not known else DROPPED) + (f" {EDITED}" if edited else "")
        marks.append((round(time_s, 4), round(1000 * interval_s, 1) if known else None, kind, text))
    return marks


def _on_wave(overview: Overview, wave: str, marks: list[Mark]) -> list[Mark]:
    """Give each mark the wave's height there. Too many to tell apart are left out."""
    if not marks or len(marks) > _MOST_ON_A_WAVE or marks[-1][0] - marks[0][0] > _LONGEST_MARKED_S:
        return []
    times_s, rows = [mark[0] for mark in marks], overview.wave(wave, marks[0][0], marks[-1][0])
    heights = np.interp(times_s, *rows.T).tolist() if len(rows) else [math.nan] * len(marks)
    return [(mark[0], own if math.isfinite(own) else None, *mark[2:]) for mark, own in zip(marks, heights, strict=True)]


def review_signals(overview: Overview, start_s: float, end_s: float, steps: int, electrode: str) -> ReviewSignals:
    layout, step_s, lanes = overview.layout, (end_s - start_s) / steps, list[Lane]()

    def add(title: str, colour: str, channel: str, wave: str, what: str = "", label: str = "") -> Lane:
        stretches = overview.bad_stretches.get(channel, ())
        bad = [stretch for stretch in stretches if stretch.start_s < end_s and stretch.end_s > start_s]
        bad = sorted(bad, key=lambda stretch: stretch.start_s - stretch.end_s)[:_MOST_BAD]
        lanes.append(
            {
                "title": title,
                "colour": colour,
                "channel": channel,
                "what": what,
                "label": label,
                "dots": not wave,
                "rows": as_rows(overview.wave(wave, start_s, end_s, step_s)) if wave else [],
                "marks": [],
                "bad": [(stretch.start_s, stretch.end_s, stretch.fault.text) for stretch in bad],
            }
        )
        return lanes[-1]

    if source := layout.beat_source:
        first, end = overview.beats[:, 0].searchsorted((start_s, end_s)).tolist()
        numbers = np.arange(max(first - 1, 0), min(end + 1, len(overview.beats)))
        lane = add("Intervals, ms", "heart", layout.heart_channel, "", BEAT, layout.beat_label)
        kept = overview.kept[numbers]
        rows = np.column_stack((overview.beats[numbers, 0], np.where(kept, 1000 * overview.beats[numbers, 1], np.nan)))
        odd = numbers if len(numbers) <= _MOST_DOTS else numbers[~kept | (overview.beats[numbers, 3] > 0)]
        lane["rows"] = as_rows(extremes(rows, step_s))
        lane["marks"] = _beat_marks(overview, odd[:: len(odd) // (_MOST_DOTS + 1) + 1].tolist())
        if source != RR:
            own = add(KINDS[source].title, "heart", layout.heart_channel, source, BEAT, layout.beat_label)
            own["marks"] = _on_wave(overview, source, lane["marks"])
    if layout.breath_label is not None:
        title = "Breathing" if layout.breathing_measured else "Breathing, derived"
        lane = add(title, "breathing", BREATHING, RESP, BREATH, layout.breath_label)
        onsets_s = overview.onsets_s[slice(*overview.onsets_s.searchsorted((start_s, end_s)))].tolist()
        added_s = overview.state.edits.corrections.of(BREATH, layout.breath_label).added_s
        marks: list[Mark] = [
            (onset_s, None, f"{KEPT} {EDITED}" if onset_s in added_s else KEPT, "inhale onset") for onset_s in onsets_s
        ]
        lane["marks"] = _on_wave(overview, RESP, marks)
    if electrode in layout.electrodes:
        add(f"{electrode}, slow wave", "gamma", f"{EEG}:{electrode}", f"{EEG}:{electrode}")
    return {"lanes": lanes}
