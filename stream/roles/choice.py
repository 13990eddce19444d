"""The channels that a session uses: what the user named, and else the one clear guess."""

import itertools
import math
from collections.abc import Collection, Mapping, Sequence

from breathsync.dsp.breath_sensors import CO2, SENSORS
from breathsync.dsp.kinds import BEATS, ECG, EEG, KINDS, MORE_RESP, RESP, RR
from breathsync.stream.core.errors import InputError, setting
from breathsync.stream.core.events import Channel, Header, Roles
from breathsync.stream.core.wording import Wording, joined
from breathsync.stream.roles.guess import MOST_BEATS_A_SECOND, guess_role
from breathsync.stream.settings.channel_selection import NONE, ChannelSelection

_MOST_LISTED = 40
_LEAST_AVERAGED = 3
_CO2_RANK = [*SENSORS].index(CO2.name)

_Place = tuple[int, int]
"""A stream's position in the list, and a channel's index in it."""


class ChoiceError(InputError):
    """A doubt about a channel. The set-up page gives its own cure after the `cause`."""

    def __init__(self, cause: str, cure: str) -> None:
        super().__init__(Wording("{} {}", cause, cure))
        self.cause = cause


def _same(wanted: str, name: str) -> bool:
    return bool(name) and wanted.strip(" ,").casefold() == name.casefold()


def _is_stream(wanted: str, header: Header) -> bool:
    places = ("", f"@{header.host}", f"@{header.uid[:8]}")
    return any(_same(wanted, header.name + place) for place in places)


def find_channels(wanted: str, header: Header) -> list[int]:
    """Match a whole label; else a label without its affixes, so that O1 finds `EEG O1-A2`; else a number."""
    labels = [channel.label for channel in header.channels]
    cores = [label.casefold().removeprefix("eeg").strip(" _").partition("-")[0] for label in labels]
    numbers = [str(index + 1) for index in range(len(labels))]
    for names in (labels, cores, numbers):
        if found := [index for index, name in enumerate(names) if _same(wanted, name)]:
            return found
    return []


def matches(wanted: str, role: str | None, header: Header) -> list[int]:
    if header.is_markers:
        return []
    if found := find_channels(wanted, header):
        return found
    if _is_stream(wanted, header):
        everything, guessed = range(len(header.channels)), RESP if role == MORE_RESP else role
        return [index for index in everything if role and guess_role(header, index) == guessed] or list(everything)
    for cut in (at for at, letter in enumerate(wanted) if letter == "/"):
        if _is_stream(wanted[:cut], header):
            return find_channels(wanted[cut + 1 :], header)
    return []


def candidates(header: Header, role: str, selection: ChannelSelection) -> list[int]:
    names = selection.names(role)
    if names is not None:
        return sorted({index for name in names for index in matches(name, role, header)})
    claimed = {
        index for other in KINDS for name in selection.names(other) or [] for index in matches(name, other, header)
    }
    if 0 < header.rate_hz < KINDS[role].lowest_rate_hz:
        return []
    return [i for i in range(len(header.channels)) if i not in claimed and guess_role(header, i) == role]


def possible_roles(header: Header, selection: ChannelSelection) -> set[str]:
    return {role for role in KINDS if candidates(header, role, selection)}


def is_named(header: Header, selection: ChannelSelection) -> bool:
    """Say whether the selection names this stream itself, and not only a label that any stream may have."""
    names = [name for role in KINDS for name in selection.names(role) or ()]
    return any(_is_stream(name[:cut], header) for name in names for cut, at in enumerate(f"{name}/") if at == "/")


def describe(headers: Sequence[Header]) -> str:
    """List the channels that the user can choose from."""
    parts = []
    for header in headers:
        labels = [channel.label for channel in header.channels]
        more = f" and {len(labels) - _MOST_LISTED} more" if len(labels) > _MOST_LISTED else ""
        if not header.is_markers:
            parts.append(f'"{header.name}" has {", ".join(labels[:_MOST_LISTED])}{more}')
    return "; ".join(parts) or "there are no signals"


def address(header: Header, rivals: Sequence[Header]) -> str:
    """Return the shortest name that tells this stream from its rivals."""
    twins = [other for other in rivals if other is not header and other.name == header.name]
    if not twins:
        return header.name
    return f"{header.name}@{header.uid[:8] if any(twin.host == header.host for twin in twins) else header.host}"


