"""A file's roles, checked against its first minutes of samples. A label is only a hint."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.breathing import breath_tracker
from breathsync.dsp.breathing.breath_clearness import is_airflow, is_breathing, is_slow
from breathsync.dsp.clearness import is_ecg
from breathsync.dsp.heart.ecg_clearness import ECG_HZ
from breathsync.dsp.kinds import ECG, KINDS, MORE_RESP, RESP, RR
from breathsync.dsp.labels import BITALINO, has_word
from breathsync.dsp.settings import SLOW_HZ
from breathsync.dsp.signals.resample import Resampler, on_grid
from breathsync.stream.core.events import Channel, Samples
from breathsync.stream.formats.text.interval_lists import interval_unit_s
from breathsync.stream.recording.placing import place
from breathsync.stream.recording.recording import Recording
from breathsync.stream.roles.breath_sensor import breath_sensor
from breathsync.stream.roles.choice import as_meant, candidates, more_breathing
from breathsync.stream.roles.guess import may_be
from breathsync.stream.settings.channel_selection import ChannelSelection
from breathsync.stream.settings.recorded import RecordedSettings

_LOOKED_AT_S = 300
_NEARLY_AS_CLEAR, _HARDLY_CLEAR = 0.25, 0.05
_READING_HZ = 100
_MOST_EXAMINED = 32
_MOST_BELTS = 3  # If more unlabelled channels show breathing, it is leaking into them.
_Place = tuple[int, int]
"""A stream, and a channel's index in it."""


def _channel(recording: Recording, where: _Place) -> Channel:
    return recording.streams[where[0]].header.channels[where[1]]


def _holders(recording: Recording, role: str) -> list[_Place]:
    return [(k, at) for k, opened in recording.streams.items() for at, given in opened.roles.items() if given == role]


def _give(recording: Recording, where: _Place, role: str | None) -> None:
    """A device that came back, or changed its rate, is listed more than once."""
    identity = recording.streams[where[0]].header.identity
    for stream, opened in recording.streams.items():
        if opened.header.identity == identity:
            roles = {at: given for at, given in {**opened.roles, where[1]: role}.items() if given}
            recording.streams[stream] = replace(opened, roles=roles)


def _beginnings(recording: Recording, places: Sequence[_Place], grid_hz: int) -> list[FloatArray]:
    resamplers, reached_s = {where: Resampler(grid_hz, 1, 0.0) for where in places}, 0.0
    for stream, piece in place(recording, {stream: {} for stream, _ in places}, []):
        if piece.times[0] > _LOOKED_AT_S:
            break
        early, reached_s = piece.times < _LOOKED_AT_S + 1, max(reached_s, float(piece.times[-1]))
        for (own, index), resampler in resamplers.items():
            if own == stream:
                resampler.add(piece.times[early], piece.values[early][:, [index]].astype(float), piece.rate_hz)
    return [resampler.take(min(reached_s, _LOOKED_AT_S))[:, 0] for resampler in resamplers.values()]


def _clearness(role: str, label: str, wave: FloatArray) -> float:
    """A flat channel scores less than any other."""
    share = judge(wave, label) if (judge := KINDS[role].clearness) else 0.0
    return share + 0.01 if np.unique(wave[np.isfinite(wave)].astype(np.float32)).size > 1 else share


def _take_clearest(recording: Recording, selection: ChannelSelection, role: str) -> list[str]:
    """Keep to the labels' order, but pass over a channel that is far less clear than another. Return those labels."""
    holders, streams = _holders(recording, role), recording.streams
    others = [
        (stream, at)
        for stream, opened in streams.items()
        for at in candidates(opened.header, role, selection)
        if holders and at not in opened.roles and (recording.one_person or stream == holders[0][0])
    ]
    if not others:
        return []
    places = [holders[0], *sorted(others, key=lambda place: KINDS[role].rank(_channel(recording, place).label) or 0)]
    labels = [_channel(recording, place).label for place in places]
    waves = _beginnings(recording, places, KINDS[role].judged_hz)
    shares = np.array([_clearness(role, *labelled) for labelled in zip(labels, waves, strict=True)])
    if best := int(np.argmax(shares >= _NEARLY_AS_CLEAR * shares.max())):
        _give(recording, places[0], None)
        _give(recording, places[best], role)
    return labels[:best]


def _is_a_reading(recording: Recording, where: _Place, role: str) -> bool:
    """Say whether it is a monitor's number, such as EtCO2, stored at the rate of the waves."""
    kind, label = KINDS[role], _channel(recording, where).label
    if not kind.may_be_a_reading(label):
        return False
    wave = _beginnings(recording, [where], max(kind.judged_hz, _READING_HZ))[0]
    if not len(known := wave[np.isfinite(wave)]):
        return False
    low, high = np.percentile(known, (10, 90))
    return bool(0 < 0.5 * high < low and not (kind.stands_by and kind.clearness and kind.clearness(wave, label)))


def _holds_intervals(recording: Recording, where: _Place) -> bool:
    """RR is also the usual name of a breathing rate."""
    values = np.empty(0)
    for event in recording.events(60.0):
        if isinstance(event, Samples) and event.stream == where[0]:
            values = np.append(values, np.abs(event.values[:, where[1]].astype(float)))
            if (values > 0).sum() > 30:
                break
    return not (values > 0).any() or interval_unit_s(values) is not None


def _is_constant(recording: Recording, where: _Place) -> bool:
    """Say whether it has one value throughout, as an input that was never connected has."""
    seen: set[float] = set()
    for event in recording.events(60.0):
        if isinstance(event, Samples) and event.stream == where[0]:
            values = event.values[:, where[1]].astype(float)
            if len(seen := seen | {*np.unique(values[np.isfinite(values)])[:2]}) > 1:
                return False
    return True


