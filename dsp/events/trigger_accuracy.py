"""Where triggers really fell, by the settled phases."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.events.settled_phases import EventPhases, event_phases
from breathsync.dsp.present.plan import AIM, AIM_AFTER_BEAT, SKIPPED
from breathsync.dsp.stages.findings import Marker
from breathsync.dsp.stages.view import PipelineView

NEAR_DEG = 45


def is_trigger(marker: Marker) -> bool:
    return AIM in marker.values or AIM_AFTER_BEAT in marker.values


def _median(values: FloatArray) -> float | None:
    return float(np.median(values)) if len(values) else None


@dataclass(frozen=True, kw_only=True)
class TriggerKind:
    """The triggers of one name. The arrays hold only those whose phase is known, oldest first."""

    name: str
    fired: int
    aim_deg: float | None
    """The phase of breathing that all of them aimed at, if there is one."""
    phases_deg: FloatArray
    errors_deg: FloatArray
    """From -180 to 180, and positive if late. Empty if no phase of breathing was aimed at."""
    after_beat_s: FloatArray
    after_beat_errors_s: FloatArray
    """Both are empty if no delay after the beat was aimed at."""

    @property
    def median_error_deg(self) -> float | None:
        """Early and late count alike, as in `median_beat_error_s`."""
        return _median(np.abs(self.errors_deg))

    @property
    def near_share(self) -> float | None:
        """The share within `NEAR_DEG` of the aim."""
        return float(np.mean(np.abs(self.errors_deg) <= NEAR_DEG)) if len(self.errors_deg) else None

    @property
    def median_after_beat_s(self) -> float | None:
        return _median(self.after_beat_s)

    @property
    def median_beat_error_s(self) -> float | None:
        return _median(np.abs(self.after_beat_errors_s))


@dataclass(frozen=True)
class TriggerAccuracy:
    """Each kind of trigger, in order of name, and how many breaths were skipped."""

    kinds: list[TriggerKind]
    skipped: int


def _kind(name: str, triggers: list[Marker], phases: EventPhases) -> TriggerKind:
    times_s = np.array([trigger.time_s for trigger in triggers])
    aims_deg, aims_s = (np.array([own.values.get(aim, np.nan) for own in triggers]) for aim in (AIM, AIM_AFTER_BEAT))
    phases_deg = phases.breathing.phase_deg(times_s)
    errors_deg = (phases_deg - aims_deg + 180) % 360 - 180
    # The beat that was meant is the one nearest to where the trigger supposed it.
    since_s, until_s = ((times_s - aims_s)[:, None] - phases.cardiac.around(times_s - aims_s)).T
    errors_s = np.where(since_s < -until_s, since_s, until_s)
    return TriggerKind(
        name=name,
        fired=len(triggers),
        aim_deg=aims_deg.item(0) if np.ptp(aims_deg) == 0 else None,
        phases_deg=phases_deg[np.isfinite(phases_deg)],
        errors_deg=errors_deg[np.isfinite(errors_deg)],
        after_beat_s=(aims_s + errors_s)[np.isfinite(errors_s)],
        after_beat_errors_s=errors_s[np.isfinite(errors_s)],
    )


def trigger_accuracy(view: PipelineView, markers: Iterable[Marker]) -> TriggerAccuracy:
    """Judge the triggers among these markers. The newest have no phase until their breath has ended."""
    by_name, skipped = defaultdict[str, list[Marker]](list), 0
    for marker in markers:
        if is_trigger(marker):
            by_name[marker.kind].append(marker)
        skipped += marker.kind == SKIPPED
    if not by_name:
        return TriggerAccuracy([], skipped)
    phases = event_phases(view, np.array([trigger.time_s for own in by_name.values() for trigger in own]))
    return TriggerAccuracy([_kind(name, by_name[name], phases) for name in sorted(by_name)], skipped)