def _settle(role: str, places: list[_Place], headers: Sequence[Header], one_person: bool) -> list[_Place]:
    kind = KINDS[role]
    ranks = {place: kind.rank(headers[place[0]].channels[place[1]].label) for place in places}
    known = {place: rank for place, rank in ranks.items() if rank is not None}
    if role == RESP and any(rank < _CO2_RANK for rank in known.values()):
        # A gas analyser is in a stream of its own, and is no reason to doubt whose a better sensor is.
        places = [place for place in places if known.get(place) != _CO2_RANK]
    rivals = [headers[stream] for stream in sorted({stream for stream, _ in places})]
    if len(rivals) > 1 and not one_person:
        names = " and ".join(f'"{rival.name}"' + (f" on {rival.host}" if rival.host else "") for rival in rivals)
        raise ChoiceError(
            f"{'Two' if len(rivals) == 2 else len(rivals)} streams could be the {kind.noun}: {names}.",
            Wording("Choose one with {}.", joined(" or ", (setting(role, address(rival, rivals)) for rival in rivals))),
        )
    if kind.many or len(places) <= 1:
        return places
    if not known:
        cure = Wording("Choose one with {}.", setting(role))
        raise ChoiceError(f"Several channels could be the {kind.noun}: {describe(rivals)}.", cure)
    return [min(known, key=known.__getitem__)]


def is_settled(role: str, chosen: Sequence[Roles]) -> bool:
    """Say whether this kind is chosen, or another that gives the same, as an ECG and a list of intervals do."""
    return any(other in KINDS.rivals(role) for roles in chosen for other in roles.values())


def _places(
    role: str, headers: Sequence[Header], selection: ChannelSelection, one_person: bool, has_beats: bool
) -> list[_Place]:
    if (names := selection.names(role)) is not None:
        groups = [[(k, at) for k, header in enumerate(headers) for at in matches(name, role, header)] for name in names]
        return [place for group in groups for place in _settle(role, group, headers, one_person)]
    guessed = [(k, at) for k, header in enumerate(headers) for at in candidates(header, role, selection)]
    try:
        return _settle(role, guessed, headers, one_person)
    except ChoiceError:
        if KINDS[role].stands_by and has_beats:
            return []  # The session can do without it.
        raise


def unrecognised(what: str, headers: Sequence[Header]) -> str:
    """Offer only the roles that some stream's rate allows."""
    rates_hz = [header.rate_hz for header in headers if not header.is_markers]
    fitting = [
        setting(name)
        for name, kind in KINDS.items()
        if name != MORE_RESP
        and any(rate <= MOST_BEATS_A_SECOND if name == RR else not 0 < rate < kind.lowest_rate_hz for rate in rates_hz)
    ]
    problem = f"{what} is recognised as ECG, pulse, breathing or EEG: {describe(headers)}."
    return Wording("{} Name them with {}.", problem, joined(" or ", fitting)) if fitting else problem


def as_meant(headers: Sequence[Header], selection: ChannelSelection) -> ChannelSelection:
    """Another wave of the heart that is named as the ECG gives the beats, but R peaks must not be sought in it."""
    for name in selection.names(ECG) or ():
        own = {guess_role(header, index) for header in headers for index in matches(name, ECG, header)}
        if len(own) == 1 and (role := own.pop()) and KINDS[role].stands_by:
            preferred = itertools.takewhile(role.__ne__, (name for name, kind in KINDS.items() if kind.stands_by))
            others = dict.fromkeys(KINDS.rivals(ECG), NONE) | {
                name: getattr(selection, name) or NONE for name in preferred
            }
            return ChannelSelection(**selection.model_dump() | others | {role: name})
    return selection


def expected_roles(selection: ChannelSelection) -> list[str]:
    """Return the roles that are named, before any stream is known. So the ECG's name is taken as a label."""
    named = tuple(Channel(name.rpartition("/")[2]) for name in selection.names(ECG) or ())
    header = Header(name="".join(selection.names(ECG) or ()), kind="", rate_hz=math.inf, channels=named)
    return as_meant([header], selection).named_roles


