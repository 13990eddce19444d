"""Which streams are a bed's own. Any other on the network may be its neighbour's."""

import json
import logging
import socket
import sqlite3
import tempfile
import threading
import time
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

from pydantic import BaseModel, ValidationError

from breathsync.dsp.kinds import KINDS, MORE_RESP
from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Header
from breathsync.stream.files.writing import write_whole
from breathsync.stream.roles.choice import is_named, possible_roles
from breathsync.stream.settings.channel_selection import ChannelSelection

FILE_NAME, FORMAT_VERSION = "devices.json", 1
_GRACE_S = 4  # For a bed that was started together with this one to show itself.
_UNCHOSEN = (
    "This bed does not know which streams are its own. Choose them on its page, or name them, as in --ecg Strap4."
)


class Device(BaseModel, frozen=True):
    """A stream, by what stays the same when it comes back."""

    name: str
    host: str
    roles: frozenset[str]

    def is_source_of(self, header: Header) -> bool:
        return (self.name, self.host) == (header.name, header.host)


class _Stored(BaseModel):
    format_version: int
    devices: tuple[Device, ...]


class Company:
    """Every bed and demo on this computer holds a shared lock on one file, which even a kill lets go."""

    def __init__(self) -> None:
        self._was_seen = False
        try:
            path = Path(tempfile.gettempdir()) / "breathsync-beds.lock"
            self._lock = sqlite3.connect(path, timeout=0.05, isolation_level=None, check_same_thread=False)
            self._hold()
        except sqlite3.Error:
            self._was_seen = True

    def _hold(self) -> None:
        self._lock.executescript("BEGIN; SELECT * FROM sqlite_master")

    def close(self) -> None:
        with suppress(AttributeError):  # The file could not be opened.
            self._lock.close()

    def is_there(self) -> bool:
        """Say whether another bed runs, or has been seen to. One that has died may have left its sensors on."""
        if not self._was_seen:
            try:
                self._lock.executescript("BEGIN EXCLUSIVE; COMMIT")
            except sqlite3.Error:
                self._was_seen = True
            try:
                self._hold()
            except sqlite3.Error:
                self._was_seen = True
        return self._was_seen


def _rivals(roles: Iterable[str]) -> set[str]:
    return {rival for role in roles if role in KINDS and role != MORE_RESP for rival in KINDS.rivals(role)}


class KnownDevices:
    """Remembers a bed's devices in its folder. Any thread may call it."""

    def __init__(self, folder: Path, selection: ChannelSelection) -> None:
        self.devices: tuple[Device, ...] = ()
        self.offered: tuple[Header, ...] = ()
        """The suitable streams that it does not take unasked."""
        self._path, self._selection = folder / FILE_NAME, selection
        self._company, self._began_at, self._lock = Company(), time.monotonic(), threading.Lock()
        if self._path.exists():
            try:
                stored = _Stored.model_validate_json(self._path.read_bytes())
            except (ValidationError, OSError):
                raise InputError(f"{self._path} is damaged. Delete it, and choose the devices again.") from None
            if stored.format_version > FORMAT_VERSION:
                raise InputError(f"{self._path} was written by a later breathsync. Upgrade.")
            self.devices = stored.devices

    def sort_out(self, visible: Collection[Header]) -> set[str]:
        """Return the uids of the streams that may be read, and offer the others."""
        signals = [header for header in visible if not header.is_markers and self.roles_of(header)]
        new = [header for header in signals if not self._is_known(header)]
        with self._lock:
            offered = [header for header in new if not self._is_plainly_own(header, signals)]
            hosts = {device.host for device in self.devices} - {socket.gethostname()}
            markers = [
                header
                for header in visible
                if header.is_markers and (header.host in hosts or self._is_only_for_this_bed(header))
            ]
        if offered and self._is_settled and not self.offered and not self.devices:
            logging.getLogger("breathsync").warning(_UNCHOSEN)
        self.offered = tuple(sorted(offered, key=lambda header: (header.name, header.host))) if self._is_settled else ()
        return {header.uid for header in (*signals, *markers)} - {header.uid for header in offered}

    def roles_of(self, header: Header) -> set[str]:
        return possible_roles(header, self._selection)

    def replaced_by(self, header: Header) -> list[Device]:
        """Return the devices that give what this stream would."""
        roles = _rivals(self.roles_of(header))
        return [device for device in self.devices if roles & device.roles and not device.is_source_of(header)]

    def accept(self, uid: str) -> str:
        """Take a stream that is offered, and return its name."""
        if not (header := next((header for header in self.offered if header.uid == uid), None)):
            raise InputError("That stream has gone. Start its app again.")
        self.remember(header, self.roles_of(header))
        return header.name

    def remember(self, header: Header, roles: Iterable[str]) -> None:
        """Take it as this bed's, in place of the devices that had these roles."""
        device = Device(name=header.name, host=header.host, roles=frozenset(roles))
        with self._lock:
            others = [
                own for own in self.devices if not (own.is_source_of(header) or _rivals(device.roles) & own.roles)
            ]
            if {*self.devices} == {*others, device}:
                return
            self.devices = (*others, device)
            stored = _Stored(format_version=FORMAT_VERSION, devices=self.devices).model_dump(mode="json")
            try:
                write_whole(self._path, json.dumps(stored, indent=2) + "\n")
            except OSError as error:
                logging.getLogger("breathsync").error(f"The bed's devices could not be saved ({error.strerror}).")

    @property
    def _is_settled(self) -> bool:
        return time.monotonic() > self._began_at + _GRACE_S

    def _is_known(self, header: Header) -> bool:
        return is_named(header, self._selection) or any(device.is_source_of(header) for device in self.devices)

    def _is_only_for_this_bed(self, header: Header) -> bool:
        return header.host == socket.gethostname() and self._is_settled and not self._company.is_there()

    def _is_plainly_own(self, header: Header, signals: Iterable[Header]) -> bool:
        """It comes from this computer, which serves no other bed; and nothing else gives, or gave, the same."""
        roles = _rivals(self.roles_of(header))
        has_rival = any(other is not header and roles & self.roles_of(other) for other in signals)
        return not (has_rival or self.replaced_by(header)) and self._is_only_for_this_bed(header)
