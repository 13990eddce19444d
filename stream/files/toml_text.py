"""Read TOML files, with errors that show the line at fault."""

import re
import tomllib
from pathlib import Path
from typing import Any

from breathsync.stream.core.errors import InputError, plain
from breathsync.stream.files.decoding import decode

MOST_BYTES = 2**20


def read_toml_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
        if len(content) > MOST_BYTES:
            raise InputError(f"{path.name} is over 1 MB, which is the limit. Check that it is the right file.")
        return decode(content, strict=False).replace("\u00a0", " ")  # A comment may be in any encoding.
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check its name and permissions.") from None
    except UnicodeError:
        raise InputError(f"{path.name} is not text in a usual encoding. Save it as UTF-8.") from None


def read_toml(path: Path) -> dict[str, Any]:
    text = read_toml_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        # Before Python 3.14, only the message holds the line's number.
        lines, found = text.split("\n"), re.search(r"at line (\d+)", str(error))
        number = int(found[1]) if found else len(text.rstrip().split("\n"))
        line = plain(lines[number - 1])[:60]
        raise InputError(f"{path.name}, line {number}: `{line}` is not valid TOML. {error}.") from None
