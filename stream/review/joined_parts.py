"""The parts of a surveyed recording, joined. Each result is worked out when it is first asked for."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from breathsync.dsp.arrays import BoolArray, FloatArray
from breathsync.dsp.breathing.breath_lane import BREATHING
from breathsync.dsp.kinds import ECG
from breathsync.dsp.paced.variability import Variability
from breathsync.dsp.phase.breathing import usual_length_s
from breathsync.dsp.settings import SLOW_HZ
from breathsync.dsp.signals.intervals import AFTER_EARLY, EARLY, LATE, OUT_OF_RANGE, UNEVEN
from breathsync.dsp.signals.quality import Fault
from breathsync.dsp.snapping import snapped_s
from breathsync.dsp.stages.alert import Alert, Change
from breathsync.dsp.stages.beat_ledger import clear_of
from breathsync.dsp.stages.corrections import BEAT, BREATH, SAME_WITHIN_S
from breathsync.dsp.stages.findings import Marker
from breathsync.dsp.stages.stretches import BadStretch
from breathsync.dsp.whole.doubts import Doubt, beat_doubts, breath_doubts, pauses_s
from breathsync.dsp.whole.not_sinus import block_variability
from breathsync.dsp.whole.paced_results import WHOLE_BLOCK, PlayedBlock, whole_breaths, within_spans
from breathsync.dsp.whole.slow_grid import WAVE_MARGIN_S
from breathsync.stream.recording.edits import EventEdit, MarkBad
from breathsync.stream.review.parts import extremes
from breathsync.stream.review.survey import Surveyed

_FOR_LENGTH = {EARLY, AFTER_EARLY, LATE, UNEVEN, OUT_OF_RANGE}
_NOT_STILL = Fault.GAP, Fault.FILLED, Fault.JOLT, Fault.MARKED
_LONGEST_SNAP_S, _SNAP_CONTEXT_S = 0.15, 10
_HALF_QRS_S, _HALF_PULSE_S = 0.06, 0.2
_SEEN_TO_S = 1.0  # A doubt this near to an edit has been looked at.


@dataclass(frozen=True, kw_only=True)
class BlockNumbers:
    """The same as a block's in protocol.csv."""

    intervals: int
    dropped: int
    edited: int
    heart: Variability | None
    breathing_per_min: float | None
    median_gamma: float | None