def _recognised(recording: Recording, role: str, selection: ChannelSelection, freed: list[_Place]) -> _Place | None:
    """Return the channel whose samples are plainly the ECG or breathing, among those whose labels do not tell.

    The labels of the `freed` have proved wrong. Two plugs may have been swapped, so the belt may be the ECG too.
    """
    asked = {name for name in KINDS if selection.names(name)}
    belts = _holders(recording, RESP)[:1] if role == ECG and RESP not in asked else []
    places = [
        (stream, at)
        for stream, opened in recording.streams.items()
        for at in range(len(opened.header.channels))
        if opened.roles.get(at) not in {*asked, ECG, RESP}
        and (may_be(role, opened.header, at) or (stream, at) in freed)
    ][:_MOST_EXAMINED] + [
        belt for belt in belts if recording.streams[belt[0]].header.rate_hz >= KINDS[ECG].lowest_rate_hz
    ]
    waves = dict(zip(places, _beginnings(recording, places, ECG_HZ), strict=True)) if places else {}
    waves = {where: wave for where, wave in waves.items() if not (where in belts and is_slow(wave))}
    shares = {
        where: _clearness(role, "", wave if role == ECG else on_grid(wave, ECG_HZ, SLOW_HZ))
        for where, wave in waves.items()
        if (is_ecg if role == ECG else is_breathing)(wave)
    }
    several_people = not recording.one_person and len({stream for stream, _ in shares}) > 1
    if not shares or several_people or (role == RESP and len(shares) > _MOST_BELTS):
        return None
    return next(where for where, share in shares.items() if share > 0.9 * max(shares.values()))


def _fill_in(
    recording: Recording, role: str, selection: ChannelSelection, freed: list[_Place], recognised: list[_Place]
) -> None:
    """Look further if no label gave this role, or only that of a channel which shows nothing of the kind."""
    holder = next((where for rival in KINDS.rivals(role) for where in _holders(recording, rival)), None)
    if holder and holder in _holders(recording, RR):
        return
    if holder:
        wave = _beginnings(recording, [holder], KINDS[role].judged_hz)[0]
        if _clearness(role, _channel(recording, holder).label, wave) > _HARDLY_CLEAR:
            return
    found = _recognised(recording, role, selection, freed)
    standing_by = role == ECG and any(_holders(recording, name) for name, kind in KINDS.items() if kind.stands_by)
    if holder and (found or (standing_by and _is_constant(recording, holder))):
        _give(recording, holder, None)
        freed.append(holder)
    if found:
        _give(recording, found, role)
        recognised.append(found)


def _check_vague_ecg(recording: Recording, where: _Place) -> None:
    """A channel that does not call itself an ECG, such as "cardiac" in BIDS, may be another wave of the heart."""
    channel = _channel(recording, where)
    named = has_word(f"e[ck]g{BITALINO}", f"{channel.label} {channel.kind}")
    if named or KINDS[ECG].is_usual_label(channel.label, channel.unit):
        return
    for role, kind in KINDS.items():
        looks_so = None if _holders(recording, role) else kind.passes_for_ecg
        if looks_so and looks_so(_beginnings(recording, [where], kind.judged_hz)[0]):
            _give(recording, where, role)


def _give_more_breathing(recording: Recording, selection: ChannelSelection) -> None:
    numbers, streams = list(recording.streams), recording.streams.values()
    headers, roles = [opened.header for opened in streams], [opened.roles for opened in streams]
    for stream, index in more_breathing(headers, roles, selection, one_person=recording.one_person):
        where = numbers[stream], index
        if not (_is_a_reading(recording, where, RESP) or _is_constant(recording, where)):
            _give(recording, where, MORE_RESP)


def assign_checked_roles(recording: Recording, selection: ChannelSelection) -> None:
    """Assign roles by the labels, and then let the samples settle what the labels leave open."""
    chosen = recording.assign_roles(selection, by_labels_alone=False)
    selection = as_meant([stream.header for stream in recording.streams.values()], selection)
    guessed = [role for role in chosen if selection.names(role) is None]
    unclear: list[str] = []
    for where in _holders(recording, RR)[:1] if RR in guessed else ():
        if not _holds_intervals(recording, where):
            _give(recording, where, None)
    for role in (role for role in guessed if KINDS[role].clearness):
        unclear += _take_clearest(recording, selection, role)
        for where in _holders(recording, role)[:1]:
            if _is_a_reading(recording, where, role):
                _give(recording, where, None)
    freed: list[_Place] = []
    recognised: list[_Place] = []
    for role in (ECG, RESP):
        if role in guessed:
            _fill_in(recording, role, selection, freed, recognised)
    unclear += [_channel(recording, where).label for where in freed if where not in recognised]
    if unclear:
        recording.settings = recording.settings.updated(unclear_channels=unclear)
    if labels := [_channel(recording, where).label for where in recognised]:
        recording.settings = recording.settings.updated(recognised_channels=labels)
    recording.check_roles()
    for where in _holders(recording, RESP)[:1] if RESP in chosen else ():
        vague = breath_sensor(_channel(recording, where), RecordedSettings()).guessed
        if vague and is_airflow(_beginnings(recording, [where], breath_tracker.GRID_HZ)[0]):
            recording.settings = recording.settings.updated(looks_like_airflow=True)
    for where in _holders(recording, ECG)[:1] if ECG in chosen else ():
        _check_vague_ecg(recording, where)
    if RESP in chosen or MORE_RESP in chosen:
        _give_more_breathing(recording, selection)
