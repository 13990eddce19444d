"""Brokers that deny, old brokers, and a ward that has been restarted."""

import signal
import socket
import socketserver
import threading
import time
from contextlib import contextmanager, suppress
from types import SimpleNamespace

import pytest

from breathsync.dashboard.pages.ward_status import ward_status
from breathsync.stream.analysis.snapshot import Snapshot
from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Trouble
from breathsync.stream.settings.alert_limits import AlertLimits
from breathsync.stream.ward.bed import bed as bed_module
from breathsync.stream.ward.bed.bed import Bed
from breathsync.stream.ward.mqtt import listener as listener_module
from breathsync.stream.ward.mqtt.broker import find_broker
from breathsync.stream.ward.mqtt.known_beds import Ward
from breathsync.stream.ward.mqtt.listener import Listener
from breathsync.stream.ward.mqtt.roll_file import RollFile
from support.needs import posix_only
from support.programs import wait_for
from validation.mosquitto import Mosquitto, subscribed


class Idle:
    snapshot = Snapshot


@contextmanager
def bed_of(url):
    bed = Bed("1", "live", AlertLimits(), broker=find_broker(url))
    with bed.attending(Idle()):
        yield bed


@posix_only
@pytest.mark.usefixtures("broker")
def test_a_denied_bed_alerts_and_keeps_its_messages_and_a_ward_that_may_not_read_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(listener_module, "_QUIET_S", 0.5)
    (rights := tmp_path / "rights").write_text("topic read breathsync/#\n")
    with (
        Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {rights}") as broker,
        subscribed(broker.port) as subscriber,
        bed_of(broker.url.replace("//", "//bed@")) as bed,
    ):
        listener = Listener(find_broker(broker.url.replace("//", "//ward@")), Ward())
        listener.start()
        bed.alert_log.report(Trouble("trial", "Trial."))
        wait_for(lambda: any("denies this bed's" in one.text for one in bed.alert_log.active))
        assert "Trial." in bed.alert_log.outbox.unsent[0]
        rights.write_text("topic read breathsync/#\nuser bed\ntopic write breathsync/1/#\n")
        broker.process.send_signal(signal.SIGHUP)
        wait_for(lambda: "Trial." in [one["text"] for one in subscriber.on("alerts")])
        wait_for(lambda: [one.kind for one in bed.alert_log.active] == ["trial"])
        wait_for(lambda: "may not read" in listener.doubt)
        listener.stop()


def test_a_ward_does_not_blame_its_rights_once_its_only_bed_has_ended(broker, monkeypatch):
    monkeypatch.setattr(listener_module, "_QUIET_S", 0)
    listener = Listener(find_broker(broker.url), ward := Ward(expected=["never comes"]))
    listener.start()
    wait_for(lambda: "sends nothing" in listener.doubt)
    with bed_of(broker.url):
        wait_for(lambda: "1" in ward.beds() and ward.beds()["1"].results)
    wait_for(lambda: not listener.doubt)
    listener.stop()


def test_a_bed_that_begins_in_the_past_is_behind_only_once_it_has_had_time_to_catch_up(monkeypatch):
    monkeypatch.setattr(bed_module, "STALE_S", 1)
    bed, began = Bed("1", "simulated", AlertLimits(technical_delay_s=1)), time.monotonic()
    with bed.attending(SimpleNamespace(snapshot=lambda: Snapshot(behind_s=300))):
        wait_for(lambda: any("fallen behind" in one.text for one in bed.alert_log.active))
    assert time.monotonic() - began > 2


def test_a_broker_that_knows_only_mqtt_3_is_served(broker):
    class OldBroker(socketserver.BaseRequestHandler):
        """Refuses version 5 as the standard says, and passes the rest on."""

        def handle(self):
            if b"MQTT\x05" in (first := self.request.recv(4096)):
                return self.request.sendall(b"\x20\x02\x00\x01")
            with socket.create_connection(("127.0.0.1", broker.port)) as real:
                real.sendall(first)
                threading.Thread(target=self.relay, args=(real, self.request), daemon=True).start()
                return self.relay(self.request, real)

        def relay(self, source, sink):
            with suppress(OSError):
                while content := source.recv(4096):
                    sink.sendall(content)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), OldBroker) as old:
        threading.Thread(target=old.serve_forever, daemon=True).start()
        url = f"mqtt://127.0.0.1:{old.server_address[1]}"
        (listener := Listener(find_broker(url), ward := Ward())).start()
        with bed_of(url):
            wait_for(lambda: "1" in ward.beds() and ward.beds()["1"].results)
        listener.stop()
        old.shutdown()


def test_a_dead_bed_and_an_expected_one_have_tiles_after_the_broker_and_the_ward_restart(tmp_path):
    broker = find_broker("mqtt://127.0.0.1")
    RollFile(tmp_path, broker).keep({"1": False, "2": True})
    ward = Ward(RollFile(tmp_path, broker).saved, ["3"], 1000)
    tiles = ward_status(ward, 1010, "")["tiles"]
    assert [(one["key"], one["link"]) for one in tiles] == [("1", "silent"), ("3", "silent"), ("2", "stopped")]
    assert not RollFile(tmp_path, find_broker("mqtt://127.0.0.1:1884")).saved


def test_a_bed_stays_forgotten_until_it_is_heard_again(tmp_path):
    broker = find_broker("mqtt://127.0.0.1")
    RollFile(tmp_path, broker).keep({"1": False, "a%2Fb": False})
    (roll := RollFile(tmp_path, broker)).forget(["a/b"])
    roll.keep(roll.saved)
    roll = RollFile(tmp_path, broker)
    assert (roll.saved, roll.forgotten) == ({"1": False}, {"a%2Fb"})
    roll.keep({"a%2Fb": False})
    assert not RollFile(tmp_path, broker).forgotten


@pytest.mark.parametrize(("content", "cure"), [("{", "--expect"), ('{"format_version": 2}', "Upgrade")])
def test_a_roll_that_cannot_be_read_is_never_taken_for_an_empty_ward(tmp_path, content, cure):
    broker = find_broker("mqtt://127.0.0.1")
    RollFile(tmp_path, broker).path.write_text(content)
    with pytest.raises(InputError, match=cure):
        RollFile(tmp_path, broker)
