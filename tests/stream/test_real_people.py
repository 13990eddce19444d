import pytest

from breathsync.dsp.models.subject import Subject
from breathsync.stream.core.errors import InputError
from breathsync.stream.formats.opening import open_recording
from breathsync.stream.outputs.export.gathering import gather
from breathsync.stream.outputs.export.table_writers import write_csv
from breathsync.stream.recording.channels import read_channels
from breathsync.stream.settings.channel_selection import ChannelSelection
from support.files import made
from support.programs import table
from support.replays import replayed
from validation.runs import virtual_person


def analysed(path, folder, **selection):
    return replayed(
        open_recording(path, selection=ChannelSelection(**selection)), folder, whole=True, has_viewers=False
    ).summary


def test_an_upside_down_signal_gets_a_warning_with_its_cure_and_is_flipped_only_if_asked(data, tmp_path):
    path, lags_deg = data / "cardiorespiratory" / "slow_breathing.edf", []
    for flip, polarity in ((None, "inverted"), (True, "upright")):
        summary = analysed(path, tmp_path, flip_belt=flip)
        assert summary["breathing_polarity"] == polarity
        assert any("upside down" in one and "`flip_belt=True`" in one for one in summary["warnings"]) == (not flip)
        lags_deg.append(float(table(tmp_path, "protocol")[0]["phase_lag_deg"]))
    assert lags_deg == pytest.approx([113, -67], abs=15)


def test_the_tables_state_the_clean_share_the_evidence_and_each_blocks_gamma(data, tmp_path):
    analysed(data / "cardiorespiratory" / "slow_breathing.edf", tmp_path)
    last = [row for row in table(tmp_path, "windows") if row["gamma"]][-1]
    assert 0.9 < float(last["clean_share"]) <= 1
    assert int(last["evidence_s"]) == pytest.approx(120, abs=20)
    whole = table(tmp_path, "protocol_pairs")[1]
    assert (whole["pair"], whole["p_value"], whole["reason"]) == ("resp~hrv", "0.0100", "")
    assert float(whole["gamma"]) > 0.85


def test_a_fast_spell_sets_neither_the_band_nor_a_blocks_rate_and_the_summary_says_so(tmp_path):
    person = virtual_person(Subject(seed=1, breathing_rate_per_min=6, faults=("racing",)), 240, None)
    recording = made({"ECG": (250, person.ecg.values), "Resp": (50, person.resp.values)})
    recording.assign_roles(ChannelSelection())
    summary = replayed(recording, tmp_path, has_viewers=False).summary
    assert summary["breathing_rate_per_min"] > 40
    assert any("fast spell" in one for one in summary["warnings"])
    assert float(table(tmp_path, "protocol")[0]["breathing_per_min"]) == pytest.approx(6, abs=1)
    assert not any("beats a breath" in reason for reason in summary["pairs"]["resp~hrv"]["reasons"])


def test_months_of_gaps_cost_few_events_and_rows(data, tmp_path):
    path = data / "faults" / "long_gaps.csv"
    assert sum(1 for _ in open_recording(path, selection=ChannelSelection()).events()) < 20_000
    summary = analysed(path, tmp_path)
    assert (summary["duration_s"], summary["alerts"]) == (pytest.approx(25_714_000, abs=1), {"stream_lost": 2})
    assert sum(one.stat().st_size for one in tmp_path.iterdir()) < 10**6


def test_a_session_after_a_day_of_gap_is_analysed_as_if_alone(data, tmp_path):
    lines = (
        (data / "cardiorespiratory" / "bio_resting_8min_100hz.csv").read_text(encoding="utf-8").splitlines()[:20_001]
    )
    timed = [f"{start_s + at / 100:.2f},{line}" for start_s in (0, 80_000) for at, line in enumerate(lines[1:])]
    (path := tmp_path / "twice.csv").write_text("\n".join([f"time,{lines[0]}", *timed]), encoding="utf-8")
    analysed(path, tmp_path / "out")
    gammas = {int(one["time_s"]): one["gamma"] for one in table(tmp_path / "out", "windows") if "hrv" in one["pair"]}
    assert len(gammas) < 600
    assert float(gammas[80_160]) == pytest.approx(float(gammas[160]), abs=0.01)


def test_months_of_gaps_are_left_out_of_a_csv_and_refused_where_they_would_be_filled(data, tmp_path):
    recording = open_recording(data / "faults" / "long_gaps.csv", selection=ChannelSelection())
    written = table(tmp_path, write_csv(gather(recording, float("inf"), timed=True), tmp_path, "out")[0].stem)
    original = table(data / "faults", "long_gaps")
    assert [float(one["time_s"]) for one in written if one["ECG"]] == pytest.approx(
        [float(one["time"]) for one in original], abs=1e-3, rel=0
    )
    with pytest.raises(InputError, match="--to csv"):
        gather(recording, float("inf"))
    with pytest.raises(InputError, match="over a day of gaps"):
        read_channels(recording, ["ECG"])
