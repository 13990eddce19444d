"""Signals whose truth is plain."""

import numpy as np

from breathsync.dsp.settings import AnalysisSettings
from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.core.events import Channel, Header
from breathsync.stream.settings.recorded import RecordedSettings


def ecg_at(times_s, beats_s, t_wave=0.25):
    after = np.clip(np.searchsorted(beats_s, times_s), 0, len(beats_s) - 1)
    wave = np.zeros(len(times_s))
    for index, present in ((after, True), (after - 1, after > 0)):
        since_s = times_s - np.asarray(beats_s)[index]
        shape = np.exp(-0.5 * (since_s / 0.012) ** 2) + t_wave * np.exp(-0.5 * ((since_s - 0.3) / 0.05) ** 2)
        wave += present * shape
    return wave


def ecg(beats_s, duration_s, rate_hz=250, t_wave=0.25):
    times_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    return ecg_at(times_s, beats_s, t_wave) + 0.005 * np.random.default_rng(0).standard_normal(len(times_s))


def header(name, labels, rate_hz=250.0, kind="", **more):
    channels = tuple(label if isinstance(label, Channel) else Channel(label) for label in labels)
    return Header(name=name, kind=kind, rate_hz=rate_hz, channels=channels, **more)


def analysed(events, origin=0.0):
    """Return the analysis, and each kind of finding as one list."""
    analysis = Analysis(AnalysisSettings(), origin, recorded=RecordedSettings(no_resp=True))
    steps = [findings for event in events if (findings := analysis.process(event))] + analysis.finish()
    names = {*vars(steps[0]), "windows"} - {"blocks"}
    return analysis, {name: [one for step in steps for one in getattr(step, name)] for name in names}
