"""Protocols by name or by file."""

import math
import os
import tomllib
from importlib.resources import files
from numbers import Real
from pathlib import Path

from breathsync.stream.core.errors import InputError, setting
from breathsync.stream.files.toml_text import read_toml
from breathsync.stream.pacer.protocol import Protocol
from breathsync.stream.pacer.protocol_file import parse_protocol

BUILT_IN = ("sweep", "quick-sweep", "hramov", "karavaev", "rest", "resonance-steps", "resonance-slide", "practice")
OWN_FOLDER = Path("protocols")


def built_in_text(name: str) -> str:
    return (files("breathsync.stream") / "pacer" / "protocols" / f"{name}.toml").read_text(encoding="utf-8")


def own_protocols() -> list[str]:
    """Return the files in the working folder's `protocols`."""
    return sorted(path.as_posix() for path in OWN_FOLDER.glob("[!.]*") if path.suffix.lower() == ".toml")


def find_protocol(name: str) -> Protocol:
    if name.lower() in BUILT_IN:
        return parse_protocol(tomllib.loads(built_in_text(name.lower())), f"{name.lower()}.toml")
    for path in (Path(name), Path(f"{name}.toml"), OWN_FOLDER / name, OWN_FOLDER / f"{name}.toml"):
        if path.is_file():
            return parse_protocol(read_toml(path), path.name)
    raise InputError(f'There is no protocol "{name}". Name a TOML file, or one of {", ".join(BUILT_IN)}.')


def given_protocol(protocol: object, start_s: object) -> Protocol | None:
    """Check the protocol and the start that are given for a recording with no cues, and return the protocol."""
    start = setting("protocol_start_s")
    if start_s is not None and (
        isinstance(start_s, bool) or not (isinstance(start_s, Real) and math.isfinite(start_s))
    ):
        raise InputError(f"{start} is {start_s!r:.40}, but it should be seconds from the recording's start.")
    if protocol is None and start_s is not None:
        raise InputError(f"{start} says when a protocol began, but none is named. Give {setting('protocol')} too.")
    if isinstance(protocol, Protocol | None):
        return protocol
    if not isinstance(protocol, str | os.PathLike):
        raise InputError(f"{setting('protocol')} is {protocol!r:.40}, but it should be a protocol's name or file.")
    return find_protocol(os.fspath(protocol))


SWEEP = find_protocol("sweep")
