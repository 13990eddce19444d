"""The config file: a set-up, kept for next time."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from breathsync.stream.core.errors import InputError, setting
from breathsync.stream.core.wording import Wording
from breathsync.stream.files.toml_text import read_toml, read_toml_text
from breathsync.stream.files.writing import write_whole
from breathsync.stream.pacer.catalogue import BUILT_IN
from breathsync.stream.settings.config import Config

FORMAT_VERSION = 1
USUAL_FILE = Path("breathsync.toml")


def load_config(path: Path | None) -> Config:
    if path is None:
        return Config()
    values = read_toml(path)
    version = values.pop("format_version", FORMAT_VERSION)
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(f"{path.name} has format version {version}, and this breathsync reads 1. Upgrade breathsync.")
    if "block" in values:
        problem = "{} is a protocol, not a config file. Give it with {}."
        raise InputError(Wording(problem, path.name, setting("protocol")))
    config = Config().changed(values, path.name)
    # A study's folder may be moved, or used from elsewhere.
    beside = path.parent / config.protocol
    if config.protocol.lower() not in BUILT_IN and beside.is_file():
        return config.changed({"protocol": beside.as_posix()})
    return config


def save_config(path: Path, config: Config) -> None:
    """Keep the file's comments, and never leave it half written."""
    import tomlkit

    if path.exists():
        load_config(path)  # What is not understood is not replaced.
    document = tomlkit.parse(read_toml_text(path) if path.exists() else "")
    values = {"format_version": FORMAT_VERSION, **config.model_dump(mode="json")}
    values["alerts"] |= dict.fromkeys(config.alerts.of_the_set())  # Left out, so that `limits` can be edited.
    if (protocol := Path(config.protocol)).is_file() and config.protocol.lower() not in BUILT_IN:
        protocol, home = protocol.resolve(), path.resolve().parent
        values["protocol"] = (protocol.relative_to(home) if protocol.is_relative_to(home) else protocol).as_posix()

    def update(table: Any, new: Mapping[str, Any]) -> None:
        for key, value in new.items():
            if isinstance(value, dict):
                update(table.setdefault(key, tomlkit.table()), value)
            elif value is None:
                table.pop(key, None)
            elif table.get(key) != value:
                table[key] = value

    update(document, values)
    try:
        write_whole(path, tomlkit.dumps(document), newline=None)
    except OSError as error:
        problem = "{} cannot be written: {}. Name another place with {}."
        raise InputError(Wording(problem, path, error.strerror, setting("config"))) from None
