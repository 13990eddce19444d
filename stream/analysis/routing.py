"""Which stream feeds which lane, and how each is doing."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.breathing.breath_lane import BreathLane
from breathsync.dsp.eeg.high_pass import BAND_LOW_HZ
from breathsync.dsp.eeg_bands import held_bands
from breathsync.dsp.engine.pipeline import Pipeline
from breathsync.dsp.kinds import EEG, KINDS, RESP, RR
from breathsync.dsp.stages.lanes import Lane
from breathsync.stream.analysis import signal_notes
from breathsync.stream.analysis.alert_rules import Feed
from breathsync.stream.analysis.notices import Notices
from breathsync.stream.analysis.raw import RawTrace
from breathsync.stream.analysis.snapshot import Link, Source
from breathsync.stream.analysis.stream_losses import StreamLosses
from breathsync.stream.core.events import ClockOffset, Closed, Event, Header, Opened, Samples
from breathsync.stream.core.wording import Wording, at_time
from breathsync.stream.roles.breath_sensor import breath_sensor, lag_warning, other_sensors, with_doubt
from breathsync.stream.roles.choice import reference_columns, stated_delay_s
from breathsync.stream.settings.recorded import RecordedSettings
from breathsync.stream.timing.dejitter import Piece
from breathsync.stream.timing.timeline import Timeline

_IRREGULAR_EEG_HZ = 125  # Taken for a stream that declares no rate.


@dataclass(frozen=True)
class _Route:
    role: str
    columns: list[int]
    lane: Lane

    @cached_property
    def picked(self) -> slice | list[int]:
        """Neighbouring columns need no copy."""
        first, end = self.columns[0], self.columns[0] + len(self.columns)
        return slice(first, end) if self.columns == [*range(first, end)] else self.columns


class Routing:
    """Places the streams' samples in time, and feeds them to a pipeline's lanes."""

    def __init__(self, pipeline: Pipeline, origin: float | None, recorded: RecordedSettings, notices: Notices) -> None:
        self.timeline = Timeline(origin)
        self.streams: dict[int, Opened] = {}
        self.labels: dict[str, list[str]] = {}
        """Of the channels that are used, by their role."""
        self.high_pass_stated = False
        self._pipeline, self._recorded, self._notices = pipeline, recorded, notices
        self._known: dict[object, _Route] = {}
        self._routes: dict[int, list[_Route]] = {}
        self._feeding: dict[str, int] = {}
        self._offsets: dict[int, ClockOffset] = {}
        self._closed: set[int] = set()
        self._losses = StreamLosses(recorded.from_s)
        self._raw = {
            role: RawTrace(*KINDS[role].shown) for role in KINDS if pipeline.has_viewers and KINDS[role].shown[0]
        }

    def take(self, event: Event) -> bool:
        """Take samples, an offset or a closing, and say whether it was for a stream of signals."""
        if isinstance(event, Closed):
            self._closed.add(event.stream)
        elif isinstance(event, ClockOffset):
            self._offsets[event.stream] = event
        return self.timeline.take(event)

    def on_recorders_clock(self, samples: Samples) -> Samples:
        offset = self._offsets.get(samples.stream)
        return replace(samples, stamps=samples.stamps + offset.offset_s) if offset else samples

    def restart(self, pipeline: Pipeline) -> None:
        """Feed a new pipeline from now on."""
        self._pipeline, self.timeline = pipeline, Timeline(self.timeline.origin)
        self.labels, self._known, closed = {}, {}, {*self._closed}
        for opened in [*self.streams.values()]:
            self.open(opened)
        known: list[Event] = [*self._offsets.values(), *map(Closed, closed)]
        for event in known:
            self.take(event)

    def forget_closed(self) -> None:
        """Drop what is known of closed streams, since a device may come and go for months."""
        for stream in self._closed - set(self._feeding.values()) if self._closed else ():
            self._closed.remove(stream)
            for known in (self.streams, self._routes, self._offsets):
                known.pop(stream, None)

    @property
    def raw(self) -> dict[str, FloatArray]:
        """The newest samples of each kind of signal that is shown, as rows of time and value."""
        return {role: trace.rows for role, trace in self._raw.items()}

    @property
    def feeds(self) -> dict[str, Feed]:
        clocks = self.timeline.clocks
        return {
            role: Feed(clock.live, clock.lagging) if (clock := clocks.get(stream)) else Feed(False, False)
            for role, stream in self._feeding.items()
        }

    @property
    def sources(self) -> dict[str, Source]:
        sources = {}
        for role, stream in self._feeding.items():
            clock, name = self.timeline.clocks.get(stream), self.streams[stream].header.name
            link = Link.LOST if clock is None else Link.LIVE if clock.live else Link.SILENT
            sources[role] = Source(name, tuple(self.labels[role]), clock.rate_hz if clock and role != RR else 0.0, link)
        return sources

    def losses(self, now_s: float, *, final: bool = False) -> list[str]:
        """Return a sentence for each stream that was lost."""
        routed = {self.streams[stream].header.identity for stream in self.timeline.clocks}
        closed = {self.streams[stream].header.identity for stream in self._closed if stream in self._routes}
        return [*self._losses.notes(now_s, closed - routed, final=final)]

    def note_timings(self) -> None:
        """Tell each series how late it may be."""
        for stream in self.timeline.clocks:
            for route in self._routes[stream]:
                timing = self.timeline.timing(self.streams[stream], route.role, self._recorded.delays)
                if isinstance(route.lane, BreathLane):
                    timing = with_doubt(timing, route.lane.sensor)
                for series in (*route.lane.series, *route.lane.derived):
                    series.timing = replace(timing, intervals=series.timing.intervals)

    def open(self, opened: Opened) -> None:
        self.streams[opened.stream] = opened
        self._closed.discard(opened.stream)
        routes = []
        for role in KINDS:
            if columns := sorted(index for index, given in opened.roles.items() if given == role):
                returning = (opened.header.identity, role, tuple(columns)) if KINDS[role].many else role
                if returning not in self._known:
                    self._known[returning] = self._add_route(role, opened, columns)
                routes.append(self._known[returning])
                self._feeding[role] = opened.stream
        if routes:
            self._routes[opened.stream] = routes
            delay = stated_delay_s(opened.header, self._recorded.delays) or 0.0
            self.timeline.open(opened.stream, opened.header, opened.roles, delay, exact=opened.exact)

    def _add_route(self, role: str, opened: Opened, columns: list[int]) -> _Route:
        channels, labels = opened.header.channels, self.labels.setdefault(role, [])
        reference = reference_columns(opened.header, opened.roles, self._recorded.reference) if role == EEG else []
        columns = [index for index in columns if [index] != reference]  # A channel less itself would be zero.
        for index in columns:
            label = channels[index].label
            labels.append(f"{label} ({index + 1})" if label in labels else label)
        fed = columns + [index for index in reference if index not in columns]
        setup, before = self._lane_setup(role, opened.header, columns), self._pipeline.heart
        if role == RESP:
            fed += other_sensors(opened)
            setup["witnesses"] = len(fed) - 1
        lane = self._pipeline.add(role, labels[-len(columns) :], [fed.index(index) for index in reference], **setup)
        if before and before is not self._pipeline.heart and len(before.beats.rows):
            noun = KINDS[before.setup.kind].noun
            text = "Until {}, the beats came from the {}. The heart's windows began again there."
            self._notices.warn(Wording(text, at_time(self._pipeline.second), noun))
        return _Route(role, fed, lane)

    def _lane_setup(self, role: str, header: Header, columns: list[int]) -> dict[str, Any]:
        """Return what the lane needs from the header, and warn of what that limits."""
        if role == RESP:
            sensor = breath_sensor(channel := header.channels[columns[0]], self._recorded)
            if sensor.doubt_s:
                self._notices.warn(lag_warning(channel.label, sensor))
            return {"sensor": sensor}
        if role != EEG:
            return {}
        high_passed = (cut_hz := max(header.channels[index].high_pass_hz for index in columns)) > BAND_LOW_HZ
        asked, rate_hz = self._pipeline.settings.eeg_bands, header.rate_hz or _IRREGULAR_EEG_HZ
        bands, problem = held_bands(asked, rate_hz, high_passed=high_passed)
        if problem:
            self._notices.warn(problem)
        if high_passed:
            self.high_pass_stated = True
            self._notices.warn(
                signal_notes.high_pass_warning(f"at {cut_hz:.2g} Hz, its header says", has_bands=bool(bands))
            )
        return {"bands": bands, "rate_hz": rate_hz}

    def deliver(self, pieces: list[tuple[int, Piece]]) -> None:
        for stream, piece in pieces:
            self._losses.take(self.streams[stream].header, piece, of_beats=self._routes[stream][0].role == RR)
            for route in self._routes[stream]:
                values = piece.values if route.role == RR else piece.values[:, route.picked]
                route.lane.feed(times_s := piece.times, values, piece.rate_hz)
                if route.role in self._raw:
                    if isinstance(route.lane, BreathLane):
                        times_s, values = route.lane.sensor.corrected(times_s, values)
                    self._raw[route.role].add(times_s, values[:, 0], after_gap=piece.starts_segment)
            if (own := self.timeline.clocks.get(stream)) and own.shift_s:
                self._notices.warn(
                    f'The stamps of "{self.streams[stream].header.name}" are not on the LSL clock (Unix time, '
                    "perhaps, or a jump). Its samples are placed by their arrival, so its timing is unverified."
                )
        for stream, clock in self.timeline.clocks.items():
            if clock.lagging:
                self._notices.warn(
                    f'The stamps of "{self.streams[stream].header.name}" do not keep up with time, so its samples '
                    "come too late to be analysed. Check its app's time stamps, and the network."
                )
