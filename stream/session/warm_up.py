"""Compiles all that a live session needs."""

import numpy as np

from breathsync.dsp.pipeline import warm_up as pipeline
from breathsync.stream.timing.dejitter import Dejitter


def warm_up() -> None:
    Dejitter(10).process(np.arange(40) / 10, np.zeros((40, 1)))
    pipeline.warm_up()
