"""How a rhythm that is not sinus is named. No text says what the rhythm is."""

from breathsync.dashboard.words.number_text import clock
from breathsync.dsp.pipeline.view import PipelineView
from breathsync.dsp.signals.quality import Fault

NOT_SINUS = "not sinus rhythm"
MEANING = (
    "The beats were erratic, came early in runs, or were paced. Such stretches keep their heart rate, but give no HRV, "
    "RSA, γ of HRV or verdict. This is not a diagnosis."
)


def is_not_sinus_now(view: PipelineView) -> bool:
    return Fault.NOT_SINUS in view.faults.get(view.beat_source, {}).values()


def not_sinus_lead(not_sinus_s: float, duration_s: float) -> str:
    share = min(not_sinus_s / max(duration_s, 1), 1)
    of_all = f"{share:.0%}" if share >= 0.01 else "under 1%"
    return f"{NOT_SINUS.capitalize()} for {clock(not_sinus_s)} ({of_all} of the time)."


def not_sinus_finding(view: PipelineView) -> tuple[str, str] | None:
    """Return a lead and a text, if any stretch so far was not sinus."""
    return (not_sinus_lead(view.not_sinus_s, view.second - view.start_s), MEANING) if view.not_sinus_s else None
