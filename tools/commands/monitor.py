import math
import time
from typing import Annotated

import typer

from breathsync.tools.commands.shared import bedside, groups, options, terminal


def monitor(
    *,
    signals: groups.Signals,
    analysis: groups.Analysis,
    protocol: Annotated[
        str | None,
        typer.Option(metavar="NAME|FILE", help="Start the pacer on this protocol at once. Else start it on the page."),
    ] = None,
    stop_when_sure: options.StopWhenSure = None,
    sound: groups.Sound,
    triggers: groups.Triggers,
    lsl_out: options.LslOut = None,
    config: options.Config = None,
    subject: options.Subject = None,
    session: options.SessionCode = "1",
    out: options.Out = None,
    duration: options.Duration = None,
    part_minutes: Annotated[float | None, options.option("part_minutes")] = None,
    timeout: Annotated[
        float,
        typer.Option(metavar="S", callback=options.positive, help="How long to wait for the first stream."),
    ] = 20.0,
    limits: groups.Limits,
    bed_options: groups.Bed,
    page: groups.Page,
    local: options.Local = False,
) -> None:
    """Acquire from LSL, analyse, record, pace and serve the dashboard."""
    from breathsync.stream.config.config_file import load_config
    from breathsync.stream.files.folder import SESSIONS, check_code, choose_folder, next_run
    from breathsync.stream.lsl.known_devices import KnownDevices
    from breathsync.stream.lsl.library import configure
    from breathsync.stream.outputs.lsl_outlets import Outlets
    from breathsync.stream.outputs.tables import Tables
    from breathsync.stream.pacer.catalogue import find_protocol
    from breathsync.stream.roles.choice import expected_roles
    from breathsync.stream.session.live_session import LiveSession
    from breathsync.stream.settings.recorded import RecordedSettings
    from breathsync.stream.ward.bed.bed_folder import BedFolder, usual_folder

    setup = load_config(config).with_settings(
        protocol=protocol,
        stop_when_sure=stop_when_sure,
        lsl_out=lsl_out,
        part_minutes=part_minutes,
        **signals | analysis | sound | triggers | limits,
    )
    chosen = find_protocol(setup.protocol)
    settings = RecordedSettings(protocol=protocol and chosen.name)
    if bed_options:
        out = out or usual_folder(bed_options.name)
        settings = settings.updated(bed=bed_options.name, expected=expected_roles(setup.signals))
    runs_in = out or SESSIONS
    check_code(session, "session")
    if subject is not None:
        subject = check_code(subject, "subject code")
        out = out or SESSIONS / next_run(SESSIONS, subject, session)[0]
    configure(local=local)
    devices = KnownDevices(out, setup.signals) if bed_options and out else None
    is_new, opens_browser, left_s = False, page.browser, duration or math.inf
    with terminal.reserve_page(page.port, headless=page.headless, host=page.host) as dashboard:
        while True:  # Once for each of a bed's recordings.
            home, name, own_settings, began_at = None, None, settings, time.monotonic()
            if bed_options and out:
                home = BedFolder(bed_options.name, out, setup.recording.keep_days, subject, is_new=is_new)
                if subject not in (None, home.subject):
                    print(f"{subject} has left this bed. It goes on with the patient who was admitted on its page.")
                subject = home.subject
            if subject is not None:
                name, run = next_run(runs_in, subject, session)
                own_settings = settings.updated(subject=subject, session=session, run=run)
            tables = Tables(folder := home.folder if home else choose_folder(out, "monitor"), live=True)
            bed = bed_options.make("live", setup.alerts, home, paced=bool(protocol)) if bed_options else None
            if home and bed:
                bed.devices = devices
                bedside.offer_the_past(bed, folder)
            live = LiveSession(
                setup,
                folder,
                [tables, *([Outlets()] if setup.lsl_out else []), *([bed.alert_log] if bed else [])],
                speaker=not page.headless,
                has_page=not page.headless,
                name=name,
                duration_s=left_s,
                settings=own_settings,
                unattended=bool(bed),
                devices=devices,
            )
            if protocol:
                live.pacer_control.start(sound["count_in_s"] or 0)
            if home:
                home.begin(live.path)
            with terminal.stop_on_interrupt(live.stopping), bedside.attended(live, bed) as shown:
                print("Waiting for LSL streams." if bed else f"Looking for LSL streams, for up to {timeout:g} s.")
                if setup.triggers.plan and not setup.lsl_out:
                    print("Triggers go into the recording. To send them to another program too, add --lsl-out.")
                terminal.open_page(dashboard, shown, browser=opens_browser)
                with terminal.narrate(live) as said:
                    recorded = live.run(None if bed else timeout)
            if not bed or not bed.begins_again:
                break
            # With no code and no new patient, the folder goes on with its own.
            subject, is_new = bed.next_subject or None, bed.next_subject is not None
            opens_browser, left_s = False, left_s - (time.monotonic() - began_at)
            print("A new patient." if is_new else "A new recording, with another device.")
    if not recorded:
        print("Stopped before any signal came. Nothing was recorded.")
        return
    live.save_drafts()
    terminal.close_session(tables, live.path, said, report=not bed, browser=page.browser, late_notes=live.late_notes)
