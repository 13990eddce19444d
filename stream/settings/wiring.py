"""What is known of the sensors, and cannot be read from their streams."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from breathsync.dsp.breath_sensors import LONGEST_LAG_S, SENSORS
from breathsync.dsp.settings import Option
from breathsync.stream.core.limits import LONGEST_DELAY_S
from breathsync.stream.settings.settings_table import Table


def _checked_sensor(name: Any) -> str:
    if (known := re.sub(r"[ _]", "-", str(name).strip().lower()).replace("₂", "2")) not in SENSORS:
        raise ValueError(f"it should be one of {', '.join(SENSORS)}")
    return known


class Wiring(Table):
    """The part of the config file's [signals] table that a recording keeps besides the roles."""

    reference: Annotated[
        str | None, Option("Re-reference the EEG: average, the mean of these channels, or none.", "A,B")
    ] = None
    resp_sensor: Annotated[
        Annotated[str, BeforeValidator(_checked_sensor)] | None,
        Option(f"One of {', '.join(SENSORS)}. By default, the breathing channel's label tells.", "NAME"),
    ] = None
    resp_lag_s: Annotated[
        float | None,
        Field(ge=0, le=LONGEST_LAG_S),
        Option("How far the breathing sensor runs behind the breath, if you know.", "S"),
    ] = None
    flip_belt: Annotated[bool | None, Option("The breathing signal falls on inhaling.")] = None
    delays: Annotated[
        dict[str, Annotated[float, Field(ge=-LONGEST_DELAY_S, le=LONGEST_DELAY_S)]] | None,
        Option("How late each named stream's stamps are, in seconds.", "STREAM=S"),
    ] = None
