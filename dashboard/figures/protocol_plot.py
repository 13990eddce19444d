"""A protocol in words and as a picture."""

import io
from pathlib import Path

import numpy as np

from breathsync.dashboard.words.number_text import clock, counted
from breathsync.stream.core.errors import InputError
from breathsync.stream.files.writing import new_files
from breathsync.stream.pacer.protocol import FIXED, INHALE, REST, Block, Protocol

_FORMATS = ("png", "svg", "pdf")


def _described(block: Block) -> str:
    if block.kind == REST:
        return REST
    start, end = 60 * block.start_hz, 60 * block.end_hz
    text = (
        f"{start:.3g} a minute"
        if block.kind == FIXED
        else f"{start:.3g} to {end:.3g} a minute, linear in {block.linear_in}"
    )
    if len(block.parts) > 2 or block.inhale_share != 0.5:
        text += "; " + ", ".join(f"{kind} {last - first:.0%}" for kind, first, last in block.parts)
    return text


def outline(protocol: Protocol) -> str:
    breaths = sum(step.kind == INHALE for step in protocol.steps)
    return f"{clock(protocol.duration_s)}, {counted(breaths, 'paced breath')}. {protocol.description}".strip()


def block_lines(protocol: Protocol) -> list[str]:
    return [
        f"{protocol.name}: {outline(protocol)}",
        *(
            f"{at + 1:3}  {clock(protocol.starts_s[at]):>7} to {clock(protocol.starts_s[at + 1]):>7}  "
            f"{f'{block.name}: ' if block.name else ''}{_described(block)}"
            for at, block in enumerate(protocol.blocks)
        ),
    ]


def draw(protocol: Protocol, kind: str, *, small: bool = False) -> bytes:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.2, 1.35) if small else (8, 3), layout="constrained")
    axes = figure.subplots()
    for block, start_s in zip(protocol.blocks, protocol.starts_s, strict=False):
        times_s = np.linspace(0, block.duration_s, 60)
        minutes = (start_s + times_s) / 60
        if block.kind == REST:
            axes.axvspan(minutes[0], minutes[-1], color="#eef0f3")
            if block.duration_s > 0.06 * protocol.duration_s:
                place = axes.get_xaxis_transform()
                axes.text(minutes.mean(), 0.5, REST, transform=place, ha="center", va="center", color="#5b6472")
        else:
            axes.plot(minutes, 60 * block.rate_hz(times_s), color="#0072b2", linewidth=2.5, solid_capstyle="butt")
    top = 60 * max(max(block.start_hz, block.end_hz) for block in protocol.blocks) or 10
    axes.set(xlim=(0, protocol.duration_s / 60), ylim=(0, 1.15 * top), xlabel="minutes", ylabel="breaths/min")
    axes.spines[["top", "right"]].set_visible(False)
    if not small:
        axes.set_title(protocol.name, loc="left", parse_math=False)
    figure.savefig(content := io.BytesIO(), format=kind, dpi=150)
    return content.getvalue()


def save_plot(protocol: Protocol, path: Path) -> None:
    if (kind := path.suffix.lower().lstrip(".")) not in _FORMATS:
        raise InputError(f"--plot names {path.name}. End the name with .png, .svg or .pdf.")
    content = draw(protocol, kind)
    with new_files([path]) as places:
        places[path].write_bytes(content)
