"""The words in a channel's label."""

import re
import unicodedata

BITALINO = "(bit(rev)?)?"
"""What OpenSignals puts after a sensor's name."""


def has_word(pattern: str, label: str) -> bool:
    """Say whether a word of the label matches, less its accents.

    Words end at anything but a letter, and at a capital, as in RespBelt.
    """
    label = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", label)))
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", label).lower())
    return any(re.fullmatch(pattern, word, re.IGNORECASE) for word in words)
