"""A file's structs and texts, whatever their shape. The library drops each dimension of length one."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from breathsync.stream.core.errors import plain

Fields = Mapping[str, Any]


def structs(fields: Fields, name: str = "") -> Iterator[tuple[str, Fields]]:
    """Yield these variables, and then every struct within them, each with its name."""
    yield name, fields
    for inner, value in fields.items():
        if isinstance(value, dict):
            yield from structs(value, inner)


def texts(value: Any) -> list[str]:
    """Read a text, a matrix of letters, or a cell array of texts. An empty cell keeps its place."""
    cells = value if isinstance(value, list) else np.ravel(np.array([] if value is None else value, dtype=object))
    return [plain(cell) if isinstance(cell, str) else "" for cell in cells]
