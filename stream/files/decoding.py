"""Bytes as text, in whichever encoding an editor or a spreadsheet saved them."""

import gzip
import io
import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

from breathsync.stream.core.errors import InputError, setting
from breathsync.stream.core.limits import LONGEST_LINE

Line = tuple[int, str]

_USUAL = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]  # With more choices, µV is misread.
_ASCII = re.compile(r"[ -~\t\r\n]")
_MOST_CHAOS = 0.3


def check_encoding(encoding: str | None) -> None:
    try:
        "".encode(encoding or "utf-8")
    except (LookupError, ValueError, TypeError):
        raise InputError(f"{setting('encoding', encoding)} is not a known encoding. Give one such as cp1251.") from None


def _detect(content: bytes, *, strict: bool = True, among: list[str] = _USUAL) -> str:
    """Unless `strict`, take text that makes no sense in a usual encoding too, such as Cyrillic read as cp1252."""
    from charset_normalizer import from_bytes

    # The library ranks by how much the text looks like a language, and so misreads the UTF-8 label ΔP as cp1252.
    # Tables and TOML are nearly all ASCII, so the reading with the most of that is taken.
    matches = from_bytes(content, steps=1, threshold=10, cp_isolation=among)
    shares = [(len(_ASCII.findall(text := str(match))) / (len(text) + 1), match) for match in matches]
    share, match = max(shares, key=lambda scored: scored[0], default=(0, None))
    not_utf_16 = match is not None and match.encoding.startswith("utf_16_") and share < 0.1  # Most bytes decode so.
    if match is None or not_utf_16 or (strict and match.encoding == "cp1252" and match.chaos > _MOST_CHAOS):
        raise UnicodeError(f"it is not text in a usual encoding. Name its own, as in {setting('encoding', 'cp1251')}")
    return match.encoding


def decode(content: bytes, encoding: str | None = None, *, strict: bool = True) -> str:
    """Return the text with Unix line endings. Raise UnicodeError if its encoding is neither given nor a usual one."""
    text = io.TextIOWrapper(io.BytesIO(content), encoding or _detect(content, strict=strict), errors="replace").read()
    return text.lstrip("\ufeff").rstrip("\x1a\x00")


@lru_cache(maxsize=256)
def decode_name(content: bytes, encoding: str | None = None) -> str:
    """Return a label or a note from a binary file. It should be ASCII or UTF-8, but is often Latin-1."""
    usual = "ascii" if content.isascii() else _detect(content, strict=False, among=["utf_8", "cp1252", "latin_1"])
    return content.decode(encoding or usual, "replace")


def read_lines(path: Path, encoding: str | None = None) -> Iterator[Line]:
    """Yield each line with its number, and without its ending. A name that ends in .gz is unpacked."""
    with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
        head = file.read(2**18)
        end = next((at for at in range(len(head) // 4 * 4, 0, -4) if head[at - 1] < 128), None)  # Between characters.
        file.seek(0)
        with io.TextIOWrapper(file, encoding or _detect(head[:end]), errors="replace") as text:
            for number, line in enumerate(iter(lambda: text.readline(LONGEST_LINE), ""), 1):
                if len(line) == LONGEST_LINE and line.strip("\x00"):
                    raise InputError(f"{path.name}, line {number}: it is over 1 MB long. Save a row for each sample.")
                yield number, (line if number > 1 else line.lstrip("\ufeff")).rstrip("\n\x1a\x00")
