"""The breathing sensors that are recorded beside the chosen one. They serve only to find apnoeas and hypopnoeas."""

from breathsync.dsp.stages.lanes import WaveLane
from breathsync.dsp.stages.signal_kind import SignalKind
from breathsync.dsp.stages.signal_pair import Pair


class MoreBreathingLane(WaveLane):
    """Slow waves that are compared with nothing."""

    @property
    def pairs(self) -> list[Pair]:
        return []


KIND = SignalKind(
    name="more_resp",
    title="More breathing",
    many=True,
    lane=MoreBreathingLane,
    noun="further breathing sensor",
    adjective="further breathing",
    methods="Channels {} served to find apnoeas and hypopnoeas.",
    bids_measure="Ventilation",
)
