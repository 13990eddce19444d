"""Roles as an operator picks them, one channel at a time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from breathsync.dsp.kinds import KINDS, RESP
from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Header, Roles
from breathsync.stream.roles.choice import ChoiceError, address, choose_roles, find_channels, is_settled, matches
from breathsync.stream.settings.channel_selection import DERIVED_BREATHING, NONE, ChannelSelection


@dataclass(frozen=True)
class Picked:
    """Each stream's roles, and by role what is still wrong."""

    roles: list[Roles]
    problems: dict[str, str]


def resolve(headers: Sequence[Header], selection: ChannelSelection) -> Picked:
    """Settle each role by itself, so that one that is in doubt does not hide the others."""
    roles: list[dict[int, str]] = [{} for _ in headers]
    problems = {}
    for role in KINDS:
        if is_settled(role, roles):
            continue
        names = selection.names(role) or []
        if absent := [name for name in names if not any(matches(name, role, header) for header in headers)]:
            problems[role] = f'The {KINDS[role].noun} "{absent[0]}" is not there. Start its app, or pick another.'
        try:
            taken = [role for own in roles for role in own.values()]
            for own, chosen in zip(roles, choose_roles(headers, selection, free=[role], taken=taken), strict=True):
                if own.keys() & chosen.keys():
                    raise ChoiceError(f"The {KINDS[role].noun} is on a channel that has another role.", "")
                own.update(chosen)
        except InputError as error:
            problems[role] = f"{error.cause} Pick it in the list." if isinstance(error, ChoiceError) else str(error)
    return Picked(list(roles), problems)


def _name(headers: Sequence[Header], stream: int, index: int) -> str:
    header = headers[stream]
    label = header.channels[index].label
    return f"{address(header, headers)}/{label if find_channels(label, header) == [index] else index + 1}"


def spelled_out(
    headers: Sequence[Header], selection: ChannelSelection, roles: Sequence[Roles], which: Iterable[str]
) -> ChannelSelection:
    """Return a selection that names these roles' channels, so that no stream that comes later changes them."""
    changes: dict[str, Any] = {}
    for role in which:
        names = [_name(headers, k, index) for k, own in enumerate(roles) for index in sorted(own) if own[index] == role]
        changes[role] = (
            tuple(names) if KINDS[role].many else names[0] if names else DERIVED_BREATHING if role == RESP else NONE
        )
    return ChannelSelection(**selection.model_dump() | changes)


def pick(
    headers: Sequence[Header], selection: ChannelSelection, stream: int, indices: Sequence[int], role: str | None
) -> ChannelSelection:
    """Give channels a role, or none. The ECG and breathing have one channel each."""
    roles = [dict(own) for own in resolve(headers, selection).roles]
    touched = {role, *(roles[stream].pop(index, None) for index in indices)}
    if role and not KINDS[role].many:
        rivals = KINDS.rivals(role)
        touched.update(rivals)
        roles = [{index: given for index, given in own.items() if given not in rivals} for own in roles]
    if role:
        roles[stream] |= dict.fromkeys(indices if KINDS[role].many else indices[:1], role)
    return spelled_out(headers, selection, roles, [kind for kind in KINDS if kind in touched])
