"""A live session that a script runs."""

import math
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, Self

import numpy as np

from breathsync.dsp.kinds import KINDS
from breathsync.dsp.models.subject import Subject
from breathsync.dsp.present.follower import Present
from breathsync.dsp.present.plan import Trigger, TriggerPlan, parse_delays, parse_phases, parsed
from breathsync.dsp.stages.measure import MeasureType
from breathsync.stream.analysis.current import withdrawn
from breathsync.stream.analysis.warm_up import warm_up
from breathsync.stream.core.errors import InputError, UnsavedError, plain
from breathsync.stream.core.supervision import failures
from breathsync.stream.files.folder import choose_folder
from breathsync.stream.lsl.library import configure, pylsl
from breathsync.stream.outputs.lsl_outlets import Outlets
from breathsync.stream.outputs.tables import Tables
from breathsync.stream.pacer.catalogue import find_protocol
from breathsync.stream.pacer.pacer_control import Pacing
from breathsync.stream.pacer.protocol import ramp
from breathsync.stream.session.live_session import LiveSession
from breathsync.stream.settings.config import AnalysisTable
from breathsync.stream.settings.trigger_settings import TriggerSettings
from breathsync.stream.settings.wiring import Wiring
from breathsync.stream.simulation.rehearsal import Rehearsal
from breathsync.tools.api.extending import with_measures
from breathsync.tools.api.keywords import FilePath, check_keywords, check_positive, configured, with_keywords
from breathsync.tools.api.live_updates import Update, Updates
from breathsync.tools.api.results import Results

_SETTINGS = (
    *("volume", "device", "lsl_out", "stop_when_sure"),
    *(name for table in (Wiring, AnalysisTable, TriggerSettings) for name in table.options()),
)
Aims = float | str | Sequence[float | str]


