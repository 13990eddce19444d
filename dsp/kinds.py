"""The kinds of signal. A new one is a module that defines `KIND`, in a room of its own, and a line in `KINDS`."""

from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from breathsync.dsp.stages.signal_kind import SignalKind

ECG, RESP, EEG, RR = "ecg", "resp", "eeg", "rr"
MORE_RESP, BEATS, SPO2 = "more_resp", "beats", "spo2"


class KindRegistry(Mapping[str, "SignalKind"]):
    """Kinds by name. A kind's module needs numba, so it is imported on first use, and `--help` does not wait."""

    def __init__(self, **kinds: tuple[str, str]) -> None:
        """Each is given as its room, which has a module of its name, and the help of its option."""
        self.option_help = {name: text for name, (_, text) in kinds.items()}
        self._rooms = {name: room for name, (room, _) in kinds.items()}
        self._loaded: dict[str, SignalKind] = {}

    def add(self, kind: "SignalKind") -> None:
        self._loaded[kind.name], self.option_help[kind.name] = kind, kind.title

    def rivals(self, name: str) -> list[str]:
        """Return this kind and the others that give the same, such as beats. A session uses one of them."""
        gives = self[name].gives
        return [other for other in self if other == name or (gives and self[other].gives == gives)]

    @property
    def standing_by(self) -> list[str]:
        """The kinds that have beats of their own, which are used where no other signal gives any."""
        return [name for name in self if self[name].stands_by]

    @property
    def beat_values(self) -> dict[str, "SignalKind"]:
        """The channels that have a value for each beat, other than its interval, with the kind that gives each."""
        return {channel: kind for kind in self.values() for channel in kind.beat_values}

    def __getitem__(self, name: str) -> "SignalKind":
        if name not in self._loaded and name in self:
            self._loaded[name] = import_module(f"breathsync.dsp.{self._rooms[name]}.{name}").KIND
        return self._loaded[name]

    def __contains__(self, name: object) -> bool:
        return name in self.option_help

    def __iter__(self) -> Iterator[str]:
        return iter(self.option_help)

    def __len__(self) -> int:
        return len(self.option_help)


KINDS = KindRegistry(
    ecg=("heart", "The ECG"),
    resp=("breathing", "The belt, airflow, thermistor or CO₂ (derived takes it from the ECG)"),
    eeg=("eeg", "The EEG channels, as in O1,O2"),
    rr=("heart", "RR intervals, in place of an ECG"),
    pulse=("pulse", "The pulse wave (PPG), which gives the beats if there is no ECG"),
    pressure=("pulse", "Arterial pressure"),
    spo2=("oxygen", "Oxygen saturation"),
    more_resp=("breathing", "More belts and airflow, for apnoeas. By default those that are recorded with breathing"),
)
