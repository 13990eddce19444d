"""liblsl, which only live commands need, and its settings, which it reads once, before its first use."""

import os
import re
import uuid
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from breathsync.stream.core.errors import InputError, setting

LOCAL_SETTINGS = """\
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
MachineAddresses = {127.0.0.1}
ListenAddress = 127.0.0.1
[lab]
KnownPeers = {127.0.0.1}
[log]
level = -2
"""
LOCAL_PORTS = range(16572, 16604)
"""liblsl's usual ports. With the settings above, a stream is looked for only on these."""

_is_local = False


@cache
def _loaded() -> Any:
    try:
        return import_module("pylsl")
    except (RuntimeError, OSError, ImportError):
        raise InputError(
            "Live streams need the library liblsl, and pylsl has none that works on this computer. Install it with "
            "`conda install -c conda-forge liblsl`, or from github.com/sccn/liblsl, and set PYLSL_LIB to its file. "
            "Commands that only read files work without it."
        ) from None


class _OnFirstUse:
    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(_loaded(), name)


pylsl: Any = _OnFirstUse()


def lsl_errors() -> tuple[type[Exception], ...]:
    return pylsl.util.TimeoutError, pylsl.util.LostError, pylsl.util.InternalError


OWN_SOURCE_ID = f"breathsync-out-{uuid.uuid4().hex}"


def is_incoming(source_id: str) -> bool:
    """Say whether a stream is not one that this process sends out."""
    return not source_id.startswith(OWN_SOURCE_ID)


def check_port(outlet: Any) -> None:
    """When its ports are all taken, liblsl picks another without a word, where nothing on this machine looks."""
    port = re.search(r"<v4service_port>(\d+)", outlet.get_info().as_xml()) if _is_local else None
    if port and int(port[1]) not in LOCAL_PORTS:
        raise InputError(
            f"LSL has no free port: {LOCAL_PORTS[0]} to {LOCAL_PORTS[-1]} are all in use. Close some programs that "
            "send or read LSL streams, such as an earlier breathsync, and try again."
        )


def configure(*, local: bool) -> None:
    """Keep discovery on this machine, or leave the user's own settings in force."""
    global _is_local
    _loaded()
    _is_local = local
    named = os.environ.get("LSLAPICFG")
    usual = (Path("lsl_api.cfg"), Path.home() / "lsl_api/lsl_api.cfg", Path("/etc/lsl_api/lsl_api.cfg"))
    if local:
        pylsl.set_config_content(LOCAL_SETTINGS)
    elif named and not Path(named).is_file():
        # liblsl would fall back to the whole site without a word.
        raise InputError(f"LSLAPICFG names {named}, which is not a file. Correct it, or use {setting('local', True)}.")
    elif not named and not any(path.is_file() for path in usual):
        pylsl.set_config_content("[log]\nlevel = -2\n")
