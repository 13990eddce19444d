"""The two channels that `pair` compares, from one file or from two."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from breathsync.dsp.direction.granger import Timing
from breathsync.dsp.kinds import ECG, EEG, RESP, RR
from breathsync.dsp.stages.corrections import BEAT
from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import is_bad
from breathsync.stream.formats.file_format import RateNeededError
from breathsync.stream.formats.opening import open_recording
from breathsync.stream.recording.channels import Trace, read_channels
from breathsync.stream.recording.edits import Edits
from breathsync.stream.recording.edits_file import GivenEdits, with_edits
from breathsync.stream.recording.placing import Marker
from breathsync.stream.recording.recording import Recording
from breathsync.stream.roles.breath_sensor import breath_sensor
from breathsync.stream.roles.choice import unmet
from breathsync.stream.settings.channel_selection import ChannelSelection

_UNKNOWN_START_S = 5.0  # Longer than any lead that the direction's test looks for, so it makes no call.


def _opened(path: Path, rate_hz: float | None, encoding: str | None) -> Recording:
    """Of two files, the rate is for those alone that do not state one."""
    try:
        return open_recording(path, encoding=encoding)
    except RateNeededError:
        return open_recording(path, rate_hz, encoding=encoding)


def _edited(trace: Trace, markers: list[Marker], edits: Edits) -> Trace:
    """Take out the bad stretches, and note the edits of its beats."""
    if trace.label in edits.dropped_electrodes:
        raise InputError(
            f'"{trace.label}" is marked bad in {edits.file_name}. Choose another channel, or give --edits none.'
        )
    names = "", ECG if trace.role == RR else trace.role, f"{trace.role or EEG}:{trace.label}"
    spans_s = [(marker.time_s, marker.time_s + marker.duration_s) for marker in markers if is_bad(marker.text)]
    spans_s += [(span.start_s, span.end_s) for span in edits.corrections.bad if span.channel in names]
    kept = np.ones(len(trace.times_s), dtype=bool)
    for span_s in spans_s:
        kept[slice(*trace.times_s.searchsorted(span_s))] = False
    if not kept.any():
        raise InputError(f'All of "{trace.label}" is marked bad. Remove those marks, or choose another file.')
    beat_edits = edits.corrections.of(BEAT, trace.label)
    marked_s = tuple(span_s for span_s in spans_s if span_s[1] > span_s[0])
    return replace(
        trace, times_s=trace.times_s[kept], values=trace.values[kept], beat_edits=beat_edits, marked_s=marked_s
    )


def read_pair(
    paths: tuple[Path, Path | None],
    names: tuple[str, str],
    selection: ChannelSelection,
    second_start_s: float | None,
    *,
    rate_hz: float | None,
    encoding: str | None,
    edits: GivenEdits,
) -> tuple[str, list[Trace], list[Marker], list[str]]:
    """Return the files' names, the two channels in the first file's time, the markers, and a note on any edits.

    A file that `edits` names is of the first recording.
    """
    if paths[1] is None:
        recordings = [open_recording(paths[0], rate_hz, encoding=encoding)]
    else:
        recordings = [_opened(path, rate_hz, encoding) for path in (paths[0], paths[1])]
    given = edits, None if edits and Path(edits).is_file() else edits
    recordings = [with_edits(recording, own) for recording, own in zip(recordings, given, strict=False)]
    if problem := unmet(
        [stream.header for recording in recordings for stream in recording.streams.values()], selection
    ):
        raise InputError(problem)
    traces, markers = list[Trace](), list[Marker]()
    for at, recording in enumerate(recordings):
        recording.settings = recording.settings.updated(**selection.model_dump(exclude_none=True))
        own, noted = read_channels(recording, names if len(recordings) == 1 else names[at : at + 1])
        drawn = [
            Marker(condition.time_s, condition.text, condition.duration_s) for condition in recording.edits.conditions
        ]
        start_s = (second_start_s or 0.0) if at else 0.0
        markers += [marker._replace(time_s=marker.time_s + start_s) for marker in noted + drawn]
        for trace in (_edited(trace, noted, recording.edits) for trace in own):
            if len(recordings) > 1:
                late_s = trace.timing.late_s if second_start_s is not None else _UNKNOWN_START_S
                trace = replace(
                    trace,
                    times_s=trace.times_s + start_s,
                    timing=Timing(at, late_s),
                    beat_edits=trace.beat_edits.later(start_s),
                    marked_s=tuple((a + start_s, b + start_s) for a, b in trace.marked_s),
                )
            if trace.times_s[-1] <= 0:
                raise InputError(f"{recording.name} would end before the first file begins. Check --y-start.")
            falls = recording.edits.falls.get(trace.label, recording.settings.flip_belt)
            sensor = breath_sensor(trace.channel, recording.settings.updated(flip_belt=falls))
            traces.append(trace.upright(sensor) if trace.role == RESP else trace)
    notes = [recording.edits.note for recording in recordings if recording.edits.made]
    return " and ".join(recording.name for recording in recordings), traces, sorted(markers), notes
