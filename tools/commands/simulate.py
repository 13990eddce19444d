import math
import re
from pathlib import Path
from typing import Annotated, Any

import typer

from breathsync.stream.core.errors import InputError
from breathsync.tools.commands.shared import options

_FREE = "none"
_FREE_DURATION_S = 600.0

Faults = Annotated[
    str,
    typer.Option(
        metavar="A,B|all|none",
        help="What goes wrong: coughs, dropouts, filled-dropouts, ectopics, blinks, bad-electrode, clipped-belt, "
        "flipped-belt, wandering-delay, long-gap, racing.",
    ),
]


def _number(unit: str, low: float, high: float, text: str) -> Any:
    return typer.Option(metavar=unit, min=low, max=high, callback=options.finite, help=text)


def _chosen(text: str, choices: tuple[str, ...], option: str) -> tuple[str, ...]:
    names = {name.strip().lower() for name in text.split(",")} - {"", "none"}
    if unknown := names - {"all", *map(str.lower, choices)}:
        raise InputError(f'{option} names "{min(unknown)}". Choose from {", ".join(choices)}, all or none.')
    return tuple(name for name in choices if name.lower() in names or "all" in names)


def parse_faults(text: str) -> tuple[str, ...]:
    from breathsync.dsp.models.faults import SimulatedFault

    return _chosen(text.replace("_", "-"), tuple(fault.value for fault in SimulatedFault), "--faults")


def _spans(text: str) -> tuple[tuple[float, float], ...]:
    spans = []
    for span in filter(None, map(str.strip, text.split(","))):
        if not (found := re.fullmatch(r"(\d+\.?\d*):(\d+\.?\d*)", span)) or float(found[1]) >= float(found[2]):
            raise InputError(f'--lapses has "{span}". Write START:END in seconds, as in 200:230.')
        spans.append((float(found[1]), float(found[2])))
    return tuple(spans)


def simulate(
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="The XDF file to write. Without it, stream.")] = None,
    protocol: Annotated[str, typer.Option(metavar="NAME|FILE", help="What the subject follows, or none.")] = "sweep",
    duration: options.Duration = None,
    heart_rate: Annotated[float, _number("BPM", 20, 300, "The mean heart rate.")] = 64.0,
    breathing_rate: Annotated[float, _number("N", 2, 90, "Breaths a minute when not paced.")] = 15.0,
    arrhythmia: Annotated[float, _number("SHARE", 0, 0.3, "How far breathing swings the heart rate.")] = 0.06,
    rhythm: Annotated[float, _number("HZ", 0.03, 0.5, "The slow rhythm's own frequency.")] = 0.1,
    locking_range: Annotated[float, _number("HZ", 0, 0.5, "How far either side breathing locks it.")] = 0.02,
    heart_lock: Annotated[int, _number("N", 0, 20, "Draw the heart to this many beats a breath.")] = 0,
    locked: Annotated[str, typer.Option(metavar="A,B", help="Electrodes that can lock.")] = "O1,O2,P3,Pz,T5",
    mixed: Annotated[str, typer.Option(metavar="A,B", help="Electrodes that breathing leaks into.")] = "Fp1,Fp2,F7,F8",
    modulated: Annotated[
        str, typer.Option(metavar="A,B", help="Electrodes whose alpha waxes and wanes with breathing.")
    ] = "none",
    modulation_depth: Annotated[float, _number("SHARE", 0, 1, "How far it does.")] = 0.5,
    high_passed: Annotated[
        bool, typer.Option("--high-passed", help="The EEG comes from an ordinary, AC-coupled amplifier.")
    ] = False,
    sensors: Annotated[
        str,
        typer.Option(
            metavar="A,B|all", help="Any of ecg, belt, eeg, pulse, pressure, nasal-pressure, thermistor, co2."
        ),
    ] = "ecg,belt,eeg",
    baroreflex_gain: Annotated[float, _number("MS", 1, 100, "The beat interval's change for each mmHg.")] = 12.0,
    resonance_rate: Annotated[
        float, _number("N", 0, 20, "Breaths a minute at which the heart swings most; 0 for none.")
    ] = 0.0,
    baroreflex: Annotated[
        float, _number("GAIN", 0, 3, "Make the heart's rhythm a feedback loop: above 1 it locks, below 1 it resonates.")
    ] = 0.0,
    untidy: Annotated[
        bool, typer.Option("--untidy", help="The rhythms wander in size and rate, as a person's do.")
    ] = False,
    lapses: Annotated[str, typer.Option(metavar="START:END,…", help="Seconds in which the pacer is ignored.")] = "",
    noise: Annotated[float, _number("N", 0, 20, "Scales every noise.")] = 1.0,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Another seed is another person.")] = 0,
    amplifier: Annotated[
        int | None,
        typer.Option(metavar="HZ", min=50, max=16384, help="One stream at this rate, with a counter channel."),
    ] = None,
    wait: options.Wait = False,
    network: options.Network = False,
    local: Annotated[bool, typer.Option("--local", hidden=True)] = False,
    faults: Faults = "none",
) -> None:
    """Write or stream a virtual subject with a known truth: by default an ECG, a belt and 19 EEG channels."""
    from breathsync.dsp.models.subject import MONTAGE, Subject
    from breathsync.stream.pacer.catalogue import find_protocol
    from breathsync.stream.recorder.recorder import write_recording
    from breathsync.stream.simulation.virtual_devices import SENSORS, Simulation

    if baroreflex and resonance_rate:
        raise InputError("--baroreflex makes its own resonance, at --rhythm. Leave out --resonance-rate.")
    followed = None if protocol.lower() == _FREE else find_protocol(protocol)
    truth = Subject(
        heart_rate_bpm=heart_rate,
        breathing_rate_per_min=breathing_rate,
        arrhythmia=arrhythmia,
        rhythm_hz=rhythm,
        locking_range_hz=locking_range,
        heart_lock=heart_lock,
        locked=_chosen(locked, MONTAGE, "--locked"),
        mixed=_chosen(mixed, MONTAGE, "--mixed"),
        modulated=_chosen(modulated, MONTAGE, "--modulated"),
        modulation_depth=modulation_depth,
        gain_ms_per_mmhg=baroreflex_gain,
        resonance_per_min=resonance_rate,
        baroreflex=baroreflex,
        untidy=untidy,
        lapses_s=_spans(lapses),
        noise=noise,
        seed=seed,
        faults=parse_faults(faults),
    )
    duration_s = duration or (followed.duration_s if followed else _FREE_DURATION_S if out else math.inf)
    if not (worn := _chosen(sensors, SENSORS, "--sensors")):
        raise InputError(f"--sensors names none. Choose from {', '.join(SENSORS)}.")
    simulation = Simulation(
        truth, duration_s, protocol=followed, amplifier_hz=amplifier, sensors=worn, high_passed=high_passed
    )
    if out is None:
        from breathsync.tools.commands.shared.sending import send_streams

        send_streams(simulation, network=network and not local, wait=wait, speed=1.0, duration_s=duration_s)
    elif out.suffix.lower() != ".xdf":
        raise InputError(f"The recording is an XDF file, but --out names {out.name}. End the name with .xdf.")
    else:
        write_recording(out, simulation)
        print(f"Wrote {duration_s:g} s of a simulated subject to {out}")
