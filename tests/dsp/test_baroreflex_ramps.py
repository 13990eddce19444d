import numpy as np
import pytest

from breathsync.dsp.pulse.baroreflex import baroreflex
from breathsync.dsp.settings import AnalysisSettings


def test_each_ramp_counts_once_however_long_it_is():
    """Ramps of 3 beats have a gain of 5, and as many of 8 beats one of 15. Level beats part them."""
    random, steps, gains = np.random.default_rng(0), [], []
    for beats, gain in random.permutation([(3, 5), (8, 15)] * 10).tolist():
        for way in (1, -1):
            level = [0] * random.integers(2, 7)
            steps += [2 * way] * (beats - 1) + level
            gains += [gain] * (beats - 1) + level
    intervals_s = 0.8 + np.cumsum(np.multiply(steps, gains)) / 1000
    beats_s = np.cumsum(intervals_s)
    pulses = np.column_stack((beats_s - intervals_s + 0.2, 110 + np.cumsum(steps), np.full(len(steps), 70)))
    # The first ramp needs the beat that it starts from.
    pulses, knots = np.vstack(([-0.6, 110, 70], pulses)), np.vstack(([0, 0.8], np.column_stack((beats_s, intervals_s))))
    found = baroreflex(pulses, knots, AnalysisSettings())
    assert found.sequences == 40
    assert found.sequence_gain_ms_per_mmhg == pytest.approx(10)