def choose_roles(
    headers: Sequence[Header],
    selection: ChannelSelection,
    *,
    one_person: bool = False,
    free: Collection[str] = KINDS,
    taken: Collection[str] = (),
) -> list[Roles]:
    """Return each stream's roles. Streams may be different people's, unless `one_person` says otherwise.

    Only the `free` roles are given. The session has the `taken` ones already.
    """
    chosen: list[dict[int, str]] = [{} for _ in headers]
    selection = as_meant(headers, selection)
    for role in free:
        if is_settled(role, chosen):
            continue
        given = (*taken, *(role for roles in chosen for role in roles.values()))
        has_beats = any(KINDS[role].gives == BEATS for role in given)
        for stream, index in _places(role, headers, selection, one_person, has_beats):
            header, label = headers[stream], headers[stream].channels[index].label
            if chosen[stream].get(index, role) != role:
                problem = '"{}" is named by both {} and {}. A channel has one role.'
                raise InputError(Wording(problem, label, setting(chosen[stream][index]), setting(role)))
            if 0 < header.rate_hz < KINDS[role].lowest_rate_hz:
                raise ChoiceError(
                    f'"{label}" has {header.rate_hz:g} samples a second, but the {KINDS[role].noun} needs at least '
                    f"{KINDS[role].lowest_rate_hz:g}.",
                    Wording("Choose another channel with {}.", setting(role)),
                )
            if role == RR and (header.rate_hz > MOST_BEATS_A_SECOND or chosen[stream]):
                if not selection.intervals:
                    continue
                problem = (
                    '"{}" is sampled with other signals, or many times a beat, so it does not tell when the beats '
                    "fell. {} needs a stream or a list with one sample for each beat."
                )
                raise InputError(Wording(problem, label, setting(RR)))
            chosen[stream][index] = role
    for header, roles in zip(headers, chosen, strict=True):
        reference_columns(header, roles, selection.reference)
    return list(chosen)


def more_breathing(
    headers: Sequence[Header], chosen: Sequence[Roles], selection: ChannelSelection, *, one_person: bool = False
) -> list[_Place]:
    """Return the breathing channels that are left over. Another stream's may be another person's."""
    homes = [stream for stream, roles in enumerate(chosen) if RESP in roles.values()]
    streams = (
        () if selection.names(MORE_RESP) is not None or not homes else range(len(headers)) if one_person else homes
    )
    return [
        (stream, index)
        for stream in streams
        for index in range(len(headers[stream].channels))
        if index not in chosen[stream] and guess_role(headers[stream], index) == RESP
        if not 0 < headers[stream].rate_hz < KINDS[RESP].lowest_rate_hz
    ]


def reference_columns(header: Header, roles: Roles, reference: str | None) -> list[int]:
    """Return the channels whose mean is the new reference of this stream's EEG."""
    eeg = sorted(index for index, role in roles.items() if role == EEG)
    if not eeg or reference is None or reference.lower() == NONE:
        return []
    if reference.lower() == "average":
        if len(eeg) < _LEAST_AVERAGED:
            problem = f'An average reference needs {_LEAST_AVERAGED} EEG channels, and "{header.name}" has {len(eeg)}.'
            raise InputError(Wording("{} Name a channel with {}, or leave it out.", problem, setting("reference")))
        return eeg
    columns = set()
    for name in reference.split(","):
        if len(found := find_channels(name, header)) != 1:
            problem = '{} names "{}", which is not exactly one channel beside the EEG: {}.'
            raise InputError(Wording(problem, setting("reference"), name, describe([header])))
        columns.add(found[0])
    if eeg == sorted(columns) and len(eeg) == 1:
        problem = "{} names the only EEG channel, so nothing would be left. Choose another."
        raise InputError(Wording(problem, setting("reference")))
    return sorted(columns)


def unmet(headers: Sequence[Header], selection: ChannelSelection) -> str | None:
    """Say which named channel is in none of these streams, if any."""
    for role in KINDS:
        for name in selection.names(role) or []:
            if not any(matches(name, role, header) for header in headers):
                problem = '{} names "{}", but there is no such channel or stream: {}.'
                return Wording(problem, setting(role), name, describe(headers))
    for name in selection.delays or ():
        if not any(_is_stream(name, header) for header in headers):
            return Wording(
                '{} names "{}", but there is no such stream: {}.', setting("delays"), name, describe(headers)
            )
    return None


def stated_delay_s(header: Header, delays: Mapping[str, float] | None) -> float | None:
    return next((float(seconds) for name, seconds in (delays or {}).items() if _is_stream(name, header)), None)
