"""What the eyes, muscle, the heartbeat or chance put into the EEG's bands is no finding."""

import numpy as np
import pytest
from scipy import signal

import breathsync
from breathsync.dsp.eeg.band_amplitudes import GRID_HZ
from breathsync.dsp.eeg.eeg_beats import learn_beat_filter
from breathsync.dsp.engine.pipeline import Pipeline
from breathsync.dsp.phase.bands import ONE_TO_ONE, breathing_band
from breathsync.dsp.settings import SLOW_HZ, AnalysisSettings
from breathsync.dsp.synchrony.null import Null, corrected_p_values
from breathsync.dsp.synchrony.rhythm_surrogates import SMOOTH_SPECTRUM, rhythm_nulls
from breathsync.stream.pairs.pairing import as_amplitude
from breathsync.stream.recording.channels import Trace
from breathsync.stream.study.tidy import set_aside_artefacts
from validation import bands

PERSON = "bio_resting_8min_100hz.csv"


def brain(seconds, channels, seed=0):
    """Return pink noise and alpha of about 10 µV on the EEG's grid."""
    noise = np.random.default_rng(seed).standard_normal((2, seconds * GRID_HZ, channels))
    alpha = signal.sosfilt(signal.butter(2, (9, 11), "band", fs=GRID_HZ, output="sos"), noise[0], axis=0)
    return 40 * alpha + 2 * signal.lfilter([1], [1, -0.97], noise[1], axis=0)


def heart(seconds, intervals_s):
    """Return the beats' times, and an ECG whose R waves are 1."""
    beats_s = (every_s := np.cumsum(intervals_s))[every_s < seconds - 0.5]
    since_s = np.arange(seconds * GRID_HZ)[:, None] / GRID_HZ - beats_s
    waves = ((1, 0, 0.01), (-0.4, 0.03, 0.01), (0.25, 0.24, 0.04))
    return beats_s, sum(size * np.exp(-0.5 * ((since_s - at_s) / width_s) ** 2) for size, at_s, width_s in waves).sum(1)


def alpha_and_beta(eeg, size=10**6, **others):
    pipeline, times_s = Pipeline(AnalysisSettings(), ()), np.arange(len(eeg)) / GRID_HZ
    lane = pipeline.add("eeg", [f"E{at}" for at in range(eeg.shape[1])], bands=["alpha", "beta"], rate_hz=GRID_HZ)
    for kind, (stamps_s, values, rate_hz) in others.items():
        pipeline.add(kind).feed(stamps_s, values[:, None], rate_hz)
    for first in range(0, len(eeg), size):
        lane.feed(times_s[first : first + size], eeg[first : first + size], GRID_HZ)
        pipeline.advance(min(first + size, len(eeg)) / GRID_HZ)
    return np.array([pipeline.view().traces[name][20 * SLOW_HZ :, 1] for name in ("alpha:E0", "beta:E0")])


@pytest.mark.parametrize(("channels", "size_uv"), [(1, 60), (1, -5000), (4, 40), (32, -15)])
@pytest.mark.parametrize("interval_s", [0.45, 1.3])
def test_the_beats_are_found_in_the_eeg(channels, size_uv, interval_s):
    beats_s, ecg = heart(40, interval_s * (1 + 0.1 * np.sin(np.arange(100))))
    eeg = brain(40, channels) + size_uv * ecg[:, None] + 1e5
    found_s = learn_beat_filter(eeg).beats(eeg) / GRID_HZ
    apart_s = np.abs(found_s[:, None] - beats_s)
    assert np.mean(apart_s.min(axis=0) < 0.04) > 0.95 and np.mean(apart_s.min(axis=1) < 0.04) > 0.95


def test_an_irregular_heart_is_found_if_it_is_plain():
    beats_s, ecg = heart(40, np.random.default_rng(0).uniform(0.4, 1.3, 100))
    eeg = brain(40, 4) + 100 * ecg[:, None]
    assert len(learn_beat_filter(eeg).beats(eeg)) == pytest.approx(len(beats_s), abs=1)


def test_no_beats_are_invented(data):
    real = np.column_stack([*bands.real_eeg(data)[0].values()])[::2]
    pieces = [real[at * GRID_HZ : (at + 30) * GRID_HZ, :count] for at in range(0, 150, 30) for count in (1, 4, 19)]
    pieces += [brain(20, count, seed) for seed in range(5) for count in (1, 8)]
    pieces += [np.full((5000, 2), value) for value in (0.0, 3.0, np.nan)]
    assert not any(map(learn_beat_filter, pieces))


@pytest.mark.parametrize("beside", ["nothing", "an ECG", "a strap"])
def test_the_heartbeat_is_taken_out_of_the_bands(beside):
    (beats_s, ecg), eeg = heart(60, 0.8 + 0.1 * np.sin(np.arange(100))), brain(60, 2)
    others = {
        "nothing": {},
        "an ECG": {"ecg": (np.arange(len(ecg)) / GRID_HZ, ecg, GRID_HZ)},
        "a strap": {"rr": (beats_s[1:] + 0.4, np.diff(beats_s), 0.0)},
    }[beside]
    clean, cleaned = alpha_and_beta(eeg), alpha_and_beta(eeg + 150 * ecg[:, None], **others)
    assert cleaned.mean(axis=1) == pytest.approx(clean.mean(axis=1), rel=0.1)


