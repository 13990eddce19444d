"""One LSL stream, read with its raw stamps. No call here waits for ever."""

import contextlib
import math
from dataclasses import replace
from typing import Any

import numpy as np

from breathsync.stream.core.events import ClockOffset, Event, Header, Samples, plain
from breathsync.stream.core.header_xml import parse_header
from breathsync.stream.core.limits import check_signal
from breathsync.stream.lsl.library import lsl_errors, pylsl

_TIMEOUT_S = 2.0
_BUFFER_S, _BUFFER_VALUES = 360, 2**26
_OFFSET_EVERY_S = 5.0
_MOST_VALUES = 2**18


class Inlet:
    """A connection to one LSL stream."""

    def __init__(self, info: Any) -> None:
        """Fetch the header. Raise one of `lsl_errors()`, ValueError or InputError if the stream does not give one."""
        check_signal(f'The stream "{plain(info.name())}"', info.channel_count(), info.nominal_srate())
        buffer_s = min(_BUFFER_S, max(int(_BUFFER_VALUES / (info.channel_count() * info.nominal_srate() or 1)), 4))
        # Recovery would hide a dead source, and might attach to another device with the same source id.
        self._inlet = pylsl.StreamInlet(info, max_buflen=buffer_s, recover=False, as_numpy=True)
        self.header: Header = parse_header(self._inlet.info(_TIMEOUT_S).as_xml())[0]
        if info.channel_format() == pylsl.cf_int64:
            self._pull_as_doubles()
        self.lost = False
        self.clock_verified = False
        self.subscribed_at = self.heard_at = -math.inf
        self._offset_due = -math.inf

    def subscribe(self) -> None:
        with contextlib.suppress(pylsl.util.TimeoutError):
            self._inlet.time_correction(_TIMEOUT_S)
        self._inlet.open_stream(_TIMEOUT_S)
        self.subscribed_at = pylsl.local_clock()

    @property
    def delivering(self) -> bool:
        return self._inlet.samples_available() > 0

    def renew_offset(self) -> None:
        self._offset_due = -math.inf

    def pull(self, stream: int, now: float) -> list[Event]:
        """Return all that has arrived, and a clock offset every few seconds."""
        events: list[Event] = []
        most = min(max(_MOST_VALUES // len(self.header.channels), 1), 4096)
        try:
            if now >= self._offset_due:
                with contextlib.suppress(pylsl.util.TimeoutError):
                    offset_s = self._inlet.time_correction(0.0)
                    events.append(ClockOffset(stream, now - offset_s, offset_s))
                    self._offset_due, self.clock_verified = now + _OFFSET_EVERY_S, True
            while True:
                values, stamps = self._inlet.pull_chunk(0.0, most)
                if len(stamps):
                    self.heard_at = now
                    events.append(Samples(stream, stamps.copy(), self._own_copy(values)))
                if len(stamps) < most:
                    break
        except lsl_errors():
            self.lost = True
        return events

    def _pull_as_doubles(self) -> None:
        """pylsl cannot pull int64 on Windows. liblsl converts on request, which is exact up to 2⁵³."""
        inlet, tables, double = self._inlet, pylsl.lib, pylsl.cf_double64
        inlet.do_pull_chunk, inlet.value_type = tables.fmt2pull_chunk[double], tables.fmt2type[double]
        inlet.np_dtype = np.float64
        self.header = replace(
            self.header, sample_format="double64", xml=self.header.xml.replace(">int64<", ">double64<")
        )

    def _own_copy(self, values: np.ndarray) -> np.ndarray:
        if self.header.is_text:
            return np.array([[cell.decode(errors="replace") for cell in row] for row in values], dtype=object)
        return values.copy()
