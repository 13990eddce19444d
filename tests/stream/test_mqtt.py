import asyncio
import json
import socket
import subprocess
from contextlib import contextmanager
from datetime import UTC, datetime

import pytest
import trustme
from hypothesis import given
from hypothesis import strategies as st

from breathsync.dashboard.pages.ward_status import ward_status
from breathsync.stream.core.errors import InputError
from breathsync.stream.ward.mqtt import connection
from breathsync.stream.ward.mqtt.broker import PASSWORD_VARIABLE, find_broker
from breathsync.stream.ward.mqtt.known_beds import MOST_BEDS, Ward
from breathsync.stream.ward.mqtt.listener import Listener
from breathsync.stream.ward.mqtt.messages import Status, moment, topic
from breathsync.stream.ward.mqtt.outbox import Outbox
from support.programs import wait_for
from validation.mosquitto import Mosquitto, subscribed
from validation.ward import running_bed, simulated, through_kills

NOW = 1_800_000_000.0
HIGH = {
    "alert": "a",
    "kind": "no_breath",
    "signal": "resp",
    "group": "physiological",
    "priority": "high",
    "text": "No.",
}


def message(at=NOW, **fields):
    usual = {"format_version": 1, "time": moment(at).isoformat(), "bed": "1", "run": "r", "source": "live"}
    return json.dumps(usual | {"heart_rate_bpm": 61, "alerts": []} | fields).encode()


def tiles(ward, at=NOW):
    return ward_status(ward, at, "")["tiles"]


@contextmanager
def listening(broker):
    listener = Listener(broker, ward := Ward())
    listener.start()
    try:
        yield listener, ward
    finally:
        listener.stop()


@pytest.mark.usefixtures("broker")
def test_no_alert_is_lost_when_the_broker_is_killed_and_copies_share_their_id(tmp_path):
    made, got, same = through_kills(tmp_path, 4, 1.5)
    assert len(made) > 10
    assert made <= got.keys()
    assert max(got.values()) > 1
    assert same


def test_a_broker_that_never_answers_is_an_alert_until_it_recovers(broker, tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "_TIMEOUT_S", 0.5)
    # As on Windows, the usual loop cannot watch a socket.
    monkeypatch.setattr(asyncio.events, "new_event_loop", asyncio.BaseEventLoop)
    broker.kill()
    with (
        socket.create_server(("127.0.0.1", broker.port)) as mute,
        running_bed("1", broker.url, simulated(0), tmp_path) as (bed, session),
    ):
        with mute.accept()[0] as accepted:
            assert b"MQTT" in accepted.recv(4096)
            assert accepted.recv(4096) == b""  # The attempt has closed its socket.
        assert "timed out" in wait_for(lambda: bed.alert_log.active)[0].text
        wait_for(lambda: session.snapshot().begun)
        mute.close()
        broker.start()
        with subscribed(broker.port) as subscriber:
            wait_for(lambda: {one["state"] for one in subscriber.on("alerts")} == {"raised", "cleared"})


def test_tls_and_a_password(broker, tmp_path, monkeypatch):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem := tmp_path / "broker.pem")
    subprocess.run(["mosquitto_passwd", "-c", "-b", tmp_path / "users", "ward", "open sésame"], check=True)
    (tmp_path / "secret").write_bytes("\ufeffopen sésame\r\n".encode())
    with Mosquitto(tmp_path, f"certfile {pem}\nkeyfile {pem}\npassword_file {tmp_path / 'users'}") as guarded:
        url = f"mqtts://ward@127.0.0.1:{guarded.port}"
        monkeypatch.setenv(PASSWORD_VARIABLE, "wrong sésame")
        for found, cure in ((find_broker(url), "--mqtt-ca"), (find_broker(url, ca), "Check the user")):
            with listening(found) as (listener, _):
                wait_for(lambda: listener.failures)
                assert cure in listener.problem
                assert "sésame" not in listener.problem + repr(found)
        with listening(find_broker(url, ca, tmp_path / "secret")) as (listener, _):
            wait_for(lambda: listener.connected)


@pytest.mark.parametrize(
    ("name", "years", "cure"),
    [
        ("127.0.0.1", (2001, 2002), "Renew"),
        ("127.0.0.1", (2201, 2202), "Check this computer's clock"),
        ("other.invalid", (2001, 2202), "as its certificate has it"),
    ],
)
def test_a_faulty_certificate_gets_its_own_cure(broker, tmp_path, name, years, cure):
    authority, (start, end) = trustme.CA(), (datetime(year, 1, 1, tzinfo=UTC) for year in years)
    authority.cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    certificate = authority.issue_cert(name, not_before=start, not_after=end)
    certificate.private_key_and_cert_chain_pem.write_to_path(pem := tmp_path / "broker.pem")
    with (
        Mosquitto(tmp_path, f"certfile {pem}\nkeyfile {pem}") as guarded,
        listening(find_broker(f"mqtts://127.0.0.1:{guarded.port}", ca)) as (listener, _),
    ):
        wait_for(lambda: cure in listener.problem)


@pytest.mark.parametrize("answer", [b"\x20\2\0\1", b""], ids=["refuses", "hangs up"])
def test_a_broker_that_knows_no_mqtt_5_is_tried_with_3(answer):
    with socket.create_server(("127.0.0.1", 0)) as old:
        old.settimeout(30)
        levels = []
        with listening(find_broker(f"mqtt://127.0.0.1:{old.getsockname()[1]}")):
            for _ in range(2):
                with old.accept()[0] as link:
                    levels.append(link.recv(4096).partition(b"MQTT")[2][0])
                    link.sendall(answer)
    assert levels == [5, 4]


