import contextlib
import math
import os
import shutil
import sys
import tempfile
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from breathsync.stream.core.errors import InputError
from breathsync.tools.commands.shared import groups, options


class Target(StrEnum):
    """The formats that `export` writes."""

    edf = "edf"
    csv = "csv"
    bids = "bids"


def _has_room(file: Path, folder: str) -> bool:
    """Samples take up to 25 times their size in the file, since they are held twice, in double precision."""
    with contextlib.suppress(OSError):
        return shutil.disk_usage(folder).free > max(25 * file.stat().st_size, 2**30)
    return False


def export(
    file: options.File,
    to: Annotated[Target, typer.Option(case_sensitive=False, help="EDF+, CSV or BIDS physio.")],
    out: Annotated[Path, typer.Option(metavar="PATH", help="A file that ends in .edf or .csv, or a folder.")],
    channels: groups.Channels,
    reading: groups.Reading,
    from_s: options.From = None,
    duration: options.Duration = None,
    subject: Annotated[
        str | None, typer.Option(metavar="CODE", help="For BIDS. By default the recording's, or 01.")
    ] = None,
    session: Annotated[str | None, typer.Option(metavar="CODE", help="For BIDS. By default the recording's.")] = None,
    task: Annotated[
        str | None, typer.Option(metavar="NAME", help="For BIDS. By default the protocol, or rest.")
    ] = None,
) -> None:
    """Convert a recording, with all its channels and events. Names of hosts and devices are left out."""
    from breathsync.stream.files.folder import check_folder
    from breathsync.stream.formats.opening import open_recording
    from breathsync.stream.recording.stretch import choose_stretch, end_s
    from breathsync.stream.settings.channel_selection import ChannelSelection
    from breathsync.stream.settings.config import Config

    suffix = out.suffix.lower().lstrip(".")
    if suffix in ("edf", "csv", "bdf", "xdf", "tsv", "txt") and suffix != to:
        raise InputError(f"--to is {to}, but --out ends in .{suffix}. Change one of them.")
    check_folder(out.parent if suffix == to else out)
    # The signals pass through temporary files, and the usual folder for those may be small.
    nearest = next(folder for folder in (out, *out.absolute().parents) if folder.is_dir())
    if os.access(nearest, os.W_OK) and not _has_room(file, tempfile.gettempdir()):
        tempfile.tempdir = str(nearest)
    selection = Config().with_settings(**channels).signals
    # Roles only name the tables. Every channel is exported.
    until_s, unnamed = end_s(from_s, None, duration), selection == ChannelSelection()
    recording = open_recording(file, selection=selection, duration_s=until_s, needs_no_role=unnamed, **reading)

    from breathsync.stream.outputs.export.edf_writer import write_edf
    from breathsync.stream.outputs.export.gathering import gather
    from breathsync.stream.outputs.export.table_writers import write_bids, write_csv

    known = recording.settings
    choose_stretch(recording, from_s, None)
    content = gather(recording, duration or math.inf, timed=to is Target.csv, from_s=from_s or 0.0)
    if to is Target.bids:
        paths = write_bids(
            content,
            out,
            subject=subject or known.subject or "01",
            session=session or known.session,
            task=task or known.protocol or "rest",
            run=known.run,
        )
    else:
        paths = (write_edf if to is Target.edf else write_csv)(content, out, recording.name.partition(".")[0])
    for note in content.notes:
        print(f"Note: {note}", file=sys.stderr)
    print("\n".join(f"Wrote {path}" for path in paths))
