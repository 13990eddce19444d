"""breathsync, with exceptions on demand: `python -m validation.faulty FILE COMMAND…`.

While FILE holds a key of `PLACES`, that function raises whenever that thread calls it.
"""

import functools
import pkgutil
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

_SNAPSHOT = "breathsync.stream.session.live_session:LiveSession.snapshot"
BED_PLACES = {
    "analysis": ("analysis", "breathsync.stream.analysis.analysis:Analysis.process"),
    "analysis, in a kernel": ("analysis", "breathsync.dsp.trail:Trail.extend"),
    "tables": ("analysis", "breathsync.stream.outputs.tables:Tables.take"),
    "reading": ("MainThread", "breathsync.stream.lsl.inlet:Inlet.pull"),
    "recorder": ("MainThread", "breathsync.stream.recorder.recorder:Recorder.write"),
    "pacer": ("MainThread", "breathsync.stream.pacer.pacer_control:PacerControl.poll"),
    "disk": ("care of the disk", "breathsync.stream.recorder.recorder:Recorder.sync"),
    "search": ("search for streams", "pylsl:ContinuousResolver.results"),
    "verdict": ("verdict", _SNAPSHOT),
    "check": ("bed's check", _SNAPSHOT),
    "progress": ("progress line", _SNAPSHOT),
    "history": ("bed's history", "breathsync.stream.ward.bed.history:History.save"),
    "publisher": ("link to the broker", "breathsync.stream.ward.mqtt.publisher:Publisher._send_results"),
    "server": ("web server", _SNAPSHOT),
}
WARD_PLACES = {
    "listener": ("link to the broker", "breathsync.stream.ward.mqtt.known_beds:Ward.receive"),
    "memory": ("MainThread", "breathsync.stream.ward.mqtt.roll_file:RollFile.keep"),
    "ward's server": ("web server", "breathsync.stream.ward.mqtt.known_beds:Ward.beds"),
}
PLACES = BED_PLACES | WARD_PLACES
_armed = [""]


def _spoil(key: str, thread: str, target: str) -> None:
    owner_name, _, name = target.rpartition(".")
    sound = getattr(owner := pkgutil.resolve_name(owner_name), name)

    @functools.wraps(sound)
    def spoiled(*given: object, **more: object) -> object:
        if _armed[0] == key and threading.current_thread().name.startswith(thread):
            raise RuntimeError("injected")
        return sound(*given, **more)

    setattr(owner, name, spoiled)


def _watch(path: Path) -> None:
    while True:
        with suppress(OSError):
            _armed[0] = path.read_text(encoding="utf-8")
        time.sleep(0.1)


if __name__ == "__main__":
    from breathsync.tools.cli import main

    threading.Thread(target=_watch, args=(Path(sys.argv.pop(1)),), daemon=True).start()
    for key, place in (WARD_PLACES if sys.argv[1] == "ward" else BED_PLACES).items():
        _spoil(key, *place)
    main()
