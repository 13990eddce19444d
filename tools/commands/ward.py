import sys
import threading
import time
import webbrowser
from pathlib import Path
from typing import Annotated

import typer

from breathsync.tools.commands.shared import bedside, options, terminal

_USUAL_BROKER = "mqtt://127.0.0.1"
_MAY_SLEEP = "The ward's computer cannot be kept awake. Turn off its automatic sleep, or alerts may be missed."


def ward(
    mqtt: options.Mqtt = _USUAL_BROKER,
    mqtt_ca: options.MqttCa = None,
    mqtt_password_file: options.MqttPasswordFile = None,
    expect: Annotated[str, typer.Option(metavar="A,B", help="Beds that must be there, even if never heard.")] = "",
    forget: Annotated[str, typer.Option(metavar="A,B", help="Beds that are gone for good.")] = "",
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the ward remembers its beds.")] = Path(
        "sessions/ward"
    ),
    duration: options.Duration = None,
    port: options.Port = None,
    host: options.Host = None,
    no_browser: options.NoBrowser = False,
) -> None:
    """Show every bed that reports to a broker on one page, worst first."""
    from breathsync.dashboard.web.access import Right
    from breathsync.dashboard.web.server import Server
    from breathsync.dashboard.web.ward_routes import ward_routes
    from breathsync.stream.core.supervision import reported
    from breathsync.stream.session.staying_awake import kept_awake
    from breathsync.stream.ward.mqtt.known_beds import Ward
    from breathsync.stream.ward.mqtt.listener import Listener
    from breathsync.stream.ward.mqtt.messages import check_bed_name
    from breathsync.stream.ward.mqtt.roll_file import RollFile

    broker, stopping = bedside.checked_broker(mqtt or "", mqtt_ca, mqtt_password_file), threading.Event()
    expected, gone = ([check_bed_name(name) for name in names.split(",") if name.strip()] for names in (expect, forget))
    roll = RollFile(out, broker)
    roll.forget(gone)
    listener = Listener(broker, beds := Ward(roll.saved, expected, time.time(), roll.forgotten))
    server, said, may_sleep = Server(port, host), "", ""

    def warn_of_sleep() -> None:
        nonlocal may_sleep
        print(may_sleep := _MAY_SLEEP, file=sys.stderr)

    with terminal.stop_on_interrupt(stopping), kept_awake(warn_of_sleep):
        listener.start()
        server.serve_routes(ward_routes(beds, lambda: listener.doubt or roll.problem, lambda: may_sleep))
        print(f"The ward page is at {(url := server.address('/', Right.VIEW))}")
        if not no_browser:
            threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
        began = time.monotonic()
        while not stopping.wait(0.25) and not (duration and time.monotonic() > began + duration):
            with reported("ward's memory"):
                roll.keep(beds.roll)
            news = listener.doubt or roll.problem or f"Connected to the broker at {listener.broker}."
            if news != said and (listener.connected or listener.failures):
                print(said := news, file=sys.stderr)
    listener.stop()
    server.close()
