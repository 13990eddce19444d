"""Where the broker is, and how to prove who is asking. No text made here holds the password."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from breathsync.stream.core.errors import InputError
from breathsync.stream.files.decoding import decode

PASSWORD_VARIABLE = "BREATHSYNC_MQTT_PASSWORD"
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_LONGEST_PASSWORD = 4096


@dataclass(frozen=True, kw_only=True)
class Broker:
    """An MQTT broker's address and credentials."""

    host: str
    port: int
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"

    @property
    def exposes_password(self) -> bool:
        return bool(self.password) and not self.tls and self.host not in ("localhost", "127.0.0.1", "::1")


def _read_password(path: Path) -> str:
    try:
        with path.open("rb") as file:
            lines = decode(file.read(_LONGEST_PASSWORD)).rstrip("\x1a\x00").splitlines()
    except (OSError, ValueError) as error:
        # The name is left out, in case the password itself was given here.
        cause = error.strerror if isinstance(error, OSError) else "it is not text"
        raise InputError(f"--mqtt-password-file cannot be read: {cause}. Check its name and permissions.") from None
    if len(filled := [line for line in lines if line.strip()]) != 1:
        raise InputError(f"{path} has {len(filled)} lines of text. It must hold the password alone, on one line.")
    return filled[0]


def _trusting(ca_file: Path | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        cause = "it holds no certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(f"--mqtt-ca {ca_file} cannot be used: {cause}. Give the authority's PEM file.") from None
    if ca_file:
        # Python 3.13 refuses an authority that states no key usage, as Mosquitto's own recipe makes it.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


def find_broker(url: str, ca_file: Path | None = None, password_file: Path | None = None) -> Broker:
    cures = f"Put it in {PASSWORD_VARIABLE}, or in a file for --mqtt-password-file."
    url = url.strip() if "://" in url else f"mqtt://{url.strip()}"
    if ":" in url.partition("://")[2].rpartition("@")[0]:
        raise InputError(f"--mqtt holds a password, which every user of this machine could see. {cures}")
    try:
        parts = urlsplit(url)
        port = _PORTS[parts.scheme] if parts.port is None else parts.port
        if not (parts.hostname and port and parts.scheme in _PORTS) or parts.path.strip("/") or parts.query:
            raise ValueError
        parts.hostname.encode("idna")
    except (ValueError, KeyError):
        raise InputError("--mqtt must be mqtt://[USER@]HOST[:PORT], or mqtts://… for TLS.") from None
    if ca_file and parts.scheme != "mqtts":
        raise InputError("--mqtt-ca is for TLS, which mqtt:// does not use. Write mqtts:// in --mqtt.")
    password = _read_password(password_file) if password_file else os.environ.get(PASSWORD_VARIABLE) or None
    if password and not parts.username:
        raise InputError("There is an MQTT password, but no user. Write --mqtt as mqtts://USER@HOST.")
    return Broker(
        host=parts.hostname,
        port=port,
        user=unquote(parts.username) if parts.username else None,
        password=password,
        tls=_trusting(ca_file) if parts.scheme == "mqtts" else None,
    )
