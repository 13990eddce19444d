"""Which sensor a breathing channel comes from, and how its samples are put upright and on time."""

from dataclasses import replace

from breathsync.dsp.breath_sensors import AIRFLOW, BELT, SENSORS, BreathSensor, sensor_of
from breathsync.dsp.direction.granger import Timing
from breathsync.dsp.kinds import MORE_RESP, RESP
from breathsync.dsp.labels import has_word
from breathsync.stream.core.errors import setting
from breathsync.stream.core.events import Channel, Opened
from breathsync.stream.core.wording import Wording
from breathsync.stream.roles.guess import guess_role
from breathsync.stream.settings.recorded import RecordedSettings

_ON_THE_BODY = r"belt|rb|rip|pzt|thor.*|chest|abd.*|effort|force|impedance"


def breath_sensor(channel: Channel, settings: RecordedSettings) -> BreathSensor:
    """Go by the channel's label, transducer or type, and by what the recording's settings state."""
    described = f"{channel.label} {channel.transducer}".strip()
    labelled = sensor_of(described, channel.unit) or sensor_of(channel.kind, channel.unit) or BELT
    if labelled is BELT and not has_word(_ON_THE_BODY, f"{described} {channel.kind}"):
        labelled = replace(AIRFLOW if settings.looks_like_airflow else BELT, guessed=True)
    sensor = SENSORS[settings.resp_sensor] if settings.resp_sensor else labelled
    if settings.flip_belt is not None:
        sensor = replace(sensor, falls=settings.flip_belt)
    if settings.resp_lag_s is not None:
        sensor = replace(sensor, lag_s=settings.resp_lag_s, doubt_s=0.0, lag_stated=True)
    return sensor


def other_sensors(opened: Opened) -> list[int]:
    """Return the stream's breathing channels, other than the chosen one."""
    columns = range(len(opened.header.channels))
    return [
        at for at in columns if opened.roles.get(at, MORE_RESP) == MORE_RESP and guess_role(opened.header, at) == RESP
    ]


def with_doubt(timing: Timing, sensor: BreathSensor) -> Timing:
    """A sensor's unknown lag is its own, even beside signals that share its clock."""
    if sensor.lag_stated:
        return replace(timing, late_s=0.0)
    return Timing((timing.clock, sensor.name), timing.late_s + sensor.doubt_s) if sensor.doubt_s else timing


def lag_warning(label: str, sensor: BreathSensor) -> str:
    taken = (
        f'"{label}" is taken as {sensor.title}, which {"falls" if sensor.falls else "rises"} on inhaling. A lag '
        f"of {sensor.lag_s:g} s is assumed, and the true one may be up to {sensor.lag_s + sensor.doubt_s:g} s. That "
        "would shift every onset and phase, and can hide a direction; γ stays right."
    )
    return Wording("{} If you know its lag, state it with {}.", taken, setting("resp_lag_s"))


def airflow_warning(label: str) -> str:
    taken = f'"{label}" rests midway between its peaks, as airflow does, so it is taken as airflow.'
    return Wording("{} If it is a belt, say so with {}.", taken, setting("resp_sensor", "belt"))