class Live:
    """A session that is running, as `live` returns it. It ends with its `with` block, `stop()` or the script.

    Loop over it to wait for each second's `Update`. In a loop that draws frames, use `poll`, `latest`, `phase` and
    `poll_trigger`, which never wait. Recording and analysis run in threads of their own, whatever the script does.

    Attributes
    ----------
    folder : Where the recording and the tables go.
    url : The dashboard's address, if there is one.

    Examples
    --------
    See `live`.
    """

    url: str | None = None

    def __init__(self, session: LiveSession, tables: Tables, updates: Updates, stack: ExitStack, wait_s: float) -> None:
        self.folder = session.path.parent
        self._session, self._tables, self._updates, self._stack = session, tables, updates, stack
        pool = ThreadPoolExecutor(1, "session")
        self._running = pool.submit(session.run, wait_s)
        pool.shutdown(wait=False)
        # A script may forget to stop. Python waits for every thread before `atexit`, so only this hook is early enough.
        threading._register_atexit(partial(_end, session.stopping, self._running))  # type: ignore[attr-defined]
        self._results: Results | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def __iter__(self) -> Iterator[Update]:
        """Yield each update once, until the session ends."""
        while True:
            ended = self._running.done()
            self._updates.arrived.clear()
            while self._updates.unread:
                yield self._updates.unread.popleft()
            self._check()
            if ended:
                return
            self._updates.arrived.wait(0.1)

    def poll(self) -> list[Update]:
        """Return the updates that have not been read yet, without waiting. The last ten minutes are kept."""
        self._check()
        return [self._updates.unread.popleft() for _ in range(len(self._updates.unread))]

    @property
    def latest(self) -> Update | None:
        """The newest update. It is None before the first, and whenever the analysis is too far behind to be current."""
        self._check()
        return None if withdrawn(self._session.snapshot()) else self._updates.newest

    @property
    def warnings(self) -> list[str]:
        """What the dashboard would warn of, such as a lost stream or a pacer with no sound."""
        snapshot = self._session.snapshot()
        return [*snapshot.warnings, *snapshot.notes, *failures().values()]

    @property
    def results(self) -> Results:
        """The `Results` of the whole session, once it has ended. `results.save()` adds the report to `folder`."""
        if not self._running.done():
            raise InputError("The session is still running. Leave its `with` block, or call stop(), first.")
        self._running.result()
        if self._tables.error:
            raise UnsavedError(self._tables.error, self._session.path)
        self._results = self._results or Results(self._tables)
        return self._results

    def note(self, text: str) -> None:
        """Mark this moment in the recording and in `markers.csv`."""
        self._session.obey({"note": str(text)})

    def mark(self, text: str, value: float | None = None, *, lsl_time: float | None = None) -> None:
        """Record an event, such as a stimulus or a response. The report shows the phases of each `text`'s events.

        Parameters
        ----------
        value : A number for this event, such as its reaction time. The report tests whether it depends on the phase.
        lsl_time : When it happened, by `pylsl.local_clock()`. By default now.
        """
        now = pylsl.local_clock()
        if self._session.stopping.is_set():
            raise InputError(f'The session has ended, so "{text}" was not recorded.')
        if not (value is None or isinstance(value, Real)):
            raise InputError(f"`value` is {value!r:.40}, but it should be a number.")
        if lsl_time is not None and not self._session.receiver.started_at <= lsl_time <= now + 10:
            raise InputError(f"`lsl_time` is {lsl_time}, which is outside the session. Use pylsl.local_clock().")
        self._session.short_path.mark(lsl_time or now, plain(str(text)), None if value is None else float(value))

    @property
    def phase(self) -> Present:
        """The phases of breathing and of the heart at this instant. Breathing's needs about five breaths."""
        self._check()
        return self._session.short_path.follower.at(pylsl.local_clock())

    def start_triggers(
        self,
        phase_deg: Aims | None = None,
        *,
        after_beat_s: Aims | None = None,
        least_interval_s: float = 0.0,
        lead_s: float = 0.0,
    ) -> None:
        """Fire triggers from now on, in place of any earlier ones. Take them with `poll_trigger` or `wait_for_trigger`.

        Each goes into the recording. A breath whose phase is unsure is skipped.

        Parameters
        ----------
        phase_deg : 0 is inhale onset, and 180 exhale onset. "random" is a control. A list comes in shuffled turns.
        after_beat_s : A delay after the R peak, "random" or a list. With a phase too, it takes the beat nearest to it.
        least_interval_s : The least time between two triggers.
        lead_s : Fire so much earlier, for a stimulus that takes this long to reach the person.
        """
        try:
            aims = parsed("phase_deg", phase_deg, parse_phases), parsed("after_beat_s", after_beat_s, parse_delays)
            plan = TriggerPlan(
                phases_deg=aims[0], after_beat_s=aims[1], least_interval_s=least_interval_s, lead_s=lead_s
            )
        except ValueError as error:
            raise InputError(str(error)) from None
        self._session.set_triggers(plan)
        self._updates.fresh_trigger()

    def stop_triggers(self) -> None:
        """Stop firing triggers. The recording goes on."""
        self._session.set_triggers(None)

    def poll_trigger(self) -> Trigger | None:
        """Return the trigger that has just fired, if one has, without waiting. Call it once a frame.

        One that is over 0.1 s old is dropped, since its phase has passed. It stays in the recording.
        """
        self._check()
        return self._updates.fresh_trigger()

    def wait_for_trigger(self, timeout_s: float = 60.0) -> Trigger | None:
        """Return the next trigger as it fires, or None if the time runs out or the session ends first."""
        if not self._session.trigger_plan:
            raise InputError("No trigger will come. Call start_triggers() first.")
        end_at = time.monotonic() + timeout_s
        while not (trigger := self.poll_trigger()) and not self._running.done() and time.monotonic() < end_at:
            self._updates.fired.wait(0.05)
        return trigger

    def start_pacer(
        self,
        protocol: FilePath | None = None,
        *,
        rate_per_min: float | None = None,
        duration_s: float | None = None,
        count_in_s: int = 0,
    ) -> None:
        """Start pacing, in place of any pacing that is going on.

        Parameters
        ----------
        protocol : A built-in protocol's name, or a protocol file. By default the last one, or the config file's.
        rate_per_min, duration_s : In place of a protocol, a fixed rate from 2 to 60 breaths a minute, for so long
            (by default an hour).
        count_in_s : Ticks before the first cue, one a second.
        """
        if self._session.stopping.is_set():
            raise InputError("The session has ended, so the pacer was not started.")
        chosen = None if protocol is None else find_protocol(str(protocol))
        if (rate_per_min, duration_s) != (None, None):
            check_positive("rate_per_min", rate_per_min)
            check_positive("duration_s", duration_s := duration_s or 3600)
            if chosen or not rate_per_min or not 2 <= rate_per_min <= 60 or duration_s > 4 * 3600:
                raise InputError(
                    "Give either `protocol`, or `rate_per_min` from 2 to 60 with a `duration_s` of up to four hours."
                )
            chosen = ramp(f"{rate_per_min:g} a minute", rate_per_min / 60, rate_per_min / 60, duration_s)
        lead_s = configured(None, count_in_s=count_in_s).sound.count_in_s
        self.stop_pacer()
        self._session.pacer_control.start(lead_s, protocol=chosen)

    def pause_pacer(self) -> None:
        self._session.pacer_control.pause()

    def resume_pacer(self) -> None:
        self._session.pacer_control.resume()

    def stop_pacer(self) -> None:
        """Stop pacing. The recording goes on."""
        self._session.pacer_control.stop()

    @property
    def pacing(self) -> bool:
        """Whether the pacer is running or paused, or has just been asked to start."""
        control = self._session.pacer_control
        return not self._running.done() and (control.busy or control.state.pacing in (Pacing.RUNNING, Pacing.PAUSED))

    @property
    def lung_fullness(self) -> float | None:
        """What the pacer asks for at this instant, from 0 (breathed out) to 1. None if it is not pacing."""
        (phase,) = self._session.pacer_control.state.phase(np.array([pylsl.local_clock()]))
        return None if math.isnan(phase) else (1 - math.cos(phase)) / 2

    def stop(self) -> None:
        """End the session, and wait until its files are complete."""
        self._session.stopping.set()
        with self._stack:
            self._running.result()

    def _check(self) -> None:
        """Raise the error that has ended the session, if one has."""
        if self._running.done():
            self._running.result()

    def _wait_for_signals(self) -> None:
        while not (self._session.snapshot().begun or self._running.done()):
            self._updates.arrived.wait(0.05)
            self._check()
        self._check()


