import signal
from dataclasses import fields
from types import SimpleNamespace

import pytest

from breathsync.dsp.models.subject import Subject
from breathsync.stream.analysis.snapshot import Snapshot
from breathsync.stream.pacer.catalogue import find_protocol
from breathsync.stream.session import early_end
from breathsync.stream.session.early_end import EarlyEnd
from support.needs import posix_only, uses_lsl
from support.programs import summary
from validation.runs import VERDICT_ONLY, analyse, virtual_person


def looked(protocol, duration_s, run_s):
    """Take one look at a virtual subject, and return what is recorded and whether the pacer was told to finish."""
    person = virtual_person(Subject(), duration_s, find_protocol(protocol))
    view = analyse(person.resp, person.ecg, settings=VERDICT_ONLY).view
    snapshot, finished = Snapshot(begun=True, **{field.name: getattr(view, field.name) for field in fields(view)}), []
    pacer = SimpleNamespace(state=SimpleNamespace(zero_at=duration_s - run_s), finish=lambda: finished.append(True))
    end = EarlyEnd(pacer)
    assert not end.poll(snapshot, duration_s)
    early_end._LOOKER.submit(int).result()
    return [notice.text for notice in end.poll(snapshot, duration_s)], bool(finished)


def test_it_ends_only_once_breathing_has_crossed_the_rhythm():
    assert looked("sweep", 480, 480) == ([], False)
    assert looked("sweep", 900, 900) == (["The protocol was ended after 900 s, because every verdict was sure."], True)


@pytest.mark.parametrize("run_s", [100, 280])
def test_a_later_protocol_is_not_ended_on_an_earlier_ones_evidence(run_s):
    assert looked("quick-sweep", 900, run_s) == ([], False)


@uses_lsl
@posix_only
@pytest.mark.slow
def test_a_protocol_ends_once_its_verdicts_are_sure(programs, tmp_path):
    demo = programs.start("demo", "--headless", "--stop-when-sure", "--out", "out")
    demo.says("because every verdict was sure")
    demo.process.send_signal(signal.SIGINT)
    demo.ends()
    assert summary(tmp_path / "out")["pairs"]["resp~hrv"]["verdict"]["kind"] == "locked"
