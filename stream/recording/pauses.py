"""Pauses that a recorder marked, but for which it left no gap in the samples."""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import partial
from itertools import pairwise

import numpy as np

from breathsync.stream.core.limits import LONGEST_GAP_S, SPLICE_GAP_S
from breathsync.stream.core.wording import Wording, at_time
from breathsync.stream.recording.recording import TrackRecording
from breathsync.stream.recording.tracks import Block, Track

Pause = tuple[float, float]
"""The time of the first sample after it, in the joined signal, and its length. That is NaN if it is unknown."""

_SHORTEST_S = 0.1  # A shorter gap could be taken for jitter.


def pauses_between(segments: Sequence[tuple[float, datetime | None]]) -> list[Pause]:
    """Take each segment's start in the joined signal, with the clock's reading then if it is known."""
    return [
        (start_s, (began - earlier).total_seconds() - (start_s - earlier_s) if began and earlier else math.nan)
        for (earlier_s, earlier), (start_s, began) in pairwise(sorted(segments, key=lambda pause: pause[0]))
    ]


def _moved(starts_s: np.ndarray, shifts_s: np.ndarray, times_s: np.ndarray) -> np.ndarray:
    return np.asarray(times_s + shifts_s[starts_s.searchsorted(times_s + 1e-6)])


def with_pauses(recording: TrackRecording, pauses: Sequence[Pause]) -> TrackRecording:
    """Open a gap at each pause. Markers move with the samples."""
    if not (inside := sorted(dict(pause for pause in pauses if 0 < pause[0] < recording.duration_s).items())):
        return recording
    starts_s, lengths_s = np.array(inside).T
    known = (lengths_s > -_SHORTEST_S) & (lengths_s < LONGEST_GAP_S)
    shifts_s = np.append(0.0, np.cumsum(np.where(known, np.maximum(lengths_s, _SHORTEST_S), SPLICE_GAP_S)))
    moved = partial(_moved, starts_s, shifts_s)

    def blocks(track: Track) -> Iterator[Block]:
        return ((moved(stamps), values) for stamps, values in track.blocks())

    tracks = [
        Track(track.header, float(moved(np.array(track.last_s))), partial(blocks, track)) for track in recording.tracks
    ]
    how_often = "once" if len(inside) == 1 else f"{len(inside)} times"
    text = "{} was paused {}, first at {}. Each pause is a gap, so later times are later than in the file."
    if not known.all():
        text += f" A pause of unknown length is taken as {SPLICE_GAP_S:g} s."
    notice = Wording(text, recording.name, how_often, at_time(starts_s[0]))
    parted = TrackRecording(recording.name, tracks, notices=[*recording.notices, notice])
    parted.after_pauses, parted.from_mne = moved, (moved,)
    return parted
