"""The version of our XDF files, and the streams that the recorder adds to them."""

from breathsync.stream.core.events import Channel, Header
from breathsync.stream.core.own_markers import text_header

FORMAT_VERSION = 2

# Far above the numbers that sources give their streams.
CLOCK_STREAM, LOG_STREAM, TROUBLE_STREAM = 2**31 - 2, 2**31 - 1, 2**31

OWN_HEADERS = {
    CLOCK_STREAM: Header(
        name="breathsync clock", kind="Clock", rate_hz=0, channels=(Channel("tick"),), sample_format="int8"
    ),
    LOG_STREAM: text_header("log", "notice", kind="Log"),
    TROUBLE_STREAM: text_header("status", "name", "text", kind="Log"),
}
