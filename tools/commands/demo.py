import math
import threading
import uuid

from breathsync.tools import options, running

_HEAD_START_S = 320.0  # Fills the windows of γ and of MCR, and still fits in LSL's buffers.
_TIMEOUT_S = 60.0


def demo(
    out: options.Out = None,
    duration: options.Duration = None,
    port: options.Port = None,
    headless: options.Headless = False,
    no_browser: options.NoBrowser = False,
) -> None:
    """Run the whole product on a simulated subject, with no hardware.

    The subject is already five minutes into the sweep, so that there are results at once.
    """
    from dataclasses import asdict

    import numpy as np
    import pylsl

    from breathsync.dsp.arrays import FloatArray
    from breathsync.dsp.models.subject import Subject
    from breathsync.dsp.pipeline.warm_up import warm_up
    from breathsync.stream.files.folder import choose_folder
    from breathsync.stream.lsl.library import configure
    from breathsync.stream.lsl.receiver import Receiver
    from breathsync.stream.lsl.sender import SEND_STEP_S, Sender
    from breathsync.stream.pacer.protocol import SWEEP
    from breathsync.stream.roles.choice import Wishes
    from breathsync.stream.session.live import LiveSession
    from breathsync.stream.simulation import SIMULATED, Simulation
    from breathsync.tools.reporting import finish_with_report

    zero_at = 0.0

    def follow(times_s: FloatArray) -> FloatArray:
        pacer = session.pacer if times_s[0] >= _HEAD_START_S else None
        if pacer is None:
            return SWEEP.phase(times_s)
        return np.full_like(times_s, np.nan) if pacer.finished else SWEEP.phase(times_s + zero_at - pacer.zero_at)

    def live() -> None:
        nonlocal zero_at
        while not sender.heard and not session.stopping.wait(0.02):
            pass
        zero_at = pylsl.local_clock() - _HEAD_START_S
        sender.send(session.stopping, zero_at=zero_at)

    folder = choose_folder(out, "demo")
    configure(local=True)
    source_id, truth = f"breathsync-demo-{uuid.uuid4().hex}", Subject()
    with running.reserve_page(port, headless=headless) as dashboard:
        print("Preparing the simulated subject. The first run compiles, for half a minute.")
        warm_up()
        sender = Sender(Simulation(truth, math.inf, follow=follow).events(SEND_STEP_S), source_id)
        session = LiveSession(
            Receiver(Wishes(), lambda found: found.startswith(source_id)),
            folder,
            SWEEP,
            sound=not headless,
            pace=True,
            duration_s=duration or math.inf,
            head_start_s=_HEAD_START_S,
            notices=(SIMULATED,),
            settings={"protocol": SWEEP.name, "simulated_subject": asdict(truth)},
        )
        subject = threading.Thread(target=live, name="subject")
        with running.stop_on_interrupt(session.stopping):
            subject.start()
            try:
                running.open_page(dashboard, session, browser=not no_browser)
                with running.narrate(session) as said:
                    outcome = session.run(_TIMEOUT_S)
            finally:
                session.stopping.set()
                subject.join()
    if outcome:
        running.print_summary(outcome.summary, folder, said)
        finish_with_report(outcome, folder, browser=not (headless or no_browser))
