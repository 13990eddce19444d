"""How one recording is read, and which stretch of it is analysed. A config file holds none of this."""

from typing import Annotated, Any

from pydantic import Field

from breathsync.dsp.settings import Option
from breathsync.stream.settings.settings_table import Table


class FileSettings(Table):
    """Those of type `Any` take several forms, and are checked where they are used."""

    rate_hz: Annotated[Any, Option("The sampling rate of signals that have no times.", "HZ", typed=float)] = None
    encoding: Annotated[Any, Option("Of text that is not Unicode or Western European, as in cp1251.", "NAME")] = None
    protocol: Annotated[
        Any,
        Option("What paced a recording that holds no cues: a TOML file, or see `breathsync protocols`.", "NAME|FILE"),
    ] = None
    protocol_start_s: Annotated[
        Any,
        Option("When that began, which may be negative. By default it is found from the breathing.", "S", typed=float),
    ] = None
    from_s: Annotated[
        float | None, Field(ge=0), Option("Begin so many seconds into the recording. Times still count from 0.", "S")
    ] = None
    to_s: Annotated[float | None, Field(ge=0), Option("End so many seconds into the recording.", "S")] = None
    conditions: Annotated[Any, Option("Markers or annotations, each of which becomes a block.", "A,B")] = None
    events: Annotated[
        Any, Option("A table of events: onset in seconds, trial_type, and values such as a reaction time.", "FILE")
    ] = None
    hypnogram: Annotated[
        Any, Option("Sleep stages: EDF+, a list of 30 s epochs, or none. By default, any beside the recording.", "FILE")
    ] = None
    edits: Annotated[
        Any, Option("A file of edits, a folder of them, or none. By default, the file beside the recording.", "FILE")
    ] = None
