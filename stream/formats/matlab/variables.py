"""A file's structs and texts, whatever their shape. The library drops each dimension of length one."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from breathsync.stream.core.errors import plain

Fields = Mapping[str, Any]

_ONE_TO_A_DATA_SET = "srate", "fsample"


def structs(fields: Fields, name: str = "") -> Iterator[tuple[str, Fields]]:
    """Yield these variables, and then every struct within them, each with its name."""
    yield name, fields
    for inner, value in fields.items():
        for title, own in _elements(inner, value):
            yield from structs(own, title)


def _elements(name: str, value: Any) -> list[tuple[str, Fields]]:
    """Return a struct, or those in an array, as MATLAB names them. The library gives an array's fields as lists."""
    if isinstance(value, list):
        return [(f"{name}{{{at}}}", cell) for at, cell in enumerate(value, 1) if isinstance(cell, dict)]
    if not isinstance(value, dict):
        return []
    lengths = {len(field) if isinstance(field, list) else 0 for field in value.values()}
    if value.keys() & _ONE_TO_A_DATA_SET and len(lengths) == 1 and all(lengths):
        rows = enumerate(zip(*value.values(), strict=True), 1)
        return [(f"{name}({at})", dict(zip(value, row, strict=True))) for at, row in rows]
    return [(name, value)]


def texts(value: Any) -> list[str]:
    """Read a text, a matrix of letters, or a cell array of texts. An empty cell keeps its place."""
    cells = value if isinstance(value, list) else np.ravel(np.array([] if value is None else value, dtype=object))
    return [plain(cell) if isinstance(cell, str) else "" for cell in cells]
