import numpy as np
import pytest

from breathsync.dsp.signals.breaths import BreathDetector


@pytest.mark.parametrize("per_min", [3, 6, 15, 40])
@pytest.mark.parametrize("airflow", [False, True])
def test_each_inhale_onset_is_found_once(per_min, airflow):
    breaths = (np.arange(1500) / 5 - 1) * per_min / 60
    wave = np.sin(2 * np.pi * breaths) if airflow else -np.cos(2 * np.pi * breaths)
    noise = 0.02 * np.random.default_rng(0).standard_normal(len(wave))
    onsets_s = BreathDetector(0, airflow=airflow).process(1e4 + 50 * (wave + noise))
    found = (onsets_s - 1) * per_min / 60
    found = found[(found > 1.5) & (found < 5 * per_min - 1.5)]
    np.testing.assert_allclose(found, np.arange(2, 5 * per_min - 1), atol=0.08)


def test_the_ripple_in_a_pause_is_not_breathing():
    times_s = np.arange(750) / 5
    wave = np.where(abs(times_s - 96) < 16, -1 + 0.03 * np.sin(7 * times_s), -np.cos(np.pi * times_s / 2))
    onsets_s = BreathDetector(0).process(wave)
    assert not any((onsets_s > 81) & (onsets_s < 110))
    assert sum(onsets_s > 110) >= 9
