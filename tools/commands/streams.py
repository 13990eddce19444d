from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from breathsync.stream.core.errors import InputError
from breathsync.tools.commands.shared import groups, options

if TYPE_CHECKING:
    from breathsync.stream.core.events import Header


def _print_stream(title: str, header: "Header", roles: Sequence[str | None]) -> None:
    print(f"{title}{f'{header.rate_hz:g} Hz' if header.rate_hz else 'irregular'}")
    for role, run in groupby(zip(roles, header.channels, strict=True), key=lambda item: item[0]):
        name = role or ("markers" if header.is_markers else "unused")
        print(f"  {name:9}{', '.join(channel.label for _, channel in run)}")


def _list_live(timeout_s: float, *, local: bool) -> None:
    from breathsync.stream.lsl.discovery import list_streams
    from breathsync.stream.lsl.library import configure
    from breathsync.stream.roles.guess import guess_role

    configure(local=local)
    headers, refused = list_streams(timeout_s)
    for reason in refused:
        print(reason)
    if not headers and not refused:
        print("No LSL stream was found. Start the device's LSL app, or `breathsync simulate` for a virtual one.")
    for header in headers:
        title = f'"{header.name}" on {header.host} (id {header.uid[:8]}): type {header.kind or "none"}, '
        _print_stream(title, header, [guess_role(header, index) for index in range(len(header.channels))])


def _list_file(file: Path, channels: groups.Settings, reading: groups.Settings) -> None:
    from breathsync.dashboard.words.number_text import clock
    from breathsync.stream.analysis.signal_notes import channel_notes
    from breathsync.stream.formats.channel_check import assign_checked_roles
    from breathsync.stream.formats.opening import open_recording
    from breathsync.stream.settings.config import Config

    selection = Config().with_settings(**channels).signals
    recording = open_recording(file, selection=selection if selection.intervals else None, **reading)
    try:
        assign_checked_roles(recording, selection)
    except InputError as error:
        if selection.named_roles:
            raise
        notes = [str(error)]
    else:
        streams = recording.streams.values()
        labels = {role: [stream.header.channels[at].label] for stream in streams for at, role in stream.roles.items()}
        notes = [*channel_notes(streams, labels, None, recording.settings)]
    print(f"{recording.name} lasts {clock(recording.duration_s)}.")
    # A device that was lost and came back is listed once.
    devices = {(stream.header.identity, stream.header.rate_hz): stream for stream in recording.streams.values()}
    for opened in devices.values():
        own = {} if opened.header.is_markers else opened.roles
        roles = [own.get(at) for at in range(len(opened.header.channels))]
        _print_stream(f'"{opened.header.name}": ', opened.header, roles)
    for note in (*recording.notices, *notes):
        print(f"Note: {note}")


def streams(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", readable=False, help="A recording. Without one, look on LSL.")
    ] = None,
    timeout: Annotated[float, typer.Option(metavar="S", callback=options.positive, help="How long to look.")] = 2.0,
    local: options.Local = False,
    *,
    channels: groups.Channels,
    reading: groups.Reading,
) -> None:
    """List the LSL streams, or what a file holds, with the role that each channel would get."""
    if file:
        _list_file(file, channels, reading)
    elif any((*channels.values(), *reading.values())):
        raise InputError(
            "Options that choose channels, or say how to read them, need a FILE. Give one, or none of them."
        )
    else:
        _list_live(timeout, local=local)
