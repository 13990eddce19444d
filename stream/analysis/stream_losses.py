"""When each stream gave no samples. The times are those of the samples, and not of when the loss was noticed."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from breathsync.stream.core.events import Header
from breathsync.stream.core.wording import Wording, at_time, joined, lasting
from breathsync.stream.timing.dejitter import Piece

_SHORTEST_S = 2.0
_NOTICED_S = 8.0  # A radio may hold samples back for six.
_MOST_LISTED = 5


@dataclass
class _Device:
    reach_s: float
    shortest_s: float
    first_spans_s: list[tuple[float, float]] = field(default_factory=list)
    count: int = 0
    total_s: float = 0.0


class StreamLosses:
    """Notes the gaps in each device's samples."""

    def __init__(self, start_s: float) -> None:
        self._start_s, self._devices = start_s, dict[tuple[str, str, tuple[str, ...]], _Device]()

    def take(self, header: Header, piece: Piece, *, of_beats: bool) -> None:
        if (device := self._devices.get(header.identity)) is None:
            shortest_s = _NOTICED_S if of_beats else max(_SHORTEST_S, 3 / piece.rate_hz)
            device = self._devices[header.identity] = _Device(piece.times.item(0), shortest_s)
        lost_s = max(device.reach_s, self._start_s), piece.times.item(0)
        if lost_s[1] - lost_s[0] >= device.shortest_s:
            if device.count < _MOST_LISTED:
                device.first_spans_s.append(lost_s)
            device.count, device.total_s = device.count + 1, device.total_s + lost_s[1] - lost_s[0]
        device.reach_s = piece.times.item(-1) + 1 / piece.rate_hz

    def notes(self, now_s: float, closed: set[tuple[str, str, tuple[str, ...]]], *, final: bool) -> Iterator[str]:
        """Yield a sentence for each stream that was ever lost. The `closed` are known to be gone.

        A loss that goes on has no total until it is `final`, since its sentence would be news every second.
        """
        for identity, device in self._devices.items():
            parts = [Wording("from {} to {}", at_time(a, unit=""), at_time(b)) for a, b in device.first_spans_s]
            if device.count > len(parts):
                parts.append(Wording("{} more times", device.count - len(parts)))
            total_s, has_total = device.total_s, True
            if identity in closed or now_s - device.reach_s >= max(_NOTICED_S, device.shortest_s):
                parts.append(Wording("from {} on", at_time(device.reach_s)))
                total_s, has_total = total_s + max(now_s - device.reach_s, 0), final
            if parts:
                total = Wording(" That is {} in all.", lasting(total_s)) if has_total and len(parts) > 1 else ""
                yield Wording('The stream "{}" was lost {}.{}', identity[0], joined(", and ", parts), total)
