from types import SimpleNamespace

import numpy as np
import pytest

import breathsync
from breathsync.dsp.eeg.band_amplitudes import amplitude_series
from breathsync.dsp.eeg_bands import parse_bands
from breathsync.dsp.engine.pipeline import Pipeline
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.synchrony.modulation import modulation
from breathsync.dsp.whole.band_modulation import BandResult, found_over_blocks
from validation import bands

PERSON, STRANGER = "bio_resting_8min_100hz.csv", "f1o01m.hea"


@pytest.mark.parametrize(
    ("given", "names"),
    [
        ("Alpha, theta", ("alpha", "theta")),
        ("8,12", ("8-12Hz",)),
        ("8 – 12 Hz, beta, 30.5:40", ("8-12Hz", "beta", "30.5-40Hz")),
        (["alpha", (60, 90), "alpha"], ("alpha", "60-90Hz")),
        ((8, 12), ("8-12Hz",)),
        ("none", ()),
    ],
)
def test_bands_are_read_as_people_write_them(given, names):
    assert parse_bands(given) == names == parse_bands(names)


@pytest.mark.parametrize("given", ["alfa", "12-8", "10-10.5", "90-130", "8,12,30", True])
def test_a_band_that_cannot_be_measured_is_refused(given):
    with pytest.raises(ValueError, match="should"):
        parse_bands(given)


def test_an_amplitude_has_the_right_size_and_time_on_any_offset():
    times_s = np.arange(20 * 250) / 250
    wave = (10 + 5 * np.cos(1.5 * times_s)) * np.sin(2 * np.pi * 10.5 * times_s) + 1e5 + 300 * times_s
    assert amplitude_series(wave, (8, 13))[10:90] == pytest.approx(10 + 5 * np.cos(0.3 * np.arange(10, 90)), abs=0.35)
    assert np.nanmax(amplitude_series(wave, (1, 4))) < 0.05


def test_a_phase_that_lingers_makes_no_modulation():
    phase = (turn := np.arange(5000) / 3) + 0.8 * np.sin(turn)
    assert modulation(np.full(5000, 7.0), phase).depth < 1e-9
    found = modulation(7 * (1 + 0.4 * np.cos(phase - np.radians(250))), phase)
    assert (found.mean, found.depth, found.phase_deg) == pytest.approx((7, 0.4, 250))


def test_band_amplitudes_do_not_depend_on_chunking_and_an_average_reference_removes_what_is_common():
    times_s, noise = np.arange(4000) / 200, np.random.default_rng(0).standard_normal((4000, 3))
    eeg, traces = noise + 50 * np.sin(2 * np.pi * 10 * times_s)[:, None], []
    for size in (4000, 37):
        pipeline = Pipeline(AnalysisSettings())
        lane = pipeline.add("eeg", ["O1", "O2", "Cz"], range(3), bands=["alpha"], rate_hz=200)
        for first in range(0, 4000, size):
            lane.feed(times_s[first : first + size], eeg[first : first + size], 200.0)
            pipeline.advance(min(first + size, 4000) / 200)
        traces.append(pipeline.view().traces["alpha:O1"])
    np.testing.assert_allclose(*traces, rtol=1e-4)
    assert 0.1 < np.nanmedian(traces[0][:, 1]) < 0.6


def analysed(data, labels, eeg_bands, *, artefact="", depth=0.0, breathing=PERSON):
    ecg = bands.real_eeg(data)[1]
    phase = bands.real_breathing(data, PERSON, len(ecg))[1]
    eeg = bands.spoilt(data, phase, artefact)
    eeg["O1"] = bands.planted(eeg["O1"], phase, depth)
    source = {label: eeg[label] for label in labels} | {"Resp": bands.real_breathing(data, breathing, len(ecg))[0]}
    source |= {} if "no ECG" in artefact else {"ECG": ecg}
    results = breathsync.analyze(source, bands.RATE_HZ, eeg_bands=eeg_bands)
    return results, results.tables["modulation"].set_index("pair")


def test_alpha_planted_in_real_eeg_is_found_there_with_its_depth_and_phase(data):
    results, table = analysed(data, ["O1", "Cz"], "alpha,beta", depth=0.8)
    assert list(table.index[table["p_corrected"] <= 0.05]) == ["resp~alpha:O1"]
    found = table.loc["resp~alpha:O1"]
    assert 0.55 < found["depth"] < 0.9 and found["phase_deg"] == pytest.approx(90, abs=15)
    assert results.summary["pairs"]["resp~alpha:O1"]["significant_share"] > 0.9
    assert "Alpha waxes and wanes with breathing at O1." in results.report().html


def test_another_persons_breathing_finds_nothing(data):
    assert analysed(data, ["O1"], "alpha", depth=0.8, breathing=STRANGER)[1]["p_corrected"].min() > 0.05


def test_blinks_that_come_with_each_breath_are_left_out(data):
    results, table = analysed(data, ["Fp1", "Cz"], "delta", artefact="blinks")
    assert table["p_corrected"].min() > 0.05 and table["depth"].max() < 0.25
    assert "blink" in set(results.tables["quality"].query("channel == 'delta:Cz'")["reason"])


@pytest.mark.parametrize(
    ("p_values", "stands"), [([0.04], True), ([0.02, 0.6, 0.9], False), ([0.01, 0.6, 0.9], True), ([0.04] * 8, True)]
)
def test_a_finding_must_stand_over_all_the_blocks(p_values, stands):
    results = [BandResult(SimpleNamespace(depth=0.1), SimpleNamespace(p_corrected=p), p <= 0.05, "") for p in p_values]
    blocks = [SimpleNamespace(results={"x": one}, found={"x": one} if one.significant else {}) for one in results]
    assert found_over_blocks(blocks, 0.05) == ["x"] * stands
