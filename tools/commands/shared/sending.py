"""What `play` and `simulate` share."""

import threading
import uuid

from breathsync.stream.lsl.library import configure
from breathsync.stream.lsl.sender import SEND_STEP_S, Sender
from breathsync.stream.recording.recording import Recording
from breathsync.tools.commands.shared.terminal import stop_on_interrupt


def send_streams(recording: Recording, *, network: bool, wait: bool, speed: float, duration_s: float) -> None:
    """Send a recording out over LSL until it ends or is interrupted."""
    configure(local=not network)
    stopping = threading.Event()
    with stop_on_interrupt(stopping):
        sender = Sender(recording.events(SEND_STEP_S * max(min(speed, 5), 1)), f"breathsync-{uuid.uuid4().hex}")
        names = ", ".join(dict.fromkeys(f'"{opened.header.name}"' for opened in recording.streams.values()))
        print(f"{'Waiting for a monitor, then sending' if wait else 'Sending'} {names}. Ctrl-C stops.")
        if wait:
            sender.wait_for_monitor(stopping)
        sender.send(stopping, speed=speed, duration_s=duration_s)
    print(f"Sent {sender.sent_s:.0f} s.")
