"""An experiment is set up on a page, so its pages name the controls there, and not the command line's options."""

from breathsync.dsp.kinds import KINDS
from breathsync.stream.core.wording import Setting, parts_of

_CONTROLS = {
    "eeg_bands": "“Analyse the bands” in the set-up",
    "flip_belt": "“Flip the belt” in the set-up",
    "protocol": "“Protocol” in the set-up",
    "out": "folder for the runs, when breathsync starts",
    "config": "the command that starts breathsync",
    "practice.minutes": "“Length”",
    "practice.inhale_share": "“Inhale share”",
    "sound.count_in_s": "“Count-in”",
    "sound.volume": "“Volume”",
    "sound.style": "“Tone”",
    "sound.device": "“Device”",
    "triggers.trigger": "“Breathing phases”",
    "triggers.trigger_after_beat_s": "“Delay after the beat”",
    "triggers.trigger_interval_s": "“Least interval”",
    "triggers.trigger_lead_s": "“Lead”",
}
_ONLY_IN_THE_FILE = "reference", "resp_sensor", "resp_lag_s", "delays", "lf_hz", "hf_hz"


def _control(named: Setting, *, begins_sentence: bool) -> str:
    if named.name in _ONLY_IN_THE_FILE:
        value = f' = "{named.value}"' if named.value else ""
        return f"`{named.name}{value}` in the set-up's file"
    kind = KINDS.get(named.name)
    words = f"the {kind.title} choice in the list of channels" if kind else _CONTROLS.get(named.name, named)
    return words[0].upper() + words[1:] if begins_sentence else words


def naming_controls(text: str) -> str:
    """Return a message with each setting replaced by what stands for it in the set-up."""
    told = ""
    for part in parts_of(text):
        told += _control(part, begins_sentence=told[-2:] in ("", ". ")) if isinstance(part, Setting) else part
    return told