@pytest.mark.parametrize(
    "url", ["mqtt://me:hunter2@host", "me:hunter2/#@host", "http://host", "mqtt://host:x", "", "a..b"]
)
def test_a_bad_address_is_refused_and_never_repeated(url):
    with pytest.raises(InputError, match="--mqtt") as error:
        find_broker(url)
    assert "hunter2" not in str(error.value)


def test_the_queue_is_bounded_and_counts_what_it_drops():
    outbox = Outbox(3)
    for payload in "abcde":
        outbox.put(payload)
    assert (outbox.unsent, outbox.dropped) == (["c", "d", "e"], 2)


@given(st.text("a/+#$%2F é", min_size=1, max_size=12).map(lambda name: " ".join(name.split())).filter(bool))
def test_any_name_is_one_level_of_a_topic_and_comes_back_whole(name):
    assert topic(name, "results").count("/") == 2
    assert not set(topic(name, "results")) & set("+#$")
    (ward := Ward()).receive(topic(name, "results"), message(), NOW, retained=False)
    assert tiles(ward)[0]["name"] == name


@pytest.mark.parametrize(
    "payload",
    [
        *(b"\xff\x00", b"[]", b"null", b"[" * 100_000, message()[:-5], message(bed="x" * 2**18)),
        *(message(heart_rate_bpm=one) for one in (float("nan"), -1, 1e300, "fast", [60])),
        *(message(format_version=2), message(time="yesterday"), message(alerts=[{}]), message(alerts=None)),
    ],
    ids=lambda payload: "",
)
def test_a_malformed_or_huge_message_changes_nothing(payload):
    (ward := Ward()).receive("breathsync/1/results", message(), NOW, retained=False)
    before = tiles(ward)
    for bed in "12":
        ward.receive(f"breathsync/{bed}/results", payload, NOW, retained=False)
    assert (tiles(ward), ward.refused) == (before, 2)


@pytest.mark.parametrize(("age_s", "retained"), [(0, True), (60, False), (-60, False), (1e9, False)])
def test_an_old_or_retained_message_never_looks_current(age_s, retained):
    ward = Ward()
    ward.receive("breathsync/1/status", message(state="online"), NOW, retained=True)
    ward.receive("breathsync/1/results", message(NOW - age_s), NOW, retained=retained)
    assert tiles(ward)[0]["heart"]["value"] == "–"
    assert tiles(ward, NOW + 4)[0]["link"] == "silent"


def test_the_worst_come_first_and_a_silent_bed_has_no_numbers():
    ward, since = Ward(), {"since": moment(NOW).isoformat()}
    for name, at, alerts in (("10", NOW, []), ("2", NOW, []), ("gone", NOW - 4, []), ("ill", NOW, [HIGH | since])):
        ward.receive(topic(name, "results"), message(at, alerts=alerts), at, retained=False)
    ward.receive("breathsync/0/status", message(state="stopped"), NOW, retained=True)
    ward.receive("breathsync/2/status", message(state="lost", run="earlier"), NOW, retained=False)
    assert [(one["name"], one["link"], one["heart"]["value"]) for one in tiles(ward)] == [
        ("ill", "live", "61"),
        ("gone", "silent", "–"),
        ("2", "live", "61"),
        ("10", "live", "61"),
        ("0", "stopped", "–"),
    ]
    ward.receive("breathsync/gone/status", b"", NOW, retained=False)
    assert len(tiles(ward)) == 4


def test_two_monitors_of_one_name_are_not_mixed_up_and_beds_are_bounded():
    ward = Ward()
    for run, link in (("a", "live"), ("b", "live"), ("a", "silent")):
        ward.receive("breathsync/1/results", message(run=run), NOW, retained=False)
        assert tiles(ward)[0]["link"] == link
    for number in range(2, 2 * MOST_BEDS):
        ward.receive(f"breathsync/{number}/status", message(state="lost"), NOW, retained=True)
    assert len(ward.beds()) == MOST_BEDS
    assert "1" in ward.beds()


def test_a_cleared_broker_error_does_not_replace_what_happened_to_the_person():
    ward, ended = Ward(), HIGH | {"since": moment(NOW).isoformat(), "state": "cleared", "elapsed_s": 1}
    for number, more in enumerate(({}, {"kind": "broker", "group": "technical", "text": "No connection."})):
        ward.receive("breathsync/1/alerts", message(NOW + number, id=str(number), **ended | more), NOW, retained=False)
    assert (tiles(ward)[0]["ended"]["text"], ward.refused) == ("No.", 0)


def test_a_ward_that_starts_after_a_beds_death_says_when_it_was_last_alive():
    ward = Ward()
    for kind, state, at in (("status", "lost", 1000), ("alive", "online", 9000)):
        status = Status(format_version=1, time=moment(at), bed="4", run="r", source="simulated", state=state)
        ward.receive(f"breathsync/4/{kind}", status.model_dump_json().encode(), 9500, retained=True)
    (tile,) = ward_status(ward, 9500, "")["tiles"]
    assert (tile["link"], tile["alive_at"], tile["source"]) == ("silent", 9000, "Simulated")
