import math

from breathsync.tools.commands.shared import bedside, groups, options, terminal
from breathsync.tools.commands.simulate import Faults, parse_faults

_HEAD_START_S = 320.0  # Fills the windows of γ and of MCR, and still fits in LSL's buffers.
_TIMEOUT_S = 60.0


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
    bed = bed_options.make("simulated", setup.alerts, paced=True) if bed_options else None
    tables = Tables(folder := choose_folder(out, "demo"), live=True)
    configure(local=True)
    rehearsal = Rehearsal(truth, _HEAD_START_S)
    with terminal.reserve_page(page.port, headless=page.headless, host=page.host) as dashboard:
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
        session.pacer_control.start(0, since=lambda: session.receiver.started_at - _HEAD_START_S)
        with terminal.stop_on_interrupt(session.stopping), bedside.attended(session, bed) as shown:
            terminal.open_page(dashboard, shown, browser=page.browser)
            warm_up()
            with rehearsal.seated(lambda: session.pacer_control.state), terminal.narrate(session) as said:
                recorded = session.run(_TIMEOUT_S)
    if recorded:
        session.save_drafts()
        terminal.close_session(
            tables, session.path, said, report=True, browser=page.browser, late_notes=session.late_notes
        )
