"""The kinds of breathing sensor: what each measures, which way up it is, and how late."""

import re
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from breathsync.dsp.labels import BITALINO, has_word

if TYPE_CHECKING:
    from breathsync.dsp.arrays import FloatArray

LONGEST_LAG_S = 10


@dataclass(frozen=True, kw_only=True)
class BreathSensor:
    """A way of measuring breathing, and how its signal is corrected."""

    name: str
    title: str
    words: str
    """A regular expression for a word of its label."""
    flow: bool = True
    """Whether the wave is highest while air flows in. A belt's is highest when the lungs are full."""
    falls: bool = False
    """Whether it falls on inhaling, so that it must be turned over."""
    lag_s: float = 0.0
    """The least by which it runs behind the breath. This is taken off."""
    doubt_s: float = 0.0
    """How much later than that it may be."""
    lag_stated: bool = False
    """Whether the user has given `lag_s`. It then covers the stream's delay too."""
    has_depth: bool = False
    """Whether its size is in proportion to the breath's."""
    guessed: bool = False
    """Whether nothing says that it is a belt, so that its samples may show it to be airflow."""

    def corrected(self, times_s: "FloatArray", values: "FloatArray") -> tuple["FloatArray", "FloatArray"]:
        """Return its samples on time, and rising on inhaling."""
        if self.lag_s:
            # Rounded, or a sample that is due on a whole second could come just too late for it.
            times_s = (times_s - self.lag_s).round(7)
        return times_s, -values.astype(float) if self.falls else values


BELT = BreathSensor(
    name="belt",
    title="a belt",
    words=rf"(resp|pzt){BITALINO}|respira(tion|tory|toire|cion|cao|zione)|rsp|rb|rip|breath(ing)?|belt|thor(ax|acic)?|"
    "chest|thoracique|abdo?(men|minal)?|atmung|atem|ademhaling|andning|oddech|дыхание|呼吸|호흡",
    flow=False,
    has_depth=True,
)
AIRFLOW = BreathSensor(
    name="airflow", title="airflow", words=r"(air)?flow|(oro)?nasal|flujo|fluxo|flusso|(atem)?fluss", has_depth=True
)
# Sleep recorders show inhaling upward for both of these.
NASAL_PRESSURE = BreathSensor(name="nasal-pressure", title="nasal pressure", words=r"cannula|ptaf|nasalpressure")
THERMISTOR = BreathSensor(
    name="thermistor", title="a thermistor", words=r"therm(istors?|o|ocouples?)?", lag_s=0.3, doubt_s=0.7
)
# A sensor at the mouth answers at once. One behind a sampling tube is 0.6 to 5 s late (Breen et al. 1994).
CO2 = BreathSensor(name="co2", title="CO₂", words=r"capno(gra(m|ph|phy))?", falls=True, lag_s=0.2, doubt_s=4.8)
SENSORS = {sensor.name: sensor for sensor in (BELT, AIRFLOW, NASAL_PRESSURE, THERMISTOR, CO2)}
"""The best first: the least lag, and the truest depth."""

_CO2 = re.compile(r"(?i)(?<![a-z])(et|p|aw)?co[2₂]")
_NOT_A_WAVE = re.compile(r"(?i)(?<![a-z])(tc|ptc|transcut\w*|fi|insp\w*|min|max|room|ambient)(?![a-z])")


def sensor_of(label: str, unit: str = "") -> BreathSensor | None:
    """Return the sensor that a channel's label names, if it names one."""
    if _CO2.search(label):
        return None if _NOT_A_WAVE.search(label) else CO2
    found = next((sensor for sensor in reversed(SENSORS.values()) if has_word(sensor.words, label)), None)
    if found and (has_word("temp(erature)?", label) or re.fullmatch(r"(?i)(°|deg ?)[cf]|celsius", unit)):
        return replace(THERMISTOR, falls=True) if found.flow else found  # Inhaled air is the cooler.
    return NASAL_PRESSURE if found and found.flow and has_word("press?(ure)?", label) else found