def _end(stopping: threading.Event, running: Future[bool]) -> None:
    stopping.set()
    wait([running])


@with_keywords([*KINDS, *_SETTINGS])
def live(
    *,
    out: FilePath | None = None,
    duration_s: float | None = None,
    demo: bool = False,
    page: bool = False,
    sound: bool = True,
    local: bool = False,
    timeout_s: float = 20.0,
    measures: Iterable[MeasureType] = (),
    config: FilePath | None = None,
    **settings: Any,
) -> Live:
    """Start recording and analysing the LSL streams, as `breathsync monitor` does. It returns once signals arrive.

    The first call after an install compiles for a minute or two, so make it before the subject is waiting.

    Parameters
    ----------
    out : The folder for the recording and the tables. By default a new one in `sessions/`.
    duration_s : End by itself after so long.
    demo : Use a virtual subject, who follows the pacer, in place of devices.
    page : Serve the dashboard and the subject's page on this machine, at `url`.
    sound : False keeps the pacer silent. Its cues are still recorded.
    local : Look for streams on this machine only.
    timeout_s : How long to wait for the first stream.
    measures, config : As for `analyze`.
    **settings : The channels for any kind of signal that you have registered, by its name.

    Returns
    -------
    `Live`, for a `with` block.

    Raises
    ------
    InputError : If no stream comes in time, or it is not clear which to use.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder, live(demo=True, sound=False, out=folder) as session:
    ...     session.start_pacer(rate_per_min=6)
    ...     heart_bpm = next(update.heart_rate_bpm for update in session if update.heart_rate_bpm)
    >>> 50 < heart_bpm < 80
    True
    """
    check_keywords(settings, _SETTINGS)
    setup = configured(config, **settings)
    check_positive("duration_s", duration_s)
    check_positive("timeout_s", timeout_s or 0)
    all_measures, folder = with_measures(measures), choose_folder(None if out is None else Path(out), "live")
    configure(local=local or demo)
    rehearsal, tables, updates = Rehearsal(Subject()) if demo else None, Tables(folder, live=True), Updates()
    session = LiveSession(
        setup,
        folder,
        [tables, updates, *([Outlets()] if setup.lsl_out else [])],
        speaker=sound,
        has_page=page,
        rehearsal=rehearsal,
        measures=all_measures,
        duration_s=duration_s or math.inf,
    )
    with ExitStack() as stack:
        url = None
        if page:
            from breathsync.dashboard.web.session_server import Dashboard

            stack.callback((dashboard := Dashboard(None)).close)
            dashboard.serve(session)
            url = dashboard.url
        warm_up()
        if rehearsal:
            stack.enter_context(rehearsal.seated(lambda: session.pacer_control.state))
        running = Live(session, tables, updates, stack.pop_all(), timeout_s)
    running.url = url
    try:
        running._wait_for_signals()
    except BaseException:
        running.stop()
        raise
    return running
