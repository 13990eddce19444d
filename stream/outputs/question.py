"""What a protocol is meant to find out. Its answer comes first wherever results are told."""

from breathsync.dsp.paced.resonance import RATES_PER_MIN
from breathsync.stream.pacer.protocol import Protocol

RESONANCE, LOCKING = "resonance", "locking"

_NARROW = 2.0  # A protocol for locking must go well to either side of a rhythm, so it spans more than an octave.


def protocol_question(protocol: Protocol | None) -> str | None:
    """Judge by its rates, so that a user's own protocol has a question too. One that keeps to one rate has none."""
    blocks = protocol.blocks if protocol else ()
    rates_hz = {rate_hz for block in blocks for rate_hz in (block.start_hz, block.end_hz) if rate_hz}
    if len(rates_hz) < 2:
        return None
    narrow = max(rates_hz) <= _NARROW * min(rates_hz) and 60 * max(rates_hz) < RATES_PER_MIN[1]
    return RESONANCE if narrow else LOCKING
