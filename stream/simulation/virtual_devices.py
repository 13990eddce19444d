"""The virtual subject, wired to virtual devices."""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import asdict

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.kinds import EEG, KINDS, RESP
from breathsync.dsp.models.sensors import MoreSensors
from breathsync.dsp.models.subject import MONTAGE, STEP_HZ, Subject, VirtualSubject
from breathsync.stream.core.events import Channel, Event, Header, Notice, Opened, Tick
from breathsync.stream.core.wording import Harm, Wording
from breathsync.stream.pacer.cues import CUE_STREAM, to_samples
from breathsync.stream.pacer.pacer import Pacer
from breathsync.stream.pacer.protocol import Protocol
from breathsync.stream.recording.recording import Recording
from breathsync.stream.settings.recorded import RecordedSettings
from breathsync.stream.simulation.simulated_link import SimulatedLink

SIMULATED = Wording("The subject is simulated.", harm=Harm.NONE)

USUAL_SENSORS = "ecg", "belt", "eeg"
# Of the breathing sensors, the best comes first.
_SENSORS: dict[str, tuple[Channel, Callable[[MoreSensors, FloatArray], FloatArray]]] = {
    "ecg": (Channel("ECG", "ECG", "mV"), lambda more, times_s: more.subject.ecg_mv(times_s)),
    "belt": (Channel("Belt", "Respiration"), lambda more, times_s: more.subject.belt(times_s)),
    **{name: (Channel(*kind.simulated[:3]), kind.simulated[3]) for name, kind in KINDS.items() if kind.simulated},
    "nasal-pressure": (Channel("Nasal pressure", "Respiration", "cmH2O"), MoreSensors.nasal_pressure),
    "thermistor": (Channel("Thermistor", "Respiration"), MoreSensors.thermistor),
    "co2": (Channel("CO2", "Respiration", "mmHg"), MoreSensors.co2_mmhg),
}
SENSORS = (*_SENSORS, "eeg")
_COUNTER = Channel("Counter", "Misc")
_COUNTER_WRAPS = 2**24  # Single precision counts exactly up to here.
_HIGH_PASS_HZ = 0.5


def _streams(sensors: Collection[str], amplifier_hz: int | None, *, high_passed: bool) -> list[Opened]:
    eeg = [
        Channel(label, "EEG", "microvolts", _HIGH_PASS_HZ if high_passed else 0.0)
        for label in MONTAGE
        if "eeg" in sensors
    ]
    own = {name: channel for name, (channel, _) in _SENSORS.items() if name in sensors}
    roles = dict.fromkeys(eeg, EEG) | {channel: name for name, channel in own.items() if name in KINDS}
    roles |= dict.fromkeys([channel for name, channel in own.items() if name not in KINDS][:1], RESP)
    devices = [
        ("ECG", "ECG", 500, [own[name] for name in own if name == "ecg"]),
        ("belt", "Respiration", 50, [own[name] for name in own if name == "belt"]),
        ("EEG", "EEG", 250, eeg),
        ("monitor", "Misc", 125, [own[name] for name in own if name not in USUAL_SENSORS]),
    ]
    if amplifier_hz:
        devices = [("amplifier", "EEG", amplifier_hz, [*eeg, *own.values(), _COUNTER])]
    return [
        Opened(
            number,
            Header(
                name=f"Simulated {name}", kind=kind, rate_hz=rate_hz, channels=(*channels,), sample_format="float32"
            ),
            {at: roles[channel] for at, channel in enumerate(channels) if channel in roles},
        )
        for number, (name, kind, rate_hz, channels) in enumerate(devices, 1)
        if channels
    ]


def truth_settings(truth: Subject) -> RecordedSettings:
    """Return the truth as a recording's settings hold it. Faults are listed only if there are any."""
    return RecordedSettings(
        simulated_subject={name: value for name, value in asdict(truth).items() if name != "faults" or value}
    )


class Simulation(Recording):
    """The subject follows `protocol` from the start, or a pacer elsewhere whose phase `follow` gives."""

    def __init__(
        self,
        truth: Subject,
        duration_s: float,
        *,
        protocol: Protocol | None = None,
        follow: Callable[[FloatArray], FloatArray] | None = None,
        amplifier_hz: int | None = None,
        head_start_s: float = 0.0,
        sensors: Collection[str] = USUAL_SENSORS,
        high_passed: bool = False,
    ) -> None:
        """The first `head_start_s` come in steps of a whole second, which are quicker to send."""
        self.name, self.duration_s = "simulation", duration_s
        self.settings = truth_settings(truth)
        self._truth, self._protocol, self._head_start_s = truth, protocol, head_start_s
        self._follow = follow or (protocol.phase if protocol else lambda times_s: np.full_like(times_s, np.nan))
        self._signals = streams = _streams(sensors, amplifier_hz, high_passed=high_passed)
        self.streams = {opened.stream: opened for opened in [*streams, *([CUE_STREAM] if protocol else [])]}

    def events(self, step_s: float = 0.2) -> Iterator[Event]:
        yield Notice(SIMULATED)
        yield from self.streams.values()
        more = MoreSensors(subject := VirtualSubject(self._truth))
        links = [SimulatedLink(opened, subject.faults, self._truth.seed) for opened in self._signals]
        pacer = Pacer(self._protocol, 0.0) if self._protocol else None
        while (second := subject.second) < self.duration_s:
            steps = max(round(1 / step_s), 1) if second >= self._head_start_s else 1
            subject.live_a_second(self._follow(second + np.arange(STEP_HZ + 1) / STEP_HZ))
            more.follow()
            for link, opened in zip(links, self._signals, strict=True):
                link.send(*self._sample(more, second, opened))
            edges_s = np.minimum(second + np.arange(steps + 1) / steps, self.duration_s)
            for step in range(math.ceil(steps * (edges_s[-1] - second) - 1e-9)):
                for link in links:
                    if len((samples := link.receive(edges_s[step + 1])).stamps):
                        yield samples
                if pacer and (cues := pacer.poll(float(edges_s[step + 1]))):
                    yield to_samples(cues)
                yield Tick(float(edges_s[step + 1]))

    @staticmethod
    def _sample(more: MoreSensors, second: int, opened: Opened) -> tuple[FloatArray, FloatArray]:
        rate_hz, channels = round(opened.header.rate_hz), opened.header.channels
        index = second * rate_hz + np.arange(rate_hz)
        times_s = index / rate_hz
        eeg = (
            [more.subject.eeg_uv(times_s, high_passed=bool(channels[0].high_pass_hz))]
            if channels[0].kind == "EEG"
            else []
        )
        others = [read(more, times_s) for channel, read in _SENSORS.values() if channel in channels]
        counter = [(index % _COUNTER_WRAPS).astype(float)] if _COUNTER in channels else []
        return times_s, np.column_stack([*eeg, *others, *counter])
