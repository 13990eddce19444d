import contextlib
import math
from typing import Annotated

import typer

from breathsync.tools.commands.shared import groups, options


def play(
    file: options.File,
    speed: Annotated[
        float,
        typer.Option(
            metavar="N", min=1, max=100, callback=options.positive, help="Times real time. Use it with --wait."
        ),
    ] = 1.0,
    *,
    reading: groups.Reading,
    duration: options.Duration = None,
    loop: Annotated[bool, typer.Option("--loop", help="Start again at the end, with stamps that run on.")] = False,
    wait: options.Wait = False,
    network: options.Network = False,
    local: Annotated[bool, typer.Option("--local", hidden=True)] = False,
) -> None:
    """Send a recording out as LSL streams, as its devices would."""
    from breathsync.stream.core.errors import InputError
    from breathsync.stream.formats.opening import open_recording
    from breathsync.stream.recording.looping import Looped
    from breathsync.stream.settings.channel_selection import ChannelSelection
    from breathsync.tools.commands.shared.sending import send_streams

    recording = open_recording(file, duration_s=duration, **reading)
    # Roles only tell --wait which streams a monitor will listen to. Every stream is sent.
    with contextlib.suppress(InputError):
        recording.assign_roles(ChannelSelection())
    send_streams(
        Looped(recording) if loop else recording,
        network=network and not local,
        wait=wait,
        speed=speed,
        duration_s=duration or math.inf,
    )
