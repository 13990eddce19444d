"""Compiles all that a live session needs."""

import numpy as np

from breathsync.dsp.pipeline import warm_up as pipeline
from breathsync.stream.events import Channel, Header, Samples
from breathsync.stream.timing.timeline import Timeline


def warm_up() -> None:
    timeline = Timeline(0.0)
    timeline.open(1, Header(name="", kind="", rate_hz=10.0, channels=(Channel(""),)))
    timeline.take(Samples(1, np.arange(40) / 10, np.zeros((40, 1))))
    timeline.open(2, Header(name="", kind="", rate_hz=20.0, channels=(Channel(""),)))
    timeline.take(Samples(2, np.arange(200) // 10 / 2, np.zeros((200, 1))))  # A radio's packets.
    timeline.tick(4.0)
    pipeline.warm_up()
