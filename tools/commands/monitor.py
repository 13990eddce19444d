import math
from typing import Annotated

import typer

from breathsync.tools import options, running


def monitor(
    ecg: options.Ecg = None,
    resp: options.Resp = None,
    eeg: options.Eeg = None,
    reference: options.Reference = None,
    protocol: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Start the pacer on this protocol at once. Else start it on the page."),
    ] = None,
    out: options.Out = None,
    duration: options.Duration = None,
    timeout: Annotated[
        float,
        typer.Option(metavar="S", callback=options.positive, help="How long to wait for the first stream."),
    ] = 20.0,
    port: options.Port = None,
    headless: options.Headless = False,
    no_browser: options.NoBrowser = False,
    local: options.Local = False,
) -> None:
    """Acquire from LSL, analyse, record, pace and serve the dashboard."""
    from breathsync.stream.files.folder import choose_folder
    from breathsync.stream.lsl.library import configure
    from breathsync.stream.lsl.receiver import Receiver
    from breathsync.stream.pacer.protocol import SWEEP, find_protocol
    from breathsync.stream.roles.choice import Wishes
    from breathsync.stream.session.live import LiveSession
    from breathsync.tools.reporting import finish_with_report

    chosen = SWEEP if protocol is None else find_protocol(protocol)
    folder = choose_folder(out, "monitor")
    configure(local=local)
    with running.reserve_page(port, headless=headless) as dashboard:
        session = LiveSession(
            Receiver(Wishes(ecg=ecg, resp=resp, eeg=eeg, reference=reference)),
            folder,
            chosen,
            sound=not headless,
            pace=protocol is not None,
            duration_s=duration or math.inf,
            settings={"protocol": protocol, "reference": reference},
        )
        with running.stop_on_interrupt(session.stopping):
            print(f"Looking for LSL streams, for up to {timeout:g} s.")
            running.open_page(dashboard, session, browser=not no_browser)
            with running.narrate(session) as said:
                outcome = session.run(timeout)
    if outcome:
        running.print_summary(outcome.summary, folder, said)
        finish_with_report(outcome, folder, browser=not (headless or no_browser))
    else:
        print("Stopped before any signal came. Nothing was recorded.")
