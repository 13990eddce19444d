"""The triggers and a script's own markers, as they are recorded."""

from breathsync.dsp.present.plan import AIM, AIM_AFTER_BEAT, Trigger
from breathsync.stream.core.events import Opened, Samples
from breathsync.stream.core.own_markers import text_header, text_samples

TRIGGER_STREAM = Opened(2**31 - 6, text_header("triggers", "trigger", AIM, AIM_AFTER_BEAT))
"""Each is stamped with the time at which its stimulus was due."""
SCRIPT_STREAM = Opened(2**31 - 7, text_header("script", "marker", "value"))


def _cell(number: float | None) -> str:
    return "" if number is None else f"{number:.12g}"


def trigger_samples(trigger: Trigger) -> Samples:
    cells = _cell(trigger.phase_deg), _cell(trigger.after_beat_s)
    return text_samples(TRIGGER_STREAM.stream, trigger.lsl_time, trigger.name, *cells)


def script_samples(stamp: float, text: str, value: float | None) -> Samples:
    return text_samples(SCRIPT_STREAM.stream, stamp, text, _cell(value))
