"""The pacer's markers, as they are recorded.

Each carries its whole protocol, so any part of a recording can be read.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import MISSING, dataclass, fields
from functools import lru_cache

import numpy as np

from breathsync.stream.core.events import CUES, Header, Opened, Samples, plain
from breathsync.stream.core.own_markers import text_header
from breathsync.stream.pacer.protocol import IN_PERIOD, REST, Block, Protocol, ramp
from breathsync.stream.pacer.protocol_file import LONGEST_S, MOST_BLOCKS, POSSIBLE_PER_MIN

START, PAUSE, RESUME, STOP = "start", "pause", "resume", "stop"

CUE_STREAM = Opened(0, text_header("pacer", "cue", "details"), {0: CUES})

SHOWN, PLAYED = "shown", "played"

# A page can tell what it did with a cue only afterwards, and after a stall much later. A marker has its cue's stamp.
GUIDE_STREAM = Opened(2**31 - 5, text_header("guide", "cue", "given"))


@dataclass(frozen=True)
class Cue:
    """One thing that the pacer has asked of the subject, or one change in its state."""

    time: float
    kind: str
    protocol: Protocol
    elapsed_s: float
    """The place in the protocol."""
    audible: bool
    start_found: bool = False
    """Whether its time comes from a start that was found from the breathing."""


def is_cue_stream(header: Header) -> bool:
    own = CUE_STREAM.header
    return header.is_text and header.name == own.name and len(header.channels) == len(own.channels)


def is_guide_stream(header: Header) -> bool:
    """Its markers only confirm cues, and are no events of their own."""
    return header.name == GUIDE_STREAM.header.name


def describe_protocol(protocol: Protocol) -> dict[str, object]:
    blocks = [
        {
            field.name: value
            for field in fields(Block)
            if (value := getattr(block, field.name)) != field.default or field.default is MISSING
        }
        for block in protocol.blocks
    ]
    return {
        "name": protocol.name,
        "start_hz": protocol.blocks[0].start_hz,
        "end_hz": protocol.blocks[-1].end_hz,
        "duration_s": protocol.duration_s,
        "blocks": blocks,
    }


def _is_possible(block: Block) -> bool:
    low, high = POSSIBLE_PER_MIN
    shares = (block.inhale_share, block.hold_in_share, block.hold_out_share)
    if block.kind == REST:
        sound = block.start_hz == block.end_hz == 0 and block.linear_in != IN_PERIOD
    else:
        sound = all(low <= round(60 * rate_hz, 6) <= high for rate_hz in (block.start_hz, block.end_hz))
    texts = isinstance(block.name, str) and isinstance(block.kind, str)
    return sound and texts and block.duration_s > 0 and min(shares) >= 0 and sum(shares) < 1


@lru_cache(16)
def _protocol(text: str) -> Protocol:
    described = json.loads(text)
    # Format 1 has one sweep, and no blocks.
    if "blocks" in described:
        protocol = Protocol(plain(described["name"]), tuple(Block(**block) for block in described["blocks"]))
    else:
        protocol = ramp(plain(described["name"]), described["start_hz"], described["end_hz"], described["duration_s"])
    blocks = protocol.blocks
    if not (0 < len(blocks) <= MOST_BLOCKS and all(map(_is_possible, blocks)) and protocol.duration_s <= LONGEST_S):
        raise ValueError("not a protocol")
    return protocol


def described_protocol(described: object) -> Protocol:
    """The reverse of `describe_protocol`."""
    return _protocol(json.dumps(described))


def to_samples(cues: Sequence[Cue]) -> Samples:
    rows = [
        (
            cue.kind,
            json.dumps(
                {"protocol": describe_protocol(cue.protocol), "elapsed_s": cue.elapsed_s, "audible": cue.audible}
                | ({"start_found": True} if cue.start_found else {})
            ),
        )
        for cue in cues
    ]
    return Samples(CUE_STREAM.stream, np.array([cue.time for cue in cues]), np.array(rows, dtype=object))


def from_samples(samples: Samples) -> Iterator[Cue | None]:
    """Yield None for a marker that is damaged."""
    for stamp, row in zip(samples.stamps.tolist(), samples.values, strict=True):
        try:
            details = json.loads(row[1])
            protocol, elapsed_s = described_protocol(details["protocol"]), float(details["elapsed_s"])
            sound = abs(elapsed_s) <= 2 * LONGEST_S and abs(stamp) < 1e12
            audible, start_found = bool(details["audible"]), bool(details.get("start_found"))
            yield Cue(stamp, row[0], protocol, elapsed_s, audible, start_found) if sound else None
        except (ValueError, LookupError, TypeError, RecursionError, OverflowError):
            yield None
