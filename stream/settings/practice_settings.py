"""How breathing practice is set up, and what a recording keeps of it."""

from typing import TYPE_CHECKING, Annotated

from pydantic import ConfigDict, Field

from breathsync.stream.settings.settings_table import Table

if TYPE_CHECKING:
    from breathsync.dsp.paced.sham import Sham

PRACTICE = "practice"
"""The name of the protocol and of its block, in every arm and at any rate."""


class PracticeSettings(Table):
    """What is the same for every subject."""

    minutes: Annotated[float, Field(ge=0.25, le=110)] = 10.0
    inhale_share: Annotated[float, Field(ge=0.2, le=0.8)] = 0.5
    hide_arm: bool = True


class PracticeRun(Table):
    """What one run of practice was."""

    model_config = ConfigDict(extra="ignore")

    rate_per_min: Annotated[float, Field(ge=1, le=60)]
    own_per_min: float | None = None
    """The subject's own rate, if one was found or set. A control arm may be paced at another."""
    arm: str | None = None
    sham_seeds: tuple[Annotated[int, Field(ge=0)], Annotated[int, Field(ge=0)]] | None = None
    """None unless the feedback was sham."""

    @property
    def sham(self) -> "Sham | None":
        from breathsync.dsp.paced.sham import Sham  # The command line loads the settings, and must not wait for dsp.

        return Sham(*self.sham_seeds, 60 / self.rate_per_min) if self.sham_seeds else None