def test_taking_it_out_does_not_depend_on_chunking_and_survives_a_hole():
    eeg = brain(40, 2) + 100 * heart(40, np.full(60, 0.9))[1][:, None]
    eeg[3000:3400, 0] = np.nan
    whole = alpha_and_beta(eeg)
    assert np.isfinite(whole).all()
    np.testing.assert_allclose(alpha_and_beta(eeg, 77), whole, rtol=1e-4)


def test_a_strangers_heartbeat_in_real_eeg_gives_no_finding(data):
    results = breathsync.analyze(data / "invented" / "eeg_with_heartbeat.edf")
    assert results.tables["modulation"]["p_corrected"].min() > 0.05


def test_planted_alpha_is_found_beside_a_heartbeat_and_a_huge_one_gives_no_finding(data):
    for size_uv, depth, expected in ((60, 0.8, ["resp~alpha:O1"]), (2000, 0, [])):
        source = bands.with_a_heart(data, "slow_breathing.edf", ("T5", "O1"), size_uv, depth)
        found = breathsync.analyze(source, bands.RATE_HZ, eeg_bands="all").summary["modulation"]
        assert [one["pair"] for one in found] == expected


def spoilt(data, labels, artefact, person=PERSON):
    belt, phase = bands.real_breathing(data, person, len(bands.real_eeg(data)[1]))
    eeg = bands.spoilt(data, phase, artefact)
    return {label: eeg[label] for label in labels} | {"Resp": belt}


@pytest.mark.parametrize(
    ("label", "band", "artefact", "thinned", "caution"),
    [
        ("T3", "gamma", "muscle tone", 1, "may be muscle"),
        ("T3", "beta", "muscle tone", 4, "may be muscle"),
        ("T3", "gamma", "muscle tone", 4, "muscle is not ruled out"),
        ("Fp1", "delta", "small blinks", 1, "may be the eyes"),
    ],
)
def test_what_a_guard_suspects_keeps_its_row_and_is_counted_nowhere(data, label, band, artefact, thinned, caution):
    source = {name: values[::thinned] for name, values in spoilt(data, [label], artefact, "f1o01m.hea").items()}
    results, pair = breathsync.analyze(source, bands.RATE_HZ / thinned, eeg_bands=band), f"resp~{band}:{label}"
    assert results.tables["modulation"]["caution"].tolist() == [caution]
    assert results.summary["modulation"] == [] and results.summary["pairs"][pair]["significant_share"] == 0
    beyond_chance = results.tables["windows"].query("pair == @pair and p_value <= 0.05")
    assert set(beyond_chance["note"]) == {caution}
    html = results.report().html
    assert "waxes and wanes with breathing at" not in html and "Set aside" in html


def test_a_pair_leaves_blinks_out_of_an_electrodes_band_but_not_out_of_another_signals(data):
    values = spoilt(data, ["Fp1"], "blinks")["Fp1"]
    times_s = np.arange(len(values)) / bands.RATE_HZ
    eeg, other = (as_amplitude(Trace("Fp1", role, times_s, values, bands.RATE_HZ), "delta") for role in ("eeg", None))
    assert np.nanstd(eeg.trace.values) < 0.4 * np.nanstd(other.trace.values)
    assert np.array_equal(np.isnan(eeg.trace.values), np.isnan(other.trace.values))


def test_a_study_sets_aside_what_is_suspected_in_most_and_adds_up():
    def rows(pair, suspected, mean, caution=""):
        where = {"group": "", "condition": "", "name": "", "pair": pair}
        return [
            where
            | {"above_chance": mean + 0.05 * (-1) ** at}
            | {"suspicion": "may be muscle" if at < suspected else "", "caution": "" if at else caution}
            for at in range(8)
        ]

    cases = rows("artefact", 6, 0.1), rows("true", 1, 0.5, "may be muscle"), rows("nothing", 8, 0.0)
    set_aside_artefacts([row for case in cases for row in case])
    assert [sum(row["above_chance"] is None for row in case) for case in cases] == [8, 1, 0]
    assert cases[0][-1]["chance_reason"] == "may be muscle"


def test_the_correction_favours_no_channel_over_its_surrogates():
    gammas = np.sqrt(1 - np.exp(-0.05 * np.random.default_rng(0).exponential(size=(1000, 50, 20))))
    least = [min(corrected_p_values(run[:, 0].tolist(), [Null("", own[1:]) for own in run])) for run in gammas]
    assert np.mean(np.array(least) <= 0.05) == pytest.approx(0.05, abs=0.02)


@pytest.mark.parametrize(("shared", "alike"), [(0, False), (30, True)])
def test_under_steady_breathing_channels_count_as_one_test_only_if_they_are_alike(shared, alike):
    noise, breathing = np.random.default_rng(0).standard_normal((3, 1100)), np.exp(0.3j * np.arange(900))
    bands_hz, settings = {ONE_TO_ONE: breathing_band(0.24)}, AnalysisSettings(surrogates=499)
    first, second = (
        rhythm_nulls(own + shared * noise[2], breathing, bands_hz, SMOOTH_SPECTRUM, settings, 0)[0].gammas
        for own in noise[:2]
    )
    assert np.corrcoef(first, second)[0, 1] == pytest.approx(1 if alike else 0, abs=0.2)
