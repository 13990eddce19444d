"""The spectrum of the intervals, and the Poincaré plot."""

from collections.abc import Mapping

import numpy as np

from breathsync.dashboard.figures import plots
from breathsync.dashboard.figures.cycle_figures import LOOKS
from breathsync.dashboard.figures.plots import GREY, Axis, Plot
from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.paced.interval_spectrum import FREQUENCIES_HZ
from breathsync.dsp.paced.variability import Variability
from breathsync.dsp.settings import AnalysisSettings

_MOST_DOTS = 3000


def hrv_plots(blocks: Mapping[str, tuple[Variability, FloatArray]], settings: AnalysisSettings) -> list[Plot]:
    """Take each block's figures, and its rows of an interval and the next."""
    highest_hz = 1.25 * settings.hf_hz[1]
    shown, lines, dots, turn = FREQUENCIES_HZ.searchsorted(highest_hz), [], [], np.linspace(0, 2 * np.pi, 60)
    for (name, (heart, pairs_ms)), (colour, dash) in zip(blocks.items(), LOOKS, strict=False):
        label = name if len(blocks) > 1 else ""
        if len(heart.density):
            lines.append(
                plots.line(FREQUENCIES_HZ[:shown], heart.density[:shown].clip(0) / 1e6, colour, 2, label, dash)
            )
        first_ms, next_ms = pairs_ms[:: len(pairs_ms) * len(blocks) // _MOST_DOTS + 1].T
        dots.append(plots.dots(first_ms, next_ms, colour, 2.5))
        if heart.mean_nn_ms and heart.sd1_ms and heart.sd2_ms:
            along, across = heart.sd2_ms * np.cos(turn) / np.sqrt(2), heart.sd1_ms * np.sin(turn) / np.sqrt(2)
            x, y = heart.mean_nn_ms + along - across, heart.mean_nn_ms + along + across
            dots.append(plots.line(x, y, colour if label else plots.RED, 2, label, dash))
    bands = plots.strips([settings.lf_hz], GREY, 0.18, "LF"), plots.strips([settings.hf_hz], GREY, 0.07, "HF")
    spectrum = [Plot("hrv_spectrum", Axis("Hz", 0, highest_hz), Axis("s²/Hz"), [*bands, *lines])] if lines else []
    return [*spectrum, Plot("poincare", Axis("interval, ms"), Axis("next interval, ms"), dots)]
