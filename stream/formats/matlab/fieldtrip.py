"""FieldTrip's raw data: one trial, or many that were cut from one recording."""

import numpy as np

from breathsync.stream.core.events import Channel
from breathsync.stream.core.limits import SPLICE_GAP_S, check_rate
from breathsync.stream.formats.matlab.variables import Fields, texts
from breathsync.stream.recording.recording import TrackRecording
from breathsync.stream.recording.tracks import group_by_rate, held_track

KEYS = {"trial", "label", "time"}


def read(name: str, fields: Fields) -> TrackRecording:
    labels = texts(fields["label"])
    stored, times = (fields[key] if isinstance(fields[key], list) else [fields[key]] for key in ("trial", "time"))
    if not isinstance(fields["trial"], list):  # Trials of one length may be one array, with one row of times.
        stored = [*np.reshape(fields["trial"], (-1, len(labels), np.size(times[0])))]
    trials = [np.reshape(trial, (len(labels), -1)).T for trial in stored]
    rate_hz = check_rate(name, float(fields.get("fsample") or 1 / np.diff(times[0]).mean()))
    counts, places = np.array([*map(len, trials)]), np.reshape(fields.get("sampleinfo", ()), (-1, 2))
    # Resampling, or joining two recordings, leaves `sampleinfo` wrong.
    placed = (
        len(places) == len(trials) and (np.diff(places[:, 0]) > 0).all() and (np.ptp(places, 1) + 1 == counts).all()
    )
    firsts = places[:, 0] if placed else np.cumsum(counts + round(SPLICE_GAP_S * rate_hz)) - counts
    numbers = np.concatenate(
        [first - firsts[0] + np.arange(count) for first, count in zip(firsts, counts, strict=True)]
    )
    numbers, once = np.unique(numbers, return_index=True)  # Trials may overlap.
    ((header, _),) = group_by_rate(name.partition(".")[0], [(Channel(label), rate_hz) for label in labels])
    how = "each at its place in the recording" if placed else f"whose places are not known, {SPLICE_GAP_S:g} s apart"
    notices = [f"{name} holds {len(trials)} trials, {how}. Short trials give few results."] if trials[1:] else []
    return TrackRecording(name, [held_track(header, numbers / rate_hz, np.vstack(trials)[once])], notices=notices)
