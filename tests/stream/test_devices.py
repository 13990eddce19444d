"""Real outlets with the headers and stamps that devices have. Each sends 45 s at once: 75 beats and 15 breaths a
minute.
"""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pylsl
import pytest

from breathsync.stream.lsl.inlet import Inlet
from breathsync.stream.lsl.library import lsl_errors
from breathsync.stream.settings.channel_selection import ChannelSelection
from support.devices import Device, belt, heart, monitoring, run_on
from support.needs import need, uses_lsl
from support.programs import PATIENCE_S, summary, table, wait_for
from support.signals import header

pytestmark = uses_lsl

SECONDS = 45
RANDOM = np.random.default_rng(0)
# A process of its own, because liblsl can crash when an outlet closes just after many of its inlets.
BRIEF_DEVICE = "import pylsl, sys; _ = pylsl.StreamOutlet(pylsl.StreamInfo('brief', 'ECG', 1, 100)); sys.stdin.read()"


def noise(times_s):
    return RANDOM.standard_normal((len(times_s), 1))


def counter(times_s):
    return np.arange(len(times_s))[:, None] % 16


@dataclass
class Model:
    name: str
    kind: str
    declared_hz: float
    channels: dict
    """Each label, or a number for a channel with no metadata, and its wave."""
    true_hz: float = 0
    burst: int = 1
    tags: tuple = ("label",)
    offset: float = 0

    def outlet(self):
        info = pylsl.StreamInfo(self.name, self.kind, len(self.channels), self.declared_hz, "float32", "shared id")
        listed = info.desc().append_child("channels")
        for label in (one for one in self.channels if isinstance(one, str)):
            node = listed.append_child("channel")
            for tag, text in zip(self.tags, (label, "EEG", "microvolts"), strict=False):
                node.append_child_value(tag, text)
        return pylsl.StreamOutlet(info)

    def send(self, outlet, zero_at):
        rate_hz = self.true_hz or self.declared_hz
        times_s = np.arange(int(SECONDS * rate_hz) // self.burst * self.burst) / rate_hz
        late_s = RANDOM.uniform(0, 0.02, len(times_s) // self.burst) * (self.burst > 1 or not self.declared_hz)
        stamps = np.repeat(times_s[self.burst - 1 :: self.burst] + late_s, self.burst)
        waves = {wave: wave(times_s).astype(np.float32) for wave in set(self.channels.values())}
        outlet.push_chunk(
            self.offset + np.hstack([waves[one] for one in self.channels.values()]), list(zero_at + stamps)
        )


def monitored(folder, models, markers=(), **selection):
    outlets = [model.outlet() for model in models]
    marking = pylsl.StreamOutlet(pylsl.StreamInfo("Recorder markers", "Markers", 1, 0, "string", "shared id"))
    with monitoring(folder, ChannelSelection(**selection)) as session:
        assert all(one.wait_for_consumers(PATIENCE_S) for one in [*outlets, marking])
        zero_at = pylsl.local_clock()
        for model, outlet in zip(models, outlets, strict=True):
            model.send(outlet, zero_at)
        for time_s, text in markers:
            marking.push_sample([text], zero_at + time_s)
        wait_for(lambda: session.snapshot().time_s > SECONDS - 3)
    found = summary(folder)
    # On a slow machine, the session outlasts the samples.
    assert all(float(row["start_s"]) > SECONDS - 3 for row in table(folder, "quality") if row["reason"] == "gap")
    return found


def rates(found):
    return found["heart_rate_bpm"], found["breathing_rate_per_min"]


TRUE_RATES = pytest.approx((75, 15), abs=0.2)
POLAR = Model("PolarBand", "ECG", 130, {"ECG": heart}, true_hz=130.24, burst=73, tags=("name",))
VERNIER = Model("GDX-RB", "RB", 0, {"Force": belt, "Respiration Rate": lambda times_s: 15 + 0 * belt(times_s)}, 10)
OPENBCI = Model("obci_eeg1", "EEG", 125, {**dict.fromkeys(range(6), noise), 6: belt, 7: heart})
BANKS = [f"{bank}{pin}" for bank in "ABCD" for pin in range(1, 33)]
BIOSEMI = Model(
    "BioSemi", "EEG", 2048, {"Trig1": counter, **dict.fromkeys(BANKS, noise), "EX1": heart, "AUX1": belt}, offset=2e3
)


def test_a_polar_strap_and_a_vernier_belt_need_no_options(tmp_path):
    found = monitored(tmp_path, [POLAR, VERNIER])
    assert (found["channels"]["ecg"], found["channels"]["resp"], rates(found)) == ("ECG", "Force", TRUE_RATES)
    np.testing.assert_allclose(np.diff([float(row["time_s"]) for row in table(tmp_path, "beats")]), 0.8, atol=0.005)


def test_opensignals_needs_no_options(tmp_path):
    channels = {"nSeq": counter, "RESPBIT0": belt, "ECGBIT1": heart}
    found = monitored(tmp_path, [Model("OpenSignals", "00:07:80:4D:2E:76", 1000, channels)])
    assert (found["channels"]["ecg"], found["channels"]["resp"], rates(found)) == ("ECGBIT1", "RESPBIT0", TRUE_RATES)


def test_an_amplifier_that_declares_its_ecg_and_belt_as_eeg_needs_no_options_and_its_markers_are_kept(tmp_path):
    channels = {"Fp1": noise, "O1": noise, "EKG": heart, "Resp": belt}
    model = Model("LiveAmp", "EEG", 500, channels, tags=("label", "type", "unit"))
    found = monitored(tmp_path, [model], [(10, "S  1"), (20, ""), (30, "=1+1")])
    assert (found["channels"]["eeg"], rates(found)) == (["Fp1", "O1"], TRUE_RATES)
    assert [(round(float(row["time_s"])), row["text"]) for row in table(tmp_path, "markers")] == [
        (10, "S 1"),
        (30, "'=1+1"),
    ]


@pytest.mark.parametrize(
    ("model", "listed", "selection", "electrodes"),
    [
        (OPENBCI, "1, 2, 3, 4, 5, 6, 7, 8", {"ecg": "8", "resp": "7"}, 6),
        (BIOSEMI, "Trig1, EX1, AUX1", {"ecg": "EX1", "resp": "AUX1"}, 128),
    ],
    ids=["OpenBCI", "BioSemi"],
)
def test_channels_that_labels_do_not_explain_are_listed_with_the_option_to_give(
    tmp_path, model, listed, selection, electrodes
):
    unasked = monitored(tmp_path / "unasked", [model])
    assert rates(unasked) == (None, None)
    assert (
        f'"{model.name}" has {listed}. If it is one of those, name it with `ecg` or `resp`.' in unasked["warnings"][0]
    )
    found = monitored(tmp_path / "named", [model], **selection)
    assert (len(found["channels"]["eeg"]), rates(found)) == (electrodes, TRUE_RATES)


def test_a_muse_drifts_and_intervals_stand_in_for_an_ecg(tmp_path):
    muse = Model("Muse", "EEG", 256, dict.fromkeys(["TP9", "AF7", "AF8", "TP10", "Right AUX"], noise), true_hz=256.4)
    strap = Model("Polar RR", "RR", 0, {0: lambda times_s: np.full((len(times_s), 1), 800)}, true_hz=1.25)
    found = monitored(tmp_path, [muse, strap, VERNIER])
    assert (found["channels"]["eeg"], rates(found)) == (["TP9", "AF7", "AF8", "TP10"], TRUE_RATES)


def test_a_clock_that_never_answers_holds_nothing_up_and_is_marked(tmp_path, monkeypatch):
    def silence(*_):
        raise pylsl.util.TimeoutError

    monkeypatch.setattr(pylsl.StreamInlet, "time_correction", silence)
    with Device(header("strap", ["ECG"]), heart), monitoring(tmp_path) as session:
        run_on(session, 1)
    assert 'The clock of "strap" does not answer, so its timing is unverified.' in summary(tmp_path)["warnings"]


def test_200_connections_some_to_a_dead_outlet_leak_nothing():
    need(Path("/proc/self/task").is_dir(), "it counts threads and files as Linux shows them")

    def held():
        return np.array([len(list(Path("/proc/self", kind).iterdir())) for kind in ("task", "fd")])

    def visit(rounds):
        """Connect ten times in each round. The device dies in the last."""
        with subprocess.Popen([sys.executable, "-c", BRIEF_DEVICE], stdin=subprocess.PIPE) as device:
            info = pylsl.resolve_byprop("name", "brief", timeout=PATIENCE_S)[0]
            for left in reversed(range(rounds)):
                inlets.extend(pool.map(lambda _: Inlet(info), range(10)))
                list(pool.map(lambda inlet: inlet._inlet.open_stream(PATIENCE_S), inlets))
                if not left:
                    device.kill()
                    device.wait()
                    with suppress(*lsl_errors()):
                        Inlet(info)
                    wait_for(lambda: all(one.pull(1, time.monotonic()) is not None and one.lost for one in inlets))
                list(pool.map(lambda _: inlets.pop() and None, range(10)))

    inlets = []
    with ThreadPoolExecutor(10) as pool:
        visit(1)
        before = held()
        for _ in range(5):
            visit(4)
        wait_for(lambda: (held() <= before + 9).all(), "threads and files to be given back")
