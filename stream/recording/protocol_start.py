"""The start of a protocol that left no cues, found from the recording's breathing."""

from dataclasses import dataclass, replace

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.breathing.breath_lane import BREATHING
from breathsync.dsp.engine.pipeline import Pipeline
from breathsync.dsp.kinds import RESP
from breathsync.dsp.paced.alignment import LEAST_CUES, Alignment, Breaths, align
from breathsync.dsp.settings import AnalysisSettings
from breathsync.stream.core.errors import InputError, setting
from breathsync.stream.core.limits import DAY_S
from breathsync.stream.pacer.catalogue import BUILT_IN, find_protocol
from breathsync.stream.pacer.protocol import EXHALE, INHALE, Protocol
from breathsync.stream.recording.placing import place
from breathsync.stream.recording.recording import Recording
from breathsync.stream.roles.breath_sensor import breath_sensor

LONGEST_SEARCH_S = 2 * DAY_S

_LEAST_SEEN = 1 / 3  # Of the protocol's paced time, or of the recording if that is shorter.
_MOST_DRIFT_S = 2.0
_BETTER_INVERTED = 0.7  # Of the score. Where the rate hardly changes, half a breath's shift costs little more.
_CLOSER = 0.05  # Of the agreement.


@dataclass(frozen=True)
class Search:
    """What is searched: a recording's breaths, and what the messages need to know of it."""

    breaths: Breaths
    name: str
    flip_advice: str = "flip it"


def give_start() -> str:
    return f"Give {setting('protocol_start_s')}, in seconds from the recording's start."


def read_breaths(recording: Recording, duration_s: float) -> Search:
    """Find the breaths as the analysis will, with no other signal."""
    columns = {
        stream: index
        for stream, opened in recording.streams.items()
        for index, role in opened.roles.items()
        if role == RESP
    }
    if not columns:
        raise InputError(
            f"{recording.name} has no measured breathing, so the protocol's start cannot be found. {give_start()} "
            f"If it does have a breathing channel, name that with {setting(RESP)}."
        )
    if duration_s > LONGEST_SEARCH_S:
        raise InputError(f"{recording.name} lasts over two days, too long to search for a protocol. {give_start()}")
    first = next(iter(columns))
    channel = recording.streams[first].header.channels[columns[first]]
    sensor = breath_sensor(channel, recording.settings)
    settings = AnalysisSettings()
    pipeline = Pipeline(replace(settings, kept_s=max(settings.kept_s, int(duration_s) + 60)), (), has_viewers=False)
    lane = pipeline.add(RESP, sensor=sensor)
    for stream, piece in place(recording, {stream: {index: RESP} for stream, index in columns.items()}, []):
        lane.feed(piece.times, piece.values[:, [columns[stream]]], piece.rate_hz)
        pipeline.advance(min(int(piece.times[-1] - sensor.lag_s), duration_s))
        if piece.times[-1] >= duration_s:
            break
    pipeline.advance(duration_s)
    pipeline.finish()
    view = pipeline.view()
    bad_s = sorted((stretch.start_s, min(stretch.end_s, duration_s)) for stretch in view.bad_stretches[BREATHING])
    advice = recording.edits.flip_advice(channel.label, falls=sensor.falls)
    return Search(Breaths(view.onsets_s, np.reshape(bad_s, (-1, 2)), duration_s), recording.name, advice)


def _cues(protocol: Protocol, kind: str) -> FloatArray:
    """Return a row of the cues' times, and one of their breaths' lengths."""
    return np.reshape([(step.time_s, step.breath_s) for step in protocol.steps if step.kind == kind], (-1, 2)).T


def _likelier_protocol(breaths: Breaths, protocol: Protocol, found: Alignment) -> Protocol | None:
    """Return a built-in protocol that the same breaths keep to more closely, if there is one."""
    if found.agreement > 1 - 2 * _CLOSER:
        return None
    for other in map(find_protocol, BUILT_IN):
        if (cues := _cues(other, INHALE)).size:
            fit = align(breaths, *cues)
            overlaps = -other.duration_s < fit.start_s - found.start_s < protocol.duration_s
            if overlaps and fit.score > found.score and fit.agreement > found.agreement + _CLOSER:
                return other
    return None


def find_start(search: Search, protocol: Protocol) -> Alignment:
    """Return the start. Raise `InputError` if it cannot be trusted, or if another would do as well."""
    (cues_s, lengths_s), breaths, name = _cues(protocol, INHALE), search.breaths, search.name
    if len(cues_s) < LEAST_CUES:
        raise InputError(
            f'"{protocol.name}" has {len(cues_s)} paced breaths, and finding its start needs {LEAST_CUES}. '
            f"{give_start()}"
        )
    if len(breaths.onsets_s) < LEAST_CUES:
        raise InputError(
            f"{name} has {len(breaths.onsets_s)} clear breaths, and finding the protocol's start needs {LEAST_CUES}. "
            f"{give_start()}"
        )
    least_s = _LEAST_SEEN * min(lengths_s.sum(), breaths.duration_s)
    found, inverted = align(breaths, cues_s, lengths_s), align(breaths, *_cues(protocol, EXHALE))
    if inverted.convincing and inverted.cued_s >= least_s and inverted.score > found.score + _BETTER_INVERTED:
        raise InputError(
            f'The breathing signal of {name} seems to be upside down: it rises when "{protocol.name}" says to exhale. '
            f"To mend it, {search.flip_advice}. If it is the right way up, give "
            f"{setting('protocol_start_s')}."
        )
    cure = (
        f"Check {setting('protocol')}. If it is right, give {setting('protocol_start_s')}, in seconds from the "
        "recording's start."
    )
    if not found.convincing or found.cued_s < least_s:
        raise InputError(
            f'The breathing in {name} does not follow "{protocol.name}" closely enough, or for long enough, to show '
            f"when it began: at the best start, {found.followed} of its {len(cues_s)} cues have one breath near "
            f"them. {cure}"
        )
    if other := _likelier_protocol(breaths, protocol, found):
        raise InputError(f'The breathing in {name} fits "{other.name}" better than "{protocol.name}". {cure}')
    if found.drift_s > _MOST_DRIFT_S:
        raise InputError(
            f'The breaths in {name} drift by {found.drift_s:.1f} s against the cues of "{protocol.name}", so they may '
            f"have been paced at other rates. {cure}"
        )
    if found.rivals_s:
        raise InputError(
            f'The breathing in {name} fits "{protocol.name}" about as well from {found.start_s:z.1f} s as from '
            f"{found.rivals_s[0]:z.1f} s. {give_start()}"
        )
    return found
