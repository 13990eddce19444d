import math

from breathsync.tools import bedside, options, running
from breathsync.tools.commands.simulate import Faults, parse_faults

_HEAD_START_S = 320.0  # Fills the windows of γ and of MCR, and still fits in LSL's buffers.
_TIMEOUT_S = 60.0


def demo(
    out: options.Out = None,
    duration: options.Duration = None,
    bed: options.Bed = None,
    mqtt: options.Mqtt = None,
    mqtt_ca: options.MqttCa = None,
    mqtt_password_file: options.MqttPasswordFile = None,
    port: options.Port = None,
    headless: options.Headless = False,
    no_browser: options.NoBrowser = False,
    faults: Faults = "none",
) -> None:
    """Run the whole product on a simulated subject, with no hardware.

    The subject is already five minutes into the sweep, so that there are results at once.
    """
    from breathsync.dsp.models.subject import Subject
    from breathsync.stream.alerts.limits import AlertLimits
    from breathsync.stream.files.folder import choose_folder
    from breathsync.stream.lsl.library import configure
    from breathsync.stream.lsl.receiver import Receiver
    from breathsync.stream.pacer.catalogue import SWEEP
    from breathsync.stream.pacer.conductor import Conductor
    from breathsync.stream.pacer.sound import Sound
    from breathsync.stream.rehearsal import Rehearsal
    from breathsync.stream.roles.choice import Wishes
    from breathsync.stream.session.live import LiveSession
    from breathsync.stream.session.warm_up import warm_up
    from breathsync.stream.simulation import SIMULATED, truth_settings
    from breathsync.tools.reporting import finish_with_report

    truth = Subject(faults=parse_faults(faults))
    wish = bedside.bed_wish(bed, mqtt, mqtt_ca, mqtt_password_file)
    attendant = wish.make("simulated", AlertLimits(), paced=True) if wish else None
    folder = choose_folder(out, "demo")
    configure(local=True)
    rehearsal = Rehearsal(truth, _HEAD_START_S)
    with running.reserve_page(port, headless=headless) as dashboard:
        receiver, conductor = Receiver(Wishes(), rehearsal.is_ours), Conductor(SWEEP, Sound(), speaker=not headless)
        conductor.start(0, since=lambda: receiver.started_at - _HEAD_START_S)
        session = LiveSession(
            receiver,
            folder,
            conductor,
            duration_s=duration or math.inf,
            head_start_s=_HEAD_START_S,
            notices=(SIMULATED,),
            settings={"protocol": SWEEP.name, **truth_settings(truth)},
            attendant=attendant.desk if attendant else None,
        )
        with running.stop_on_interrupt(session.stopping), bedside.attended(session, attendant) as shown:
            running.open_page(dashboard, shown, browser=not no_browser)
            warm_up()
            with rehearsal.seated(lambda: conductor.guide), running.narrate(session) as said:
                outcome = session.run(_TIMEOUT_S)
    if outcome:
        running.print_summary(outcome.summary, folder, said)
        finish_with_report(outcome, folder, browser=not (headless or no_browser))
