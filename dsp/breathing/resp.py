"""Breathing, from any of the sensors in `breath_sensors`."""

from breathsync.dsp.breath_sensors import BELT, CO2, SENSORS, sensor_of
from breathsync.dsp.breathing.breath_clearness import breathing_share
from breathsync.dsp.breathing.breath_lane import BreathLane
from breathsync.dsp.settings import SLOW_HZ
from breathsync.dsp.stages.lanes import LaneSetup
from breathsync.dsp.stages.signal_kind import SignalKind


def _lane(setup: LaneSetup) -> BreathLane:
    return BreathLane(setup, setup.sensor or sensor_of("".join(setup.labels)) or BELT)


KIND = SignalKind(
    name="resp",
    title="Breathing",
    words="|".join(sensor.words for sensor in SENSORS.values()),
    not_words="limitation|snor(e|ing)|blood",
    shown=(20, 65),
    lane=_lane,
    gives="breathing",
    is_usual_label=lambda label, unit: sensor_of(label) is not None,
    rank=lambda label: [*SENSORS].index(sensor.name) if (sensor := sensor_of(label)) else None,
    noun="breathing signal",
    adjective="breathing",
    flat_alert="The breathing signal is flat. Check the sensor, and the person.",
    clearness=lambda wave, label: breathing_share(wave, square=sensor_of(label) is CO2),
    judged_hz=SLOW_HZ,
    may_be_a_reading=lambda label: sensor_of(label) is CO2,
    bids_measure="Ventilation",
)
