"""Fuzz our parsers with atheris: `python -m validation.fuzz SAMPLE [libFuzzer's flags]`.

SAMPLE is a name in `samples.py`, such as `plus.edf`. Anything but an `InputError` is a finding.
"""

import importlib
import itertools
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

_MOST_EVENTS = 300


def survive(path: Path) -> None:
    """Open a file, and put its start on a time axis. Nothing but a refusal may come of it."""
    from breathsync.stream.core.errors import InputError
    from breathsync.stream.core.events import Opened, Tick
    from breathsync.stream.formats.opening import open_recording
    from breathsync.stream.settings.channel_selection import ChannelSelection
    from breathsync.stream.timing.timeline import Timeline

    with suppress(InputError):
        recording = open_recording(path)
        with suppress(InputError):
            recording.assign_roles(ChannelSelection())
        timeline = Timeline(recording.origin)
        for event in itertools.islice(recording.events(1.0), _MOST_EVENTS):
            if isinstance(event, Opened) and not event.header.is_markers:
                timeline.open(event.stream, event.header, event.roles)
            elif isinstance(event, Tick):
                timeline.tick(event.now)
            else:
                timeline.take(event)
        timeline.flush()


def main() -> None:
    import atheris

    importlib.import_module("breathsync.stream.analysis.warm_up")  # numba cannot compile what has been instrumented.

    with atheris.instrument_imports(
        include=["breathsync.stream.formats", "breathsync.stream.files", "breathsync.stream.core.header_xml"]
    ):
        from validation.samples import write_samples

        with tempfile.TemporaryDirectory() as folder:
            for path in write_samples(Path(folder)):
                survive(path)  # Each reader is imported when it is first needed.
    write_samples(work := Path(tempfile.mkdtemp()))
    target, corpus = work / sys.argv[1], Path(tempfile.mkdtemp(dir=work))
    shutil.copy(target, corpus)

    def try_one(content: bytes) -> None:
        target.write_bytes(content)
        survive(target)

    atheris.Setup([sys.argv[0], str(corpus), "-rss_limit_mb=1000", "-timeout=20", *sys.argv[2:]], try_one)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
