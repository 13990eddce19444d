"""Text, in whichever encoding an editor or a spreadsheet saved it."""

import codecs


def decode(content: bytes) -> str:
    """Raise ValueError if it is not text."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    head = content[:400]
    for nulls, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if nulls.count(0) > 0.9 * len(nulls) > 0:
            return content.decode(encoding, errors="replace")
    if 0 in head:
        raise ValueError("it is not text")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")
