"""Earlier releases kept copies of reviewed signals in the user's cache folder. Nothing is kept there now."""

import os
import re
from contextlib import suppress
from pathlib import Path

import platformdirs

_OWN_FILE = re.compile(r"[0-9a-f]{32}\.sqlite(-wal|-shm|-journal)?")


def delete_old_cache() -> None:
    """Delete those files unread, and no others."""
    given = os.environ.get("BREATHSYNC_CACHE", "")
    usual = platformdirs.user_cache_dir("breathsync", appauthor=False)
    folder = Path(usual if given.lower() in ("", "none") else given) / "reviews"
    with suppress(OSError):
        for path in folder.iterdir():
            if _OWN_FILE.fullmatch(path.name):
                path.unlink()
        folder.rmdir()
