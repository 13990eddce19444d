import pytest

from breathsync.dashboard.words.sentences import finding
from breathsync.dsp.measures.synchrony import Synchrony
from breathsync.dsp.phase.bands import Band, Ratio
from breathsync.dsp.stages.absence import Absent, Reason
from breathsync.dsp.sweep.verdict import SweepVerdict
from breathsync.dsp.synchrony.heartbeat import BREATH_SHIFT
from breathsync.dsp.synchrony.rhythm_surrogates import FOURIER, SMOOTH_SPECTRUM

HIGH = Synchrony(
    evidence_s=100,
    evidence_gamma=0.9,
    ratio=Ratio(1, 2),
    gamma=0.95,
    by_ratio={},
    p_value=0.01,
    p_corrected=0.01,
    chance_level=0.5,
    null=FOURIER,
    band=Band(0.05, 0.15),
    band_source="measured",
    alpha=0.05,
    breathing_hz=0.2,
)


@pytest.mark.parametrize(
    ("pair", "result", "kind", "words"),
    [
        ("resp~hrv", HIGH, "yes", "1 cycle : 2 breaths, by locking or because breathing leaks"),
        ("resp~heartbeat", HIGH._replace(ratio=Ratio(4, 1)), "yes", "4 beats : 1 breath."),
        ("resp~hrv", HIGH._replace(p_value=0.2), "no", "than chance"),
        ("resp~eeg:O1", HIGH._replace(p_corrected=0.2), "maybe", "so many electrodes"),
        ("resp~hrv", HIGH._replace(null=SMOOTH_SPECTRUM), "maybe", "too steady to tell"),
        (
            "resp~heartbeat",
            HIGH._replace(p_value=0.5, null=BREATH_SHIFT, note="breathing is too regular to tell"),
            "maybe",
            "Cannot tell",
        ),
        ("resp~hrv", Absent(Reason.WARMING_UP, wait_s=42), "none", "0:42 to go"),
        ("resp~eeg:O1", Absent("eeg:O1: flat", channel="eeg:O1"), "none", "EEG O1: flat"),
    ],
)
def test_a_high_gamma_claims_no_more_than_its_test_shows(pair, result, kind, words):
    assert finding(pair, result)[0] == kind
    assert words in finding(pair, result)[1]


LOCKED = SweepVerdict(kind="locked", evidence="", range_hz=(0.08, 0.12))


@pytest.mark.parametrize(
    ("verdict", "rate_hz", "p_value", "words"),
    [
        (LOCKED, 0.2, 0.4, "locks only at 4.8–7.2 a minute"),
        (LOCKED, 0.1, 0.4, "whole sweep"),
        (SweepVerdict(kind="mixed", evidence=""), 0.2, 0.4, "whole sweep"),
        (SweepVerdict(kind="absent", evidence=""), 0.2, 0.01, "whole sweep"),
    ],
)
def test_a_row_that_differs_from_the_map_says_why(verdict, rate_hz, p_value, words):
    result = HIGH._replace(ratio=Ratio(1, 1), breathing_hz=rate_hz, p_value=p_value)
    assert words in finding("resp~eeg:O1", result, verdict)[1]
