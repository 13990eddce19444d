"""Alerts on real recordings: as they are, with a pause spliced in, and with the belt lost."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.stages.alert import PHYSIOLOGICAL, AlertChange, Change
from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.core.events import Channel, Event, Header
from breathsync.stream.formats.opening import open_recording
from breathsync.stream.recording.recording import Recording, TrackRecording
from breathsync.stream.recording.tracks import held_track
from breathsync.stream.settings.channel_selection import ChannelSelection
from breathsync.stream.settings.recorded import RecordedSettings
from validation.recordings import RATES
from validation.runs import RESTING, Signal, real_person
from validation.section import Section, on_all_cores

PAUSE_S = 40
_LENGTH_S = 220


def changes(events: Iterable[Event], **settings: Any) -> list[AlertChange]:
    analysis = Analysis(AnalysisSettings(surrogates=9), 0.0, recorded=RecordedSettings(**settings))
    return [one for event in events if (step := analysis.process(event)) for one in step.alerts]


def spoiled(resp: Signal, ecg: Signal, how: str, at_s: float, from_s: float = 0.0, noise: float = 0.02) -> Recording:
    """From `at_s` on, the belt has a `pause`, or is `flat` or `missing` for as long, or is `cut` for good.

    A pause holds the level, with noise of this share of the belt's spread and as much of the heartbeat's ripple.
    """
    belt, heart = (one.values[round(from_s * one.rate_hz) :][: round(_LENGTH_S * one.rate_hz)] for one in (resp, ecg))
    at, count = round(at_s * resp.rate_hz), round(PAUSE_S * resp.rate_hz)
    ripple = np.random.default_rng(at).standard_normal(count) + np.sin(
        2 * np.pi * 1.1 * np.arange(count) / resp.rate_hz
    )
    fill = {"pause": noise * np.nanstd(belt[:at]) * ripple, "flat": np.zeros(count), "missing": np.full(count, np.nan)}
    belt = belt[:at] if how == "cut" else np.concatenate((belt[:at], belt[at] + fill[how], belt[at:]))[: len(belt)]
    tracks = [
        held_track(
            Header(name=name, kind="", rate_hz=rate_hz, channels=(Channel(name),)),
            np.arange(len(values)) / rate_hz,
            values[:, None],
        )
        for name, values, rate_hz in (("ECG", heart, ecg.rate_hz), (resp_label(resp), belt, resp.rate_hz))
    ]
    recording = TrackRecording("spliced", tracks)
    recording.assign_roles(ChannelSelection())
    return recording


def resp_label(resp: Signal) -> str:
    return "Airflow" if resp.airflow else "Resp"


def _as_it_is(data: Path, name: str) -> tuple[float, Counter[tuple[str, str]]]:
    recording = open_recording(data / name, 100.0 if "100hz" in name else None, selection=ChannelSelection())
    raised = [one.alert for one in changes(recording.events(1.0)) if one.state is Change.RAISED]
    return recording.duration_s, Counter((one.group, f"`{one.kind}` ({one.signal})") for one in raised)


def _trials(data: Path, name: str, how: str, noise: float) -> list[tuple[list[str], float]]:
    """Return each trial's kinds of alert, and how long after the splice the first came."""
    person, trials = real_person(data, name), []
    spare_s = len(person.ecg.values) / person.ecg.rate_hz - _LENGTH_S
    for at_s, from_s in zip(np.linspace(90, 120, 8), np.linspace(0, spare_s, 8), strict=True):
        found = changes(spoiled(person.resp, person.ecg, how, at_s, from_s, noise).events(1.0))
        raised = [one for one in found if one.state is Change.RAISED and one.time_s > at_s]
        trials.append(([one.alert.kind for one in raised], raised[0].time_s - at_s if raised else np.nan))
    return trials


def measure(data: Path, section: Section) -> None:
    section.say(
        """Each real recording is replayed with the default limits. The first four are people at rest, the next three
        are from intensive care, and the last is asleep. None has labelled events, so an alert here may be true. The
        rules were developed on these recordings."""
    )
    names = [name for name in RATES if "montage" not in name]
    rows, resting = [], np.zeros(3)
    for name, (duration_s, raised) in zip(names, on_all_cores(_as_it_is, [(data, one) for one in names]), strict=True):
        bodily = sum(count for (group, _), count in raised.items() if group == PHYSIOLOGICAL)
        counts = np.array([duration_s, bodily, raised.total() - bodily])
        resting += counts * (Path(name).name in RESTING)
        kinds = ", ".join(f"{count} {kind}" for (_, kind), count in raised.items())
        rows.append(
            [
                f"`{Path(name).name}`",
                f"{duration_s / 60:.0f}",
                *(f"{3600 * one / duration_s:.1f}" for one in counts[1:]),
                kinds,
            ]
        )
    rows.append(
        ["All at rest", f"{resting[0] / 60:.0f}", *(f"{3600 * one / resting[0]:.1f}" for one in resting[1:]), ""]
    )
    section.table(["Recording", "Minutes", "Physiological an hour", "Technical an hour", "Alerts"], rows)
    section.say(
        f"""At eight places in each resting recording, the belt is spoiled for {PAUSE_S} s, or its stream is cut. A
        pause holds the level, with white noise and a 1.1 Hz ripple of the given share of the belt's standard deviation.
        Target: the right alert, and no other."""
    )
    rows = []
    for title, how, noise, wanted in (
        ("Pause, 0.2% noise", "pause", 0.002, "no_breath"),
        ("Pause, 2% noise", "pause", 0.02, "no_breath"),
        ("Pause, 10% noise", "pause", 0.1, "no_breath"),
        ("Stream cut", "cut", 0, "stream_lost"),
        ("Samples missing (NaN)", "missing", 0, "stream_lost"),
        ("Exactly flat", "flat", 0, "lead_off"),
    ):
        trials = [one for own in on_all_cores(_trials, [(data, name, how, noise) for name in RESTING]) for one in own]
        right, other = (
            sum(wanted in kinds for kinds, _ in trials),
            sum(bool({*kinds} - {wanted}) for kinds, _ in trials),
        )
        after_s = [after_s for kinds, after_s in trials if wanted in kinds]
        cells = [
            section.judged(f"{right} of {len(trials)}", right == len(trials)),
            section.judged(str(other), not other),
        ]
        rows.append([title, f"`{wanted}`", *cells, f"{min(after_s):.0f}–{max(after_s):.0f} s"])
    section.table(["Belt", "Alert", "Raised", "Trials with another", "After"], rows)
