import math
from typing import Annotated

import typer

from breathsync.tools import options, running


def replay(
    file: options.File,
    speed: Annotated[
        str | None,
        typer.Option(metavar="N|max", help="Times real time. By default 1, or max with --headless."),
    ] = None,
    ecg: options.Ecg = None,
    resp: options.Resp = None,
    eeg: options.Eeg = None,
    rr: options.Rr = None,
    reference: options.Reference = None,
    delay: options.Delay = None,
    flip_belt: options.FlipBelt = None,
    rate: options.Rate = None,
    out: options.Out = None,
    duration: options.Duration = None,
    port: options.Port = None,
    host: options.Host = None,
    headless: options.Headless = False,
    no_browser: options.NoBrowser = False,
) -> None:
    """Run the monitor on a recording. At the end it stays for as long as a page is open."""
    pace = options.parse_speed(speed or ("max" if headless else "1"))

    from breathsync.stream.files.opening import open_recording
    from breathsync.stream.roles.choice import Wishes

    delays = options.parse_delays(delay)
    wishes = Wishes(ecg=ecg, resp=resp, eeg=eeg, rr=rr, reference=reference, flip_belt=flip_belt, delays=delays)
    recording = open_recording(file, rate, wishes=wishes, duration_s=duration)

    # These come after the file has opened, so that a bad one is refused at once.
    from breathsync.stream.files.folder import choose_folder
    from breathsync.stream.session.replay import Replay

    folder = choose_folder(out, "replay", replaying=recording.name)
    with running.reserve_page(port, headless=headless, host=host) as dashboard:
        session = Replay(recording, folder, speed=pace, duration_s=duration or math.inf, seekable=not headless)
        with running.stop_on_interrupt(session.stopping):
            running.open_page(dashboard, session, browser=not no_browser)
            with running.narrate(session) as said:
                outcome = session.run(dashboard.watched) if dashboard else session.run()
    running.print_summary(outcome.summary, folder, said)
