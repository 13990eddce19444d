"""A study's folder of results, which is also what lets it resume."""

import hashlib
import io
import json
import re
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from breathsync.stream.core.errors import InputError
from breathsync.stream.files.folder import REPORT, check_folder, create_folder
from breathsync.stream.files.writing import write_result, write_whole
from breathsync.stream.study.file_search import MARK

FORMAT_VERSION = 1
_RECORDINGS = "recordings"


def fingerprint(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def _read(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        if isinstance(content := json.loads(path.read_text(encoding="utf-8")), dict):
            return content
    return {}


class Store:
    """Keeps each recording's results, under a key for all that they depend on."""

    def __init__(self, folder: Path, names: Sequence[str]) -> None:
        """Only the results of the same study, known by its recordings' names, may be replaced."""
        check_folder(folder)
        self.folder, earlier = folder, _read(folder / MARK)
        if earlier.get("format_version", 1) != FORMAT_VERSION:
            raise InputError(f"{folder} was written by a later breathsync. Upgrade, or choose another --out.")
        holds_others = any(file.suffix == ".csv" or file.name in (REPORT, _RECORDINGS) for file in folder.glob("*"))
        if holds_others and not {*earlier.get("recordings", ())} & {*names}:
            raise InputError(f"{folder} holds other results, and they are never overwritten. Choose another --out.")
        create_folder(folder)
        self._names, self.notes = list(names), list[str]()
        self.describe({})

    def describe(self, more: dict[str, Any]) -> None:
        content = {"format_version": FORMAT_VERSION, "recordings": self._names, **more}
        write_whole(self.folder / MARK, json.dumps(content, indent=2) + "\n")

    def place(self, name: str) -> Path:
        """Names that differ only in case or in punctuation still get their own."""
        readable = re.sub(r"[^\w.-]+", "_", name).encode()[-100:].decode(errors="ignore")
        return self.folder / _RECORDINGS / f"{readable}-{fingerprint(name)[:8]}"

    def recall(self, name: str, kind: str, key: str) -> Any:
        kept = _read(self.place(name) / f"{kind}.json")
        whole = kept.get("key") == key and all((self.place(name) / file).exists() for file in kept.get("files", ()))
        return kept.get("value") if whole else None

    def keep(self, name: str, kind: str, key: str, value: object, tables: bytes = b"") -> None:
        create_folder(place := self.place(name))
        (path := place / f"{kind}.json").unlink(missing_ok=True)
        files = []
        if tables:
            with zipfile.ZipFile(io.BytesIO(tables)) as archive:
                for file in (files := archive.namelist()):
                    self.notes += write_result(place / file, archive.read(file))
        write_whole(path, json.dumps({"key": key, "files": files, "value": value}))
