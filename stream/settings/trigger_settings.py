"""Which triggers a live session fires: the config file's [triggers] table."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from breathsync.dsp.present.plan import LONGEST_LEAD_S, Aim, TriggerPlan, parse_delays, parse_phases
from breathsync.dsp.settings import Option
from breathsync.stream.settings.settings_table import Table

_PHASE = Option(
    "Fire a trigger at this phase of each breath: 0 is inhale onset, and 180 exhale onset. `random` is a control. "
    "Several, as in 90,270,random, come in shuffled turns.",
    "DEGREES",
    typed=str,
)
_DELAY = Option("Fire so long after an R peak, or `random`. With a phase too, the beat nearest to it.", "S", typed=str)


class TriggerSettings(Table):
    """With neither a phase nor a delay, there are no triggers."""

    trigger: Annotated[tuple[Aim, ...], BeforeValidator(parse_phases), _PHASE] = ()
    trigger_after_beat_s: Annotated[tuple[Aim, ...], BeforeValidator(parse_delays), _DELAY] = ()
    trigger_interval_s: Annotated[float, Field(ge=0, le=3600), Option("The least time between triggers.", "S")] = 0.0
    trigger_lead_s: Annotated[
        float, Field(ge=0, le=LONGEST_LEAD_S), Option("Fire so much earlier, for the stimulus's own delay.", "S")
    ] = 0.0
    trigger_click: Annotated[bool, Option("Play a click at each trigger, on the pacer's sound device.")] = False

    @property
    def plan(self) -> TriggerPlan | None:
        if not (self.trigger or self.trigger_after_beat_s):
            return None
        return TriggerPlan(
            phases_deg=self.trigger,
            after_beat_s=self.trigger_after_beat_s,
            least_interval_s=self.trigger_interval_s,
            lead_s=self.trigger_lead_s,
        )
