import sys
import threading
import time
from pathlib import Path
from typing import Annotated

import typer

from breathsync.stream.errors import InputError
from breathsync.tools import options, running


def pace(
    protocol: Annotated[str, typer.Option(metavar="NAME", help="The protocol.")] = "sweep",
    wav: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the sound here in place of playing it.")
    ] = None,
    duration: options.Duration = None,
) -> None:
    """Play the pacer alone: a high tone to inhale, and a low tone to exhale."""
    from breathsync.stream.pacer.cues import EXHALE, INHALE
    from breathsync.stream.pacer.pacer import Pacer
    from breathsync.stream.pacer.protocol import SAFETY_NOTICE, find_protocol
    from breathsync.stream.pacer.tones import write_wav

    chosen = find_protocol(protocol)
    duration_s = min(duration or chosen.duration_s, chosen.duration_s)
    if wav:
        write_wav(wav, chosen, duration_s)
        print(f"Wrote {duration_s:g} s of {chosen.name} to {wav}")
        return
    print(f"{SAFETY_NOTICE} Ctrl-C stops.")
    stopping, pacer, started = threading.Event(), Pacer(chosen, time.monotonic(), sound=True), False
    with running.stop_on_interrupt(stopping):
        while not (
            stopping.wait(0.02) or pacer.finished or (started and time.monotonic() > pacer.zero_at + duration_s)
        ):
            cues = pacer.poll(time.monotonic())
            if pacer.problem:
                raise InputError(f"No sound: {pacer.problem}. Connect a speaker, or write a file with --wav.")
            for cue in (cue for cue in cues if cue.kind in (INHALE, EXHALE)):
                started = True
                print(f"{cue.elapsed_s:7.1f} s  {cue.kind}  {60 * chosen.rate_hz(cue.elapsed_s):.1f} a minute")
        pacer.stop(time.monotonic())
    if pacer.underruns:
        print(f"Warning: the sound device ran dry {pacer.underruns} times.", file=sys.stderr)
