"""How the pacer is to sound: the config file's [sound] table."""

from enum import StrEnum
from typing import Annotated

from pydantic import Field

from breathsync.dsp.settings import Option
from breathsync.stream.settings.settings_table import Table

PAGE_DEVICE = "page"
"""As a device's name, it leaves the sound to the subject's page."""
_USUAL_VOLUME = 70


class Style(StrEnum):
    """The two sounds that the pacer can make."""

    pulses = "pulses"
    glide = "glide"


class Sound(Table):
    """How the pacer is to sound."""

    style: Annotated[Style, Option("Short pulses, or a tone that glides with the breath.")] = Style.pulses
    volume: Annotated[int, Field(ge=0, le=100), Option("The pacer's volume.", "N")] = _USUAL_VOLUME
    device: Annotated[
        str | None, Option("The sound device, or a part of its name. See `breathsync pace --list-devices`.", "NAME")
    ] = None
    count_in_s: Annotated[int, Field(ge=0, le=10), Option("Ticks before the first cue, one a second.", "S")] = 3

    @property
    def gain(self) -> float:
        """The volume is squared, so that a slider's steps sound about equal. Full volume does not clip."""
        return 0.35 * (self.volume / _USUAL_VOLUME) ** 2
