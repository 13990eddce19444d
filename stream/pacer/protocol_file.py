"""Build a protocol from the values in its TOML file. Each error names the block and says what to change."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from breathsync.stream.core.errors import InputError, plain, unknown_key
from breathsync.stream.pacer.protocol import FIXED, IN_PERIOD, IN_RATE, REST, SWEEP_BLOCK, Block, Protocol

FORMAT_VERSION = 1
USUAL_PER_MIN, POSSIBLE_PER_MIN = (3, 20), (1, 60)
MOST_BLOCKS, LONGEST_S, SHORTEST_PART_S = 200, 12 * 3600, 0.4

_OPT_IN = "allow_unusual_rates"
_TOP = ("format_version", "name", "description", _OPT_IN, "block")
_ANY = ("kind", "name", "duration_s", "duration_min")
_SHAPE = ("inhale_share", "hold_in_share", "hold_out_share")
_KEYS = {
    REST: _ANY,
    FIXED: (*_ANY, "rate_per_min", "rate_hz", *_SHAPE),
    SWEEP_BLOCK: (*_ANY, "from_per_min", "from_hz", "to_per_min", "to_hz", "linear_in", *_SHAPE),
}


class _Table:
    def __init__(self, values: Mapping[str, Any], place: str) -> None:
        self._values, self._place = values, place

    def mistake(self, text: str) -> InputError:
        return InputError(f"{self._place}: {text}")

    def only(self, keys: Sequence[str]) -> None:
        if stray := next((key for key in self._values if key not in keys), None):
            raise self.mistake(unknown_key(stray, keys))

    def text(self, key: str, default: str = "") -> str:
        if not isinstance(value := self._values.get(key, default), str):
            raise self.mistake(f'{key} must be text. Put it in quotes, as in {key} = "{value}".')
        return plain(value)[:200]

    def choice(self, key: str, choices: Sequence[str], default: str = "") -> str:
        if (value := self.text(key, default).lower()) not in choices:
            problem = f'{key} is "{value}"' if value else f"{key} is missing"
            raise self.mistake(f"{problem}. Write " + " or ".join(f'{key} = "{choice}"' for choice in choices) + ".")
        return value

    def number(self, key: str, default: float = math.nan) -> float:
        value = self._values.get(key, default)
        if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < 1e9:
            shown = f'"{plain(value)[:40]}"' if isinstance(value, str) else plain(str(value))[:40]
            raise self.mistake(f"{key} is {shown}. Write a number that is not negative, with no quotes and no unit.")
        return float(value)

    def either(self, **sizes: float) -> float:
        """Return a quantity that may be given in any one of several units."""
        given = [key for key in sizes if key in self._values]
        if len(given) != 1:
            cure = f"it has both {' and '.join(given)}. Keep one." if given else f"add {' or '.join(sizes)}."
            raise self.mistake(cure)
        return self.number(given[0]) * sizes[given[0]]

    def rate_hz(self, stem: str, *, unusual: bool) -> float:
        rate_hz = self.either(**{f"{stem}_per_min": 1 / 60, f"{stem}_hz": 1.0})
        per_min = round(60 * rate_hz, 6)
        (lowest, highest), (slow, fast) = POSSIBLE_PER_MIN, USUAL_PER_MIN
        if not lowest <= per_min <= highest:
            cure = f"Check the unit: {stem}_per_min counts in a minute, and {stem}_hz in a second."
            raise self.mistake(f"{per_min:g} breaths a minute is outside the limits, {lowest} to {highest}. {cure}")
        if not (unusual or slow <= per_min <= fast):
            cure = f"It can make people dizzy. If you mean it, write {_OPT_IN} = true at the top of the file."
            raise self.mistake(f"{per_min:g} breaths a minute is outside {slow} to {fast}. {cure}")
        return rate_hz


def _block(values: Mapping[str, Any], place: str, *, unusual: bool) -> Block:
    name = _Table(values, place).text("name")
    table = _Table(values, f'{place} ("{name}")' if name else place)
    if misplaced := next((key for key in (_OPT_IN, "description", "format_version") if key in values), None):
        raise table.mistake(f"{misplaced} belongs at the top of the file. Move it above the first [[block]].")
    if "kind" not in values:
        table.only(list({key: None for keys in _KEYS.values() for key in keys}))
    kind = table.choice("kind", list(_KEYS))
    table.only(_KEYS[kind])
    duration_s = table.either(duration_s=1.0, duration_min=60.0)
    if duration_s < 1:
        raise table.mistake(f"it lasts {duration_s:g} s. Make it at least 1 s, or delete it.")
    if kind == REST:
        return Block(REST, duration_s, name=name)
    stems = ("rate", "rate") if kind == FIXED else ("from", "to")
    start_hz, end_hz = (table.rate_hz(stem, unusual=unusual) for stem in stems)
    if kind == SWEEP_BLOCK and start_hz == end_hz:
        raise table.mistake('it starts and ends at the same rate. Change one, or write kind = "fixed".')
    hold_in, hold_out = table.number("hold_in_share", 0), table.number("hold_out_share", 0)
    inhale = table.number("inhale_share", max(1 - hold_in - hold_out, 0) / 2)
    if (taken := inhale + hold_in + hold_out) >= 1:
        cure = "Shares are parts of 1, as in inhale_share = 0.4, and must add up to less."
        raise table.mistake(f"inhaling and the holds take {taken:g} of a breath, leaving no time to exhale. {cure}")
    parts = {"inhale": inhale, "exhale": 1 - taken, "hold": min(hold_in or 1, hold_out or 1)}
    part = min(parts, key=parts.__getitem__)
    if (part_s := parts[part] / max(start_hz, end_hz)) < SHORTEST_PART_S:
        problem = f"the {part} would last {part_s:.2f} s, and a cue needs {SHORTEST_PART_S} s"
        raise table.mistake(f"{problem}. Give it a larger share.")
    law = table.choice("linear_in", (IN_RATE, IN_PERIOD), IN_RATE)
    return Block(kind, duration_s, start_hz, end_hz, law, inhale, hold_in, hold_out, name)


def parse_protocol(values: Mapping[str, Any], file_name: str) -> Protocol:
    top = _Table(values, file_name)
    if top.number("format_version", FORMAT_VERSION) > FORMAT_VERSION:
        raise top.mistake("it is in a newer format than this breathsync reads. Upgrade breathsync.")
    blocks = found if isinstance(found := values.get("block"), list) else []
    if "blocks" not in values and not (blocks and all(isinstance(block, dict) for block in blocks)):
        raise top.mistake("it has no blocks. Begin each one with the line [[block]], in double brackets.")
    top.only(_TOP)
    if not isinstance(unusual := values.get(_OPT_IN, False), bool):
        raise top.mistake(f"{_OPT_IN} must be true or false, with no quotes.")
    if len(blocks) > MOST_BLOCKS:
        raise top.mistake(f"it has {len(blocks)} blocks, and the limit is {MOST_BLOCKS}. Split it.")
    name = top.text("name") or plain(file_name.rpartition(".")[0] or file_name)
    parsed = tuple(_block(block, f"{file_name}, block {at}", unusual=unusual) for at, block in enumerate(blocks, 1))
    protocol = Protocol(name, parsed, top.text("description"))
    if protocol.duration_s > LONGEST_S:
        longest = max(range(len(blocks)), key=lambda at: protocol.blocks[at].duration_s) + 1
        problem = f"it lasts {protocol.duration_s / 3600:.1f} hours, and the limit is {LONGEST_S // 3600}"
        raise top.mistake(f"{problem}. Check the unit of the duration in block {longest}.")
    return protocol
