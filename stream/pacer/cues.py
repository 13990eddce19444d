"""The pacer's markers, as they are recorded."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass

import numpy as np

from breathsync.stream.events import Channel, Header, Opened, Role, Samples
from breathsync.stream.pacer.protocol import Protocol

START, INHALE, EXHALE, STOP = "start", "inhale", "exhale", "stop"

CUE_STREAM = Opened(
    0,
    Header(
        name="breathsync pacer",
        kind="Markers",
        rate_hz=0,
        channels=(Channel("cue"), Channel("details")),
        sample_format="string",
    ),
    {0: Role.CUES},
)


@dataclass(frozen=True)
class Cue:
    time: float
    kind: str
    protocol: Protocol
    elapsed_s: float
    """The place in the protocol."""
    audible: bool


def to_samples(cues: Sequence[Cue]) -> Samples:
    rows = [
        (
            cue.kind,
            json.dumps({"protocol": asdict(cue.protocol), "elapsed_s": cue.elapsed_s, "audible": cue.audible}),
        )
        for cue in cues
    ]
    return Samples(CUE_STREAM.stream, np.array([cue.time for cue in cues]), np.array(rows, dtype=object))


def from_samples(samples: Samples) -> Iterator[Cue]:
    for stamp, (kind, text) in zip(samples.stamps.tolist(), samples.values, strict=True):
        details = json.loads(text)
        yield Cue(stamp, kind, Protocol(**details["protocol"]), details["elapsed_s"], details["audible"])
