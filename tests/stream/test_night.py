"""A night's summary, its stages and its tables, from a file to the report."""

import datetime
import math
import re

import edfio
import numpy as np
import pytest

import breathsync
from breathsync.dashboard.words.night_text import night_facts
from breathsync.dsp.apnoea.night_summary import summarise_night
from breathsync.dsp.apnoea.sleep_stages import stage_of, stage_spells
from breathsync.dsp.stages.breathing_event import BreathingEvent, EventView
from breathsync.dsp.stages.findings import Marker
from breathsync.stream.core.errors import InputError
from breathsync.stream.formats.hypnogram import _of_text

EPOCHS = ["W"] * 4 + ["N2"] * 12 + ["R"] * 6 + ["N2"] * 8
STAGE_TABLE = [["W", 1, 120, 0], ["N2", 2, 600, 2], ["REM", 1, 180, 1]]
NUMBERS = [{"W": 0, "N2": 2, "R": 5}[stage] for stage in EPOCHS]
DATE = edfio.Recording(startdate=datetime.date(2020, 3, 1))


def annotations(early_s=0):
    return [edfio.EdfAnnotation(early_s + 30 * at, 30, f"Sleep stage {text}") for at, text in enumerate(EPOCHS)]


def night_file(path, *more, notes=None):
    """A quarter of an hour from 23:53, with three apnoeas."""
    times_s = np.arange(900 * 25) / 25
    flow = np.sin(np.pi / 2 * times_s) + 0.005 * np.random.default_rng(0).standard_normal(len(times_s))
    for start_s, end_s in (200, 216), (520, 552), (760, 776):
        flow[25 * start_s : 25 * end_s] *= 0.005
    oxygen = np.interp(np.arange(900), (535, 565, 580), (96, 81, 96)).round()
    signals = [edfio.EdfSignal(flow, 25, label="Airflow"), edfio.EdfSignal(oxygen, 1, label="SpO2"), *more]
    edfio.Edf(signals, recording=DATE, starttime=datetime.time(23, 53), annotations=notes).write(path)
    return path


def stage_table(results):
    return results.tables["sleep_stages"][["stage", "spells", "duration_s", "apnoeas"]].values.tolist()


def test_a_summary_counts_what_began_in_its_spans_by_the_time_that_was_not_lost():
    events = [BreathingEvent(at_s, at_s + length_s, "apnoea") for at_s, length_s in ((50, 90), (200, 30), (2500, 12))]
    found, oxygen = EventView(tuple(events), True, True, True), np.array([[50, 60], [300, 88], [400, math.nan]])
    lost_s = [(0, 200), (500, 700), (600, 800)]
    night = summarise_night([(100, 1300), (2000, 3000)], found, oxygen, [(99, "a"), (100, "b")], lost_s)
    assert (night.monitored_s, night.lost_s, night.events_per_hour) == (1800, 400, 4)
    assert (night.longest_pause, night.lowest_percent, night.alerts) == (events[1], 88, {"b": 1})


@pytest.mark.parametrize(("found", "lost_s"), [(EventView(), []), (EventView((), True, True, True), [(0, 3600)])])
def test_what_no_sensor_saw_is_unknown_and_not_zero(found, lost_s):
    facts = dict(night_facts(summarise_night([(0, 3600)], found, np.empty((0, 2)), [], lost_s), str))
    assert all(facts[name].startswith("Unknown") for name in ("Events an hour", "Longest pause", "Lowest oxygen"))


def test_the_usual_spellings_of_stages_are_understood():
    spellings = "W, Wake, Sleep stage W, 0; N1, S1, Stage 1; Sleep stage 2, NREM2, 2.0; 3, 4, SLEEP-S4; R, REM, 5"
    found = [{stage_of(text) for text in texts.split(",")} for texts in spellings.split(";")]
    assert found == [{"W"}, {"N1"}, {"N2"}, {"N3"}, {"REM"}]


@pytest.mark.parametrize("texts", ["1,2,3,5", "N1,N2,N3", "S  1,S  2,R", "Stage 1,Stage 2"])
def test_the_triggers_of_a_task_are_no_stages(texts):
    assert not stage_spells([Marker(30 * at, "task", text) for at, text in enumerate(texts.split(","))], 900)


