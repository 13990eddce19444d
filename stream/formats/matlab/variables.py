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
        if isinstance(value, dict) and not _is_array(value):
            yield from structs(value, inner)


def _is_array(fields: Fields) -> bool:
    """Say whether it is an array of data sets. The library gives each of an array's fields as a list."""
    lengths = {len(field) if isinstance(field, list) else 0 for field in fields.values()}
    return bool(fields.keys() & _ONE_TO_A_DATA_SET) and len(lengths) == 1 and all(lengths)


def in_arrays(variables: Fields) -> dict[str, Fields]:
    """Return the structs that lie in cells or in arrays of data sets, as MATLAB names them."""
    found: dict[str, Fields] = {}
    for name, value in (item for _, fields in structs(variables) for item in fields.items()):
        if isinstance(value, list):
            found |= {f"{name}{{{at}}}": cell for at, cell in enumerate(value, 1) if isinstance(cell, dict)}
        elif isinstance(value, dict) and _is_array(value):
            rows = enumerate(zip(*value.values(), strict=True), 1)
            found |= {f"{name}({at})": dict(zip(value, row, strict=True)) for at, row in rows}
    return found


def texts(value: Any) -> list[str]:
    """Read a text, a matrix of letters, or a cell array of texts. An empty cell keeps its place."""
    cells = value if isinstance(value, list) else np.ravel(np.array([] if value is None else value, dtype=object))
    return [plain(cell) if isinstance(cell, str) else "" for cell in cells]
