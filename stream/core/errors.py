"""The errors that are the user's to mend."""

from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path

from breathsync.stream.core.wording import Setting


class InputError(Exception):
    """Bad input or usage. The message names the thing, the cause and the cure."""


class UnsavedError(OSError):
    """A live session's results could not be written."""

    def __init__(self, cause: Exception, recording: Path) -> None:
        super().__init__(
            f"The results could not be written: {getattr(cause, 'strerror', None) or repr(cause)}. What was "
            f'recorded is safe. To get the results, run: breathsync analyze "{recording}" --out FOLDER'
        )


_FLAGS = {"delays": "delay", "lf_hz": "lf-band", "hf_hz": "hf-band", "style": "sound"}
_as_flags = False


def name_settings_as_flags() -> None:
    """From now on, messages in this process speak to a user of the command line."""
    global _as_flags
    _as_flags = True


def naming_flags() -> bool:
    return _as_flags


def flag_of(name: str) -> str:
    """Return a setting's name on the command line, less its two hyphens."""
    return _FLAGS.get(name) or name.removesuffix("_hz").removesuffix("_s").replace("_", "-")


def setting(name: str, value: object = None) -> Setting:
    """Name a setting in a message: `rate_hz=100` for Python, and --rate 100 for the command line."""
    named = Setting(_spelled(name, value))
    named.name, named.value = name, value
    return named


def _spelled(name: str, value: object) -> str:
    if not _as_flags:
        return f"`{name}`" if value is None else f"`{name}={value!r}`".replace("'", '"')
    flag = flag_of(name)
    if value is None or isinstance(value, bool):
        return f"--no-{flag}" if value is False else f"--{flag}"
    return f'--{flag} "{value}"' if isinstance(value, str) else f"--{flag} {value}"


def plain(text: str) -> str:
    """Return a name from a device or a file on one line, with nothing that a terminal or XML would choke on."""
    return " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())


def first_few(items: Sequence[str], most: int) -> str:
    """List them in a message, with an ellipsis for any beyond the first `most`."""
    return ", ".join(items[:most]) + (" …" if len(items) > most else "")


def unknown_key(key: str, known: Sequence[str]) -> str:
    near = [name for name in known if name.startswith(f"{key.lower()}_")] or get_close_matches(key.lower(), known, 1)
    cure = f"Did you mean {' or '.join(near)}?" if near else f"The keys here are {', '.join(known)}."
    return f'"{plain(key)[:40]}" is not a key that it takes. {cure}'