class Overview:
    """What the page shows of the whole recording."""

    def __init__(self, state: Surveyed) -> None:
        self.state, self.layout = state, state.layout
        self.known_s = state.parts[-1].end_s if state.parts else self.layout.start_s

    def wave(self, name: str, start_s: float, end_s: float, step_s: float = 0.0) -> FloatArray:
        """Return rows of time and value. With `step_s`, only the lowest and the highest of each step."""
        parts = self.state.parts[max(self.state.number_at(start_s) - 2, 0) : self.state.number_at(end_s) + 2]
        rows = np.concatenate(
            [np.empty((0, 2)), *(part.waves[name].rows(step_s) for part in parts if name in part.waves)]
        )
        first, end = rows[:, 0].searchsorted((start_s, end_s))
        rows = rows[max(first - 1, 0) : end + 1]
        return extremes(rows, step_s) if step_s and len(rows) else rows

    def _joined(self, name: str, *shape: int) -> FloatArray:
        return np.concatenate([np.empty((0, *shape)), *(getattr(part, name) for part in self.state.parts)])

    @cached_property
    def beats(self) -> FloatArray:
        """As in `Part`, like the next four."""
        return self._joined("beats", 5)

    @cached_property
    def dropped(self) -> list[str]:
        return [*itertools.chain.from_iterable(part.dropped for part in self.state.parts)]

    @cached_property
    def onsets_s(self) -> FloatArray:
        return np.unique(self._joined("onsets_s"))

    @cached_property
    def rates(self) -> FloatArray:
        return self._joined("rates", 3)

    @cached_property
    def gammas(self) -> FloatArray:
        return self._joined("gammas", 2)

    @cached_property
    def markers(self) -> list[Marker]:
        return [marker for part in self.state.parts for marker in part.outline.markers]

    @cached_property
    def bad_stretches(self) -> defaultdict[str, list[BadStretch]]:
        """By channel."""
        stretches = defaultdict(list)
        for part in self.state.parts:
            for stretch in part.outline.bad_stretches:
                stretches[stretch.channel].append(stretch)
        return stretches

    @cached_property
    def blocks(self) -> tuple[PlayedBlock, ...]:
        every = self.layout.conditions.blocks(self.layout.played, self.state.edits.conditions)
        return tuple(block for block in every if block is not WHOLE_BLOCK)

    @cached_property
    def kept(self) -> BoolArray:
        """For each beat, whether its interval is in the figures of HRV."""
        return (self.beats[:, 2] > 0) & clear_of(self.bad_stretches[self.layout.heart_channel], self.beats[:, 0])

    def alerts(self) -> Iterator[tuple[float, float, Alert]]:
        """Yield each with its start and its end."""
        active = {}
        for change in (alert for part in self.state.parts for alert in part.outline.alerts):
            if change.state is Change.RAISED:
                active[change.alert.key] = change
            elif raised := active.pop(change.alert.key, None):
                yield raised.time_s, change.time_s, raised.alert
        yield from ((change.time_s, self.known_s, change.alert) for change in active.values())

    def pauses_s(self) -> Iterator[tuple[float, float]]:
        """Yield the apnoeas, and the long waits for a breath unless the sensor was off or shaken for a third of one."""
        waits_s = [*self._waits_s()]
        yield from waits_s
        starts_s, ends_s = np.reshape(waits_s, (-1, 2)).T
        for still in self.bad_stretches[BREATHING]:
            if still.fault is Fault.NO_BREATHS and not ((starts_s < still.end_s) & (ends_s > still.start_s)).any():
                yield still.start_s, still.end_s

    def _waits_s(self) -> Iterator[tuple[float, float]]:
        off = [stretch for stretch in self.bad_stretches[BREATHING] if stretch.fault in _NOT_STILL]
        starts_s, ends_s = np.array([(stretch.start_s, stretch.end_s) for stretch in off]).reshape(-1, 2).T
        for start_s, end_s in pauses_s(self.onsets_s).tolist() if self.layout.breathing_measured else ():
            if (ends_s.clip(start_s, end_s) - starts_s.clip(start_s, end_s)).sum() < (end_s - start_s) / 3:
                yield start_s, end_s

    def doubts(self) -> Iterator[Doubt]:
        """Yield the most telling first, and none that an edit has dealt with."""
        known = np.isfinite(self.beats[:, 1])
        rejected = np.array([reason in _FOR_LENGTH for reason in self.dropped], dtype=bool)
        beats = beat_doubts(self.beats[known, 0], self.beats[known, 1], self.kept[known], rejected[known])
        breaths = breath_doubts(self.onsets_s) if self.layout.breathing_measured else []
        found = *self._unseen(beats, BEAT, self.layout.heart_channel), *self._unseen(breaths, BREATH, BREATHING)
        yield from sorted(found, key=lambda doubt: doubt.suspicion.value)

    def _unseen(self, doubts: list[Doubt], what: str, channel: str) -> Iterator[Doubt]:
        """Leave out the doubts that lie beside an edit of their own signal."""
        edited_s = [
            edit.span_s
            for edit in self.state.edits.made
            if (isinstance(edit, EventEdit) and edit.what == what)
            or (isinstance(edit, MarkBad) and edit.channel in ("", channel))
        ]
        starts_s, ends_s = np.array(edited_s).reshape(-1, 2).T
        for doubt in doubts:
            if not ((starts_s < doubt.end_s + _SEEN_TO_S) & (ends_s > doubt.start_s - _SEEN_TO_S)).any():
                yield doubt

    def numbers(self, spans_s: Sequence[tuple[float, float]]) -> BlockNumbers:
        times_s, intervals_s, _, edited, noise_s = self.beats.T
        inside, settings = within_spans(spans_s, times_s - intervals_s, times_s), self.layout.settings
        starts_s, lengths_s = self._breaths.T
        lengths_s = lengths_s[within_spans(spans_s, starts_s, starts_s + lengths_s)]
        ends_s, gammas = self.gammas.T
        gammas = gammas[within_spans(spans_s, ends_s - settings.window_s, ends_s)]
        heart = None
        if self.layout.beat_source:
            beats = np.column_stack((times_s, intervals_s, ~self.kept, edited, noise_s))[inside]
            stretches = self.bad_stretches[self.layout.heart_channel]
            heart = block_variability(self.beats[inside & self.kept, :2], beats, stretches, settings)
        return BlockNumbers(
            intervals=int(inside.sum()),
            dropped=int((inside & ~self.kept).sum()),
            edited=int(edited[inside].sum()),
            heart=heart,
            breathing_per_min=60 / usual_length_s(lengths_s) if len(lengths_s) else None,
            median_gamma=float(np.median(gammas)) if len(gammas) else None,
        )

    def has_event(self, edit: EventEdit) -> bool:
        """Say whether a beat or a breath already stands where this edit would add one."""
        times_s = self.beats[:, 0] if edit.what == BEAT else self.onsets_s
        near_s = times_s[np.abs(times_s - edit.time_s) <= SAME_WITHIN_S[edit.what]].tolist()
        edits = self.state.edits.corrections.of(edit.what, edit.channel)
        return any(near in edits.added_s or not edits.replacing(near) for near in near_s)

    def snapped(self, edit: EventEdit, within_s: float) -> EventEdit:
        """Return the edit with its new beat put exactly on the signal's own, if there is one so near."""
        if edit.what != BEAT or edit.do == "delete":
            return edit
        field, within_s = "to_s" if edit.do == "move" else "time_s", min(max(within_s, 0.002), _LONGEST_SNAP_S)
        pointed_s: float = getattr(edit, field)
        span_s = pointed_s - _SNAP_CONTEXT_S, pointed_s + _SNAP_CONTEXT_S
        near_s = self.beats[slice(*self.beats[:, 0].searchsorted(span_s)), 0]
        half_s = _HALF_QRS_S if (source := self.layout.beat_source) == ECG else _HALF_PULSE_S
        time_s = snapped_s(self.wave(source, *span_s), near_s, pointed_s, within_s, half_s)
        put_back = edit.do == "move" and abs(time_s - edit.time_s) < SAME_WITHIN_S[BEAT] / 5
        return edit if put_back else edit.model_copy(update={field: round(max(time_s, 0), 4)})

    @cached_property
    def _breaths(self) -> FloatArray:
        # The grid covers only the breaths, since a recording may have gaps of days.
        firsts, ends = (np.ceil(edges_s * SLOW_HZ).astype(int) for edges_s in (self.onsets_s[:-1], self.onsets_s[1:]))
        counts = np.minimum(ends - firsts, 300 * SLOW_HZ)
        times_s = (np.repeat(firsts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())) / SLOW_HZ
        return whole_breaths(self.onsets_s, times_s, clear_of(self.bad_stretches[BREATHING], times_s, WAVE_MARGIN_S))
