"""A notice as one chunk of the log stream. Its first sample is the text; a second may give its harm and its times."""

import json
import re
from collections.abc import Sequence

from breathsync.stream.core.wording import Harm, Time, Wording, at_time, joined

# Earlier releases stored only the text. These are the notices of theirs that have a time, or that do no harm.
_EARLIER = {
    "The subject is simulated.": Harm.NONE,
    "Biofeedback was on from the start.": Harm.NONE,
    "Biofeedback was turned on at {}.": Harm.NONE,
    "Biofeedback was turned off at {}.": Harm.NONE,
    "The protocol was ended after {}, because every verdict was sure.": Harm.LIMITS,
}


def notice_samples(text: str) -> list[str]:
    if not isinstance(text, Wording):
        return [text]
    parts = [{"text": part, "seconds": part.seconds} if isinstance(part, Time) else part for part in text.parts]
    return [text, json.dumps({"harm": text.harm.name.lower(), "parts": parts})]


def read_notice(samples: Sequence[str]) -> str:
    """The reverse of `notice_samples`. Raise ValueError or LookupError if they make no sense."""
    if len(samples) == 1:
        return _migrated(samples[0])
    match json.loads(samples[1]):
        case {"harm": str(harm), "parts": list(parts)}:
            return Wording("{}", joined("", map(_part, parts)), harm=Harm[harm.upper()])
    raise ValueError("not a notice")


def _part(stored: object) -> str:
    match stored:
        case str():
            return stored
        case {"text": str(text), "seconds": str(seconds)} if abs(float(seconds)) < 1e12:
            time = Time(text)
            time.seconds = seconds
            return time
    raise ValueError("not a part of a notice")


def _migrated(text: str) -> str:
    for template, harm in _EARLIER.items():
        if found := re.fullmatch(re.escape(template).replace(r"\{\}", r"(-?\d{1,9}) s"), text):
            return Wording(template, *(at_time(int(seconds)) for seconds in found.groups()), harm=harm)
    return text