@pytest.mark.parametrize(
    "lines",
    [
        EPOCHS,
        ["Scored by hand", "", *map(str, NUMBERS)],
        ["Epoch;Stage", *(f"{at};{code}" for at, code in enumerate(NUMBERS, 1))],
        ["onset,duration,stage", "s,s,", "0,120,Wake", "120,360,N2", "480,180,REM", "660,240,N2"],
        [f"{30 * at}\tSleep stage {text}" for at, text in enumerate(EPOCHS)],
    ],
)
def test_a_list_beside_the_recording_gives_the_table_by_stage(tmp_path, lines):
    (tmp_path / "a_hypnogram.txt").write_text("\n".join(lines))
    (tmp_path / "a2_hypnogram.txt").write_text("N3\n" * 30)
    assert stage_table(breathsync.analyze(night_file(tmp_path / "a.edf"))) == STAGE_TABLE


def test_annotations_a_channel_and_a_file_that_starts_earlier_give_the_same_stages(tmp_path):
    channel = edfio.EdfSignal(np.array(NUMBERS, float), 1 / 30, label="Hypnogram")
    beside = edfio.Edf([], recording=DATE, starttime=datetime.time(23, 52), annotations=annotations(60))
    beside.write(tmp_path / "SC4001EC-Hypnogram.edf")
    paths = night_file(tmp_path / "a.edf", notes=annotations()), night_file(tmp_path / "b.edf", channel)
    for path in (*paths, night_file(tmp_path / "SC4001E0-PSG.edf")):
        assert stage_table(results := breathsync.analyze(path)) == STAGE_TABLE
        assert not [note for note in results.summary["warnings"] if "Hypnogram." in note and "stages" not in note]


def test_a_table_of_results_is_not_taken_for_a_hypnogram(tmp_path):
    path = night_file(tmp_path / "sleep.edf", notes=annotations())
    for _ in range(2):
        assert stage_table(breathsync.analyze(path, out=tmp_path, overwrite=True)) == STAGE_TABLE


def test_a_line_that_is_no_stage_is_named(tmp_path):
    (path := tmp_path / "scored.txt").write_text("W\nN2\nlights on\nN2\n")
    with pytest.raises(InputError, match='line 3: "lights on" is no sleep stage'):
        breathsync.analyze(night_file(tmp_path / "a.edf"), hypnogram=path)


def test_the_report_opens_with_the_night_by_the_time_of_day(programs, tmp_path):
    path = night_file(tmp_path / "a.edf", notes=annotations())
    printed = programs.run("analyze", path, "--out", "out", "--figures", "svg", "--conditions", "Sleep stage N2")
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8").partition("<main>")[2].partition("</main>")[0]
    text = " ".join(re.sub("<script.*?</script>|<.*?>", " ", page, flags=re.DOTALL).split())
    for told in printed, text[:200]:
        assert re.search(r"3 apnoeas and 0 hypopnoeas, 12\.\d an hour; oxygen fell to 81%\..* no diagnosis", told)
    assert re.search(r"Longest pause 3[12] s, at 00:01:4\d", text) and "Can the data be trusted? Yes" in text
    assert re.search(r"00:01:4\d (3\d) s high No breath for \1 s", text) and "10:00 in 2 spells" in text
    assert "While asleep 13.8 events an hour, in 13 min" in text
    assert "An apnoea was" in text and text.count("Oxygen saturation") == 1 and "apnoeas counted as good" in text
    hours = [line.split(",") for line in (tmp_path / "out/hours.csv").read_text().splitlines()[1:]]
    assert [[*row[:3], row[5]] for row in hours] == [["0", "420", "23:53:00", "1"], ["420", "900", "00:00:00", "2"]]
    figure = (tmp_path / "out/figures/night.svg").read_text(encoding="utf-8")
    assert all(f">{label}<" in figure for label in ("00:00", "REM", "apnoeas", "lowest oxygen", "breathing"))


def test_a_report_of_a_part_says_when_the_part_began(tmp_path):
    results = breathsync.analyze(night_file(tmp_path / "a.edf"), from_s=480)
    results.report(tmp_path / "a.html")
    assert "2020-03-02 at 00:01; it lasts 7 min" in (tmp_path / "a.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("text", "starts_s"),
    [
        ("onset,duration,stage\n0,30,W\n30,1,N1\n31,29,N2\n", [0, 30, 31]),
        ("onset,stage\n0,W\n1,N1\n2,N2\n", [0, 1, 2]),
        ("epoch,stage\n1,W\n20,N1\n45,N2\n", [0, 570, 1320]),
    ],
)
def test_a_hypnograms_heading_tells_epochs_from_seconds(tmp_path, text, starts_s):
    (path := tmp_path / "stages.csv").write_text(text)
    assert [start_s for start_s, _, _ in _of_text(path, None)] == starts_s
