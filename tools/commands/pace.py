import sys
import threading
from pathlib import Path
from typing import Annotated

import typer

from breathsync.stream.core.errors import InputError
from breathsync.tools.commands.shared import groups, options, terminal


def pace(
    protocol: Annotated[str, typer.Option(metavar="NAME|FILE", help="The protocol. By default sweep.")] = "",
    wav: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the sound here in place of playing it.")
    ] = None,
    *,
    sound: groups.Sound,
    list_devices: Annotated[bool, typer.Option("--list-devices", help="List the sound devices.")] = False,
    lsl_out: options.LslOut = None,
    wait: Annotated[bool, typer.Option("--wait", help="With --lsl-out, start when a recorder listens.")] = False,
    config: options.Config = None,
    duration: options.Duration = None,
    local: options.Local = False,
) -> None:
    """Play the pacer alone: a high or rising tone to inhale, and a low or falling one to exhale."""
    from breathsync.stream.config.config_file import load_config
    from breathsync.stream.lsl.library import configure, pylsl
    from breathsync.stream.outputs.lsl_outlets import Outlets
    from breathsync.stream.pacer import speaker_link
    from breathsync.stream.pacer.catalogue import find_protocol
    from breathsync.stream.pacer.cues import to_samples
    from breathsync.stream.pacer.pacer import Pacer
    from breathsync.stream.pacer.protocol import BLOCK, EXHALE, HOLD, INHALE, SAFETY_NOTICE
    from breathsync.stream.pacer.tones import write_wav

    if list_devices:
        names, problem = speaker_link.list_devices()
        print("\n".join(names) or f"No sound: {problem or 'there is no sound device'}.")
        return
    setup = load_config(config).with_settings(protocol=protocol or None, lsl_out=lsl_out, **sound)
    chosen, lead_s = find_protocol(setup.protocol), sound["count_in_s"] or 0
    duration_s = min(duration or chosen.duration_s, chosen.duration_s)
    if wav:
        write_wav(wav, chosen, duration_s, setup.sound, lead_s)
        print(
            f"Wrote {duration_s:g} s of {chosen.name} to {wav}"
            + (f", after a count-in of {lead_s} s" if lead_s else "")
        )
        return
    if wait and not setup.lsl_out:
        raise InputError("--wait waits for a recorder of the cues, which needs --lsl-out. Add it, or leave --wait out.")
    configure(local=local or not setup.lsl_out)
    outlets, stopping = Outlets(only_cues=True) if setup.lsl_out else None, threading.Event()
    print(f"{SAFETY_NOTICE} Ctrl-C stops.{' Waiting for a recorder.' if wait else ''}")
    with terminal.stop_on_interrupt(stopping):
        while wait and outlets and not outlets.heard and not stopping.wait(0.02):
            pass
        pacer = Pacer(chosen, pylsl.local_clock(), sound=setup.sound, lead_s=lead_s)
        while not pacer.finished:
            now, cut = pylsl.local_clock(), duration_s < chosen.duration_s
            last = stopping.wait(0.02) or (cut and pacer.elapsed_s(now) >= duration_s)
            cues = pacer.stop(now) if last else pacer.poll(now)
            if pacer.problem:
                raise InputError(
                    f"No sound: {pacer.problem}. Choose a speaker with --device, or write a file with --wav."
                )
            if outlets and cues:
                outlets.recorded([to_samples(cues)])
            for cue in cues:
                if cue.kind in (INHALE, HOLD, EXHALE):
                    print(f"{cue.elapsed_s:7.1f} s  {cue.kind:6}  {60 * chosen.rate_hz(cue.elapsed_s):.1f} a minute")
                elif cue.kind == BLOCK or not (last or pacer.finished or chosen.rate_hz(cue.elapsed_s)):
                    print(f"{cue.elapsed_s:7.1f} s  block: {chosen.blocks[chosen.index_at(cue.elapsed_s)].title}")
        if outlets:
            threading.Event().wait(0.5)  # Closing an outlet drops what its listeners have not yet read.
    if pacer.underruns:
        print(f"Warning: the sound device ran dry {pacer.underruns} times.", file=sys.stderr)
