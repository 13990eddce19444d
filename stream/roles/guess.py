"""A channel's role, from its label, then its declared type, then its stream's type."""

import re
from collections.abc import Collection

from breathsync.dsp.kinds import ECG, EEG, KINDS, RESP, RR
from breathsync.dsp.labels import has_word
from breathsync.stream.core.events import Header, plain

RESULTS_KIND = "Results"
"""The type of the stream that breathsync itself can send."""

MOST_BEATS_A_SECOND = 2.0
"""The most that a stream with a sample for each beat may declare as its rate."""


_SLOWEST_CAPNOGRAM_HZ = 10
_INTERVALS = re.compile(
    r"(?<![a-z])(r-?r[is]?|ibis?|p-?pi?|nni?|inter-?beat|(beat[ _-]?to[ _-]?)?beat[ "
    r"_-]?int)(?![a-z])|(?<![a-z])(rr|pp|nn)int|inter-?beat|^intervals?\b"
)
_DERIVED = (
    r"rate|tasa|br?pm|rpm|hr|rr|rri|ibi|quality|status|marker|markers|events?|peaks?|phase|amplitude|sys(tolic)?|"
    r"dia(stolic)?"
)
_OTHER = (
    r"[hv]?eog|emg|eda|gsr|spo|temp(erature)?|acc(el|elerometer)?|gyro|trig(ger)?|stim?|"
    r"count(er)?|n?seq|time(stamps?)?|aux|exg?|erg|misc|bio|ref|gnd|battery|annotations?"
)
_UNNAMED = re.compile(
    r"((right |left )?aux|exg?|erg|bip|bio|analog input|ch(an(nel)?)?|"
    r"analog|input|misc|col(umn)?|samples?|values?|"
    r"potential|voltage|sensor|adc|data|signal|raw|lead|kanal|canal|x|y|)[ _-]*(channel )?\d*( ?[(\[].{1,8}[)\]])?"
)
_IMPEDANCE = "imp|imped[ae]n[cz](e|ia)?"
_MOVED_BY_BREATHING = (
    r"cvp|pap?|icp|[rl]ap|pos(ition)?|snor(e|ing)|mic(rophone)?|sound|audio|tone|pacer|guide|target|stimulus|cue|light|"
    r"pupil|eye|gaze|skin|hb(o2?|r)?"
)
_EAR = re.compile(r"(eeg )?[am][12]( ?- ?([am][12]|ref))?")


def named_kinds(text: str) -> list[str]:
    """Return the kinds whose words the text holds."""
    return [kind.name for kind in KINDS.values() if kind.words and has_word(kind.words, text)]


def kind_in_name(stem: str) -> str:
    """A file such as ecg.csv may name its only signal nowhere else."""
    return plain(stem) if len(named_kinds(stem)) == 1 else ""


def _named(text: str) -> str | None:
    """Amplifiers put EEG before any label, so it comes last. ECG_RESP is breathing, but "chest ECG" is not."""
    if RESP in (kinds := named_kinds(text)) and has_word(r"resp\w*|rsp|breath\w*", text):
        return RESP
    return min(kinds, key=lambda name: name == EEG, default=None)


def _is_derived(label: str) -> bool:
    """Say whether it is a number that was worked out from a wave. A flow rate is a wave."""
    return has_word(_DERIVED, re.sub(r"(?i)flow[ _]?rate|tasa de flujo", "", label))


def names_intervals(text: str) -> bool:
    """RR is also the usual name of a respiratory rate, so a unit of a rate rules it out."""
    return bool(_INTERVALS.search(text.lower())) and not re.search(r"(?i)rate|bpm|/min|count|error", text)


def in_banks(labels: Collection[str]) -> bool:
    """Say whether electrodes are named by cable and pin, as BioSemi does. Its C3 is then not the C3 of the scalp."""
    return all(f"A{pin}" in labels for pin in (1, 9, 16))


def is_unnamed(header: Header, index: int) -> bool:
    """Say whether a channel's label leaves open that it is an ECG or a belt."""
    channel = header.channels[index]
    vague = _UNNAMED.fullmatch(channel.label.lower()) or channel.kind.lower() == "raw"
    return bool(vague) and not header.is_markers and not re.search(r"(?i)acc|gyr|ppg|fft", header.kind + header.name)


def may_be(role: str, header: Header, index: int) -> bool:
    """Say whether a channel that is not labelled as the ECG, or as breathing, could be it if its samples say so."""
    channel, guessed = header.channels[index], guess_role(header, index)
    typed = channel.kind_is_stated and channel.kind.lower() not in ("misc", "bio")
    if channel.bad or typed or header.is_markers or header.rate_hz < KINDS[role].lowest_rate_hz:
        return False
    if is_unnamed(header, index):
        # Breathing leaks into EEG, and would be taken for a belt.
        return guessed is None or (guessed, role) == (EEG, ECG)
    if guessed or _is_derived(channel.label) or has_word(_OTHER, f"{channel.label} {channel.kind}"):
        return False
    return role != RESP or not has_word(_MOVED_BY_BREATHING, channel.label)


def guess_role(header: Header, index: int) -> str | None:
    channel = header.channels[index]
    if channel.bad or re.fullmatch(r"(?i)br?pm|rpm|(1|tr|breaths?|beats?)?/min", channel.unit):
        return None
    role, label = _likely_role(header, index), channel.label
    if channel.kind_is_stated:
        stated = _named(channel.kind)
        role = stated if stated not in (None, EEG) else None if role == EEG != stated else role
    # Breathing may be measured by impedance. For any other kind, that is the contact of an electrode.
    if role != RESP and (has_word(_IMPEDANCE, label) or re.fullmatch(r"(?i)k?(ohms?|Ω)", channel.unit)):
        return None
    if role and KINDS[role].not_words and has_word(KINDS[role].not_words, label):
        return None
    # Sampled slowly, end-tidal CO₂ is one number for each breath, and no wave.
    return None if re.search(r"(?i)et[ _-]?co[2₂]", label) and header.rate_hz < _SLOWEST_CAPNOGRAM_HZ else role


def _likely_role(header: Header, index: int) -> str | None:
    channel = header.channels[index]
    label = channel.label.lower()
    if header.is_markers or header.kind == RESULTS_KIND:
        return None
    if header.rate_hz <= MOST_BEATS_A_SECOND:
        alone = len(header.channels) == 1 and not has_word(_DERIVED, channel.label)
        if any(map(names_intervals, (channel.label, channel.kind, header.kind if alone else ""))):
            return RR
    if re.fullmatch(r"[a-i]\d\d?", label) and in_banks([channel.label for channel in header.channels[:20]]):
        return EEG
    if _is_derived(channel.label) or (_EAR.fullmatch(label) and _named(channel.kind) in (None, EEG)):
        return None
    named = _named(channel.label)
    if named not in (None, EEG):
        return named
    if _UNNAMED.fullmatch(label) and (declared := _named(channel.kind)) not in (None, EEG):
        return declared
    if has_word(_OTHER, re.sub(r"(?i)-ref$", "", channel.label)):
        return None
    if named:
        return named
    declared = _named(channel.kind) or (None if has_word(_OTHER, channel.kind) else _named(header.kind))
    if declared not in (None, EEG):
        return declared
    return next((kind.name for kind in KINDS.values() if kind.is_usual_label(label, channel.unit)), declared)
