"""Arrays in, results out. The names here are the public ones; the sub-packages are internal."""

from breathsync.dsp.direction.mcr import McrResult, mcr
from breathsync.dsp.signals.beats import detect_beats
from breathsync.dsp.synchrony.index import sync_index

__all__ = ["McrResult", "detect_beats", "mcr", "sync_index"]
