"""Files that are written again and again."""

from pathlib import Path


def write_whole(path: Path, text: str, newline: str | None = "") -> None:
    """An interruption leaves the old file or the new one."""
    fresh = path.with_name(f"{path.name}.new")
    fresh.write_text(text, encoding="utf-8", newline=newline)
    fresh.replace(path)
