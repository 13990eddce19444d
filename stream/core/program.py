"""What tells this analysis code from any other."""

import hashlib
from functools import cache
from pathlib import Path

from breathsync import dsp, stream


@cache
def program_digest() -> str:
    """Hash the analysis code, so that results of another release are neither reused nor mixed in."""
    digest = hashlib.sha256()
    for folder in (Path(dsp.__file__).parent, Path(stream.__file__).parent):
        for name in sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*.py")):
            digest.update((folder / name).read_text(encoding="utf-8").encode())
    return digest.hexdigest()
