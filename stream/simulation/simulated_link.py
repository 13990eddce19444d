"""The way from a virtual device to the recorder, on which samples may be lost, filled in or delayed."""

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.kinds import ECG
from breathsync.dsp.models.artefacts import PACKET_S, during, radio_delays_s, with_filled_dropouts
from breathsync.dsp.models.faults import FaultPlan, SimulatedFault
from breathsync.stream.core.events import Opened, Samples


class SimulatedLink:
    """Carries one virtual device's samples, with the planned faults."""

    def __init__(self, opened: Opened, faults: FaultPlan, seed: int) -> None:
        self._stream, self._faults, self._seed = opened.stream, faults, seed
        self._by_radio = SimulatedFault.WANDERING_DELAY in faults and ECG in opened.roles.values()
        self._last_row: FloatArray | None = None
        self._stamps = self._arrivals_s = np.empty(0)
        self._values = np.empty((0, len(opened.header.channels)), dtype=np.float32)

    def send(self, times_s: FloatArray, values: FloatArray) -> None:
        """Take the device's next samples, with a row for each of `times_s`."""
        faults, span_s = self._faults, (times_s[0], times_s[-1])
        filled = faults.episodes(SimulatedFault.FILLED_DROPOUTS, *span_s, stream=self._stream)
        values = with_filled_dropouts(times_s, values, filled, before=self._last_row)
        self._last_row = values[-1]
        lost = during(
            times_s,
            faults.episodes(SimulatedFault.DROPOUTS, *span_s, stream=self._stream)
            + faults.episodes(SimulatedFault.LONG_GAP, *span_s),
        )
        stamps = arrivals_s = times_s
        if self._by_radio:
            # A radio loses whole packets, and its bridge counts a packet's stamps back from its arrival.
            packets, delays_s = times_s // PACKET_S, radio_delays_s(times_s, seed=self._seed)
            lost = np.isin(packets, packets[lost])
            stamps, arrivals_s = times_s + delays_s, (packets + 1) * PACKET_S + delays_s
        self._stamps = np.append(self._stamps, stamps[~lost])
        self._arrivals_s = np.maximum.accumulate(np.append(self._arrivals_s, arrivals_s[~lost]))
        self._values = np.concatenate((self._values, values[~lost]), dtype=np.float32)

    def receive(self, before_s: float) -> Samples:
        """Return the samples that have arrived since the last call."""
        count = self._arrivals_s.searchsorted(before_s - 1e-9)
        arrived = Samples(self._stream, self._stamps[:count], self._values[:count])
        self._stamps, self._values = self._stamps[count:], self._values[count:]
        self._arrivals_s = self._arrivals_s[count:]
        return arrived
