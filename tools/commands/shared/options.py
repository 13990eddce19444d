"""Options that mean the same in every command."""

import math
import re
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from breathsync.stream.core.errors import InputError, flag_of
from breathsync.stream.core.limits import LONGEST_DELAY_S
from breathsync.stream.settings.offered import help_of, option_of, type_of


def positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter(f"{value:g} is not a number above zero.")
    return value


def finite(value: float) -> float:
    """A range alone lets NaN through."""
    if not math.isfinite(value):
        raise typer.BadParameter(f"{value:g} is not a usable number.")
    return value


def parse_speed(text: str) -> float:
    try:
        speed = math.inf if text.lower() == "max" else float(text)
    except ValueError:
        speed = math.nan
    if not speed > 0:
        raise typer.BadParameter(f'"{text}" is neither a number above zero nor max.', param_hint="--speed")
    return speed


def parse_delays(texts: list[str] | None) -> dict[str, float] | None:
    delays = {}
    for text in texts or ():
        name, _, seconds = text.rpartition("=")
        if not (name and re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)", seconds) and abs(float(seconds)) <= LONGEST_DELAY_S):
            problem = f'"{text}" is not STREAM=SECONDS, such as PolarBand=0.12, within {LONGEST_DELAY_S:g} s.'
            raise typer.BadParameter(problem, param_hint="--delay")
        delays[name] = float(seconds)
    return delays or None


def parse_band(text: str | None, flag: str) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        low_hz, high_hz = map(float, text.replace(":", ",").replace("-", ",").split(","))
    except ValueError:
        low_hz = high_hz = math.nan
    if not 0 < 1.1 * low_hz <= high_hz < math.inf:
        raise InputError(f'{flag} is "{text}". Give two rising frequencies in Hz, at least 10% apart, as in 0.05,0.15.')
    return low_hz, high_hz


class PhaseMethod(StrEnum):
    """The choices of --phase."""

    hilbert = "hilbert"
    wavelet = "wavelet"
    synchrosqueezed = "synchrosqueezed"
    emd = "emd"


class FigureFormat(StrEnum):
    """The choices of --figures."""

    svg = "svg"
    pdf = "pdf"
    png = "png"


def option(name: str) -> Any:
    """Return the option of a setting, as the model of the settings declares it."""
    flag, text = flag_of(name), help_of(name)
    if type_of(name) is bool:
        return typer.Option(f"--{flag}/--no-{flag}", show_default=False, help=text)
    return typer.Option(f"--{flag}", metavar=option_of(name).metavar, help=text)


def band(text: str) -> Any:
    return typer.Option(metavar="LOW,HIGH", help=f"In Hz. {text}")


File = Annotated[
    Path,
    typer.Argument(metavar="FILE", help="A recording in any format that docs/files.md lists.", readable=False),
]
Delay = Annotated[list[str] | None, option("delays")]
Phase = Annotated[PhaseMethod, typer.Option(help="How the synchrogram and the phase model get their phases.")]
Control = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        readable=False,
        help="Another person's recording, whose breathing is a control for the synchrogram.",
    ),
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where results go. By default, a new folder in sessions/.")
]
Duration = Annotated[float | None, typer.Option(metavar="S", callback=positive, help="Stop after this many seconds.")]
From = Annotated[float | None, option("from_s")]
To = Annotated[float | None, option("to_s")]
Edits = Annotated[str | None, option("edits")]
Figures = Annotated[
    FigureFormat | None,
    typer.Option(case_sensitive=False, help="Also write each figure for a paper, into the folder figures."),
]
Port = Annotated[
    int | None,
    typer.Option(metavar="N", min=0, max=65535, help="The page's port. By default 5006, or a free one."),
]
Host = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Serve the pages at this address, with tokens. 0.0.0.0 is every network."),
]
RespLag = Annotated[float | None, option("resp_lag_s")]
Config = Annotated[
    Path | None, typer.Option(metavar="FILE", readable=False, help="A saved set-up. Options override it.")
]
Protocol = Annotated[str | None, typer.Option(metavar="NAME|FILE", help="See `breathsync protocols`.")]
Subject = Annotated[str | None, typer.Option(metavar="CODE", help="The subject's code, which names the files.")]
SessionCode = Annotated[str, typer.Option("--session", metavar="CODE", help="The session, which names the files.")]
LslOut = Annotated[bool | None, option("lsl_out")]
StopWhenSure = Annotated[bool | None, option("stop_when_sure")]
Headless = Annotated[bool, typer.Option("--headless", help="No page and no sound.")]
NoBrowser = Annotated[bool, typer.Option("--no-browser", help="Serve the page, but do not open it.")]
Local = Annotated[bool, typer.Option("--local", help="Look for streams on this machine only.")]
Network = Annotated[
    bool,
    typer.Option("--network", help="Follow your own LSL settings, so that other machines find the streams."),
]
Wait = Annotated[bool, typer.Option("--wait", help="Start only when a monitor listens, so that it gets every sample.")]
Bed = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="Run as this bed, with alerts and trends. A monitor then waits for streams for ever."
    ),
]
Plugin = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", readable=False, help="Python that adds a measure, a kind of signal or a format."),
]
Mqtt = Annotated[str | None, typer.Option(metavar="URL", help="The broker: mqtt://[USER@]HOST[:PORT], or mqtts://…")]
MqttCa = Annotated[
    Path | None, typer.Option(metavar="FILE", readable=False, help="The authority of the broker's certificate, as PEM.")
]
MqttPasswordFile = Annotated[
    Path | None, typer.Option(metavar="FILE", readable=False, help="Or set BREATHSYNC_MQTT_PASSWORD.")
]
