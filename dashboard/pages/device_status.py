"""A bed's devices, and the streams that it offers, in words."""

from breathsync.dashboard.pages.status_types import Devices, Offer
from breathsync.dsp.kinds import KINDS
from breathsync.stream.analysis.snapshot import Link
from breathsync.stream.core.events import Header
from breathsync.stream.lsl.known_devices import KnownDevices
from breathsync.stream.ward.bed.bed import Bed


def _offer(header: Header, devices: KnownDevices) -> Offer:
    gives = ", ".join(KINDS[role].noun for role in KINDS if role in devices.roles_of(header))
    name, replaced = f"“{header.name}” on {header.host}", " and ".join(own.name for own in devices.replaced_by(header))
    instead = f" It replaces {replaced}, and a new recording begins." if replaced else ""
    return {"uid": header.uid, "text": f"{name}: {gives}", "question": f"Is {name} on this bed's patient?{instead}"}


def device_status(bed: Bed) -> Devices:
    if (devices := bed.devices) is None:
        return {"own": "", "offers": [], "wanting": False}
    live = [role for role, source in bed.snapshot().sources.items() if source.link is Link.LIVE]
    served = {rival for role in live for rival in KINDS.rivals(role)}
    # The neighbours' sensors are always there, so they are put forward only while one of this bed's is missing.
    needed = {role for own in devices.devices for role in own.roles} - served if devices.devices else {*KINDS}
    return {
        "own": ", ".join(own.name for own in devices.devices),
        "offers": [_offer(header, devices) for header in devices.offered],
        "wanting": any(needed & devices.roles_of(header) for header in devices.offered),
    }
