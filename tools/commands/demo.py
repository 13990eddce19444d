import itertools
import math
from functools import partial
from typing import TYPE_CHECKING

from breathsync.tools.commands.shared import bedside, groups, options, terminal
from breathsync.tools.commands.simulate import Faults, parse_faults

if TYPE_CHECKING:
    from breathsync.stream.session.live_session import LiveSession

_HEAD_START_S = 320.0  # Fills the windows of γ and of MCR, and still fits in LSL's buffers.
_TIMEOUT_S = 60.0


def _paced_since(session: "LiveSession") -> float:
    return session.receiver.started_at - _HEAD_START_S


def demo(
    out: options.Out = None,
    duration: options.Duration = None,
    *,
    analysis: groups.Analysis,
    stop_when_sure: options.StopWhenSure = None,
    triggers: groups.Triggers,
    bed_options: groups.Bed,
    page: groups.Page,
    faults: Faults = "none",
) -> None:
    """Run the whole product on a simulated subject, with no hardware.

    The subject is already five minutes into the protocol quick-sweep, so that there are results at once.
    """
    from breathsync.dsp.models.subject import Subject
    from breathsync.stream.analysis.warm_up import warm_up
    from breathsync.stream.files.folder import choose_folder
    from breathsync.stream.lsl.library import configure
    from breathsync.stream.outputs.tables import Tables
    from breathsync.stream.session.live_session import LiveSession
    from breathsync.stream.settings.config import Config
    from breathsync.stream.settings.recorded import RecordedSettings
    from breathsync.stream.simulation.rehearsal import Rehearsal

    truth = Subject(faults=parse_faults(faults))
    setup = Config(protocol="quick-sweep").with_settings(stop_when_sure=stop_when_sure, **analysis | triggers)
    first_folder = choose_folder(out, "demo")
    configure(local=True)
    subject = None
    with terminal.reserve_page(page.port, headless=page.headless, host=page.host) as dashboard:
        for patient in itertools.count(1):
            bed = bed_options.make("simulated", setup.alerts, paced=True) if bed_options else None
            tables = Tables(folder := first_folder if patient == 1 else first_folder / f"patient_{patient}", live=True)
            rehearsal = Rehearsal(truth, _HEAD_START_S)
            session = LiveSession(
                setup,
                folder,
                [tables, bed.alert_log] if bed else [tables],
                speaker=not page.headless,
                has_page=not page.headless,
                rehearsal=rehearsal,
                duration_s=duration or math.inf,
                settings=RecordedSettings(protocol=setup.protocol),
            )
            session.pacer_control.start(0, since=partial(_paced_since, session))
            if bed:
                bed.subject = subject
                bedside.offer_the_past(bed, folder)
            with terminal.stop_on_interrupt(session.stopping), bedside.attended(session, bed) as shown:
                terminal.open_page(dashboard, shown, browser=page.browser and patient == 1)
                warm_up()
                with (
                    rehearsal.seated(partial(getattr, session.pacer_control, "state")),
                    terminal.narrate(session) as said,
                ):
                    recorded = session.run(_TIMEOUT_S)
            if not bed or bed.next_subject is None:
                break
            subject = bed.next_subject or None
    if recorded:
        session.save_drafts()
        terminal.close_session(
            tables, session.path, said, report=True, browser=page.browser, late_notes=session.late_notes
        )
