"""An experiment is set up on a page, so its pages name the controls there, and not the command line's options."""

import re

from breathsync.dsp.kinds import KINDS
from breathsync.stream.core.errors import setting

_CONTROLS = {
    "eeg_bands": "“Analyse the bands” in the set-up",
    "flip_belt": "“Flip the belt” in the set-up",
    "protocol": "“Protocol” in the set-up",
}
_ONLY_IN_THE_FILE = "reference", "resp_sensor", "resp_lag_s", "delays", "lf_hz", "hf_hz"
_ONLY_AT_THE_START = {
    "out": "folder for the runs, when breathsync starts",
    "config": "the command that starts breathsync",
}
_KEYS = {"count_in_s": "“Count-in”", "volume": "“Volume”", "style": "“Tone”", "device": "“Device”"}


def naming_controls(text: str) -> str:
    """Return a message with each option replaced by what stands for it in the set-up."""
    text = re.sub(r"The set-up: in \[sound\], (\w+)", lambda found: _KEYS.get(found[1], found[0]), text)
    if "--" not in text:
        return text
    controls = _CONTROLS | {role: f"the {kind.title} choice in the list of channels" for role, kind in KINDS.items()}
    names = {setting(name): words for name, words in (controls | _ONLY_AT_THE_START).items()}
    names[setting("flip_belt", False)] = _CONTROLS["flip_belt"]
    keys = {setting(name): name for name in _ONLY_IN_THE_FILE}

    def replaced(found: re.Match[str]) -> str:
        if key := keys.get(found["option"]):
            return f"`{key}{' =' + found['value'] if found['value'] else ''}` in the set-up's file"
        if (words := names.get(found["option"])) is None:
            return found[0]
        begins_sentence = not found.start() or text[: found.start()].endswith(". ")
        return words[0].upper() + words[1:] if begins_sentence else words

    # In a whole command that is to be typed, such as "… --out FOLDER", an option stays. So do quoted words.
    return re.sub(r'"[^"]*"|“[^”]*”|(?<!\S)(?P<option>--[a-z-]+)(?![a-z-]| FOLDER)(?P<value> "[^"]*")?', replaced, text)
