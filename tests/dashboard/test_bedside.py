import json
import re
import signal

import pyxdf
import trustme
from playwright.sync_api import expect

from breathsync.stream.recorder.recorder import write_recording
from support.devices import Device, heart
from support.needs import posix_only, uses_lsl
from support.pages import COUNT_BURSTS
from support.programs import results, table, wait_for
from support.signals import header
from validation.alerts import spoiled
from validation.mosquitto import free_port, subscribed
from validation.runs import real_person

NAME = "<b>3/a#"


@uses_lsl
@posix_only
def test_a_bed_waits_alerts_is_killed_and_carries_on(programs, broker, page, tmp_path):
    (tmp_path / "bed.toml").write_text("[alerts]\nheart_high_bpm = 60\ndelay_s = 1\ntechnical_delay_s = 1\n")
    command = ["monitor", "--bed", NAME, "--mqtt", broker.url, "--config", "bed.toml", "--out", "bed"]
    command += ["--subject", "S77", "--no-browser", "--timeout", 0.1, "--port", free_port()]
    ward, bed = programs.start("ward", "--mqtt", broker.url, "--no-browser", "--port", 0), programs.start(*command)
    screen = page.context.new_page()
    screen.goto(ward.url)
    page.add_init_script(COUNT_BURSTS)
    page.goto(bed.url)
    page.get_by_role("heading", name=NAME).click()
    expect(page.locator("header")).to_contain_text("For research use")
    with subscribed(broker.port) as subscriber:
        for level in ("command", "pacer", "status"):
            subscriber.client.publish(f"breathsync/<b>3%2Fa%23/{level}", '{"pacer": "start"}')
        with Device(header("secret strap", ["ECG"], kind="ECG"), heart):
            expect(page.locator("#heart .number")).to_have_text("75")
            expect(page.locator("#alerts")).to_contain_text("Heart rate above 60")
            assert page.locator("#heart path").get_attribute("d").count("L") > 100
            expect(screen.locator(".tile .name")).to_have_text(f"Bed {NAME}")
            expect(screen.locator(".tile .alerts")).to_contain_text("Heart rate above 60")
            wait_for(lambda: page.evaluate("bursts.length"))
            page.locator("#alerts li").first.get_by_role("button").click()
            expect(screen.locator(".tile .alerts")).to_contain_text("(acknowledged)")
            page.fill("#note", "turned <img src=x>")
            page.press("#note", "Enter")
            expect(page.locator("#entries")).to_contain_text("◆ turned <img src=x>")
            expect(page.locator("#plot .line.heart")).to_have_count(1)
        expect(page.locator("#alerts")).to_contain_text("The ECG stream is lost")
        expect(page.locator("#heart .number")).to_have_text("–")
        page.click("#pause")
        expect(screen.locator(".tile .alerts")).to_contain_text("(sound paused)")
        bed.process.kill()
        expect(screen.locator(".tile .notice")).to_contain_text("Silent")
        expect(page.locator("#banner")).to_contain_text("No answer")

        again = programs.start(*command)
        expect(page.locator("#entries")).to_contain_text(re.compile("stream is lost.*then it could not be judged"))
        expect(page.locator("#entries .died")).to_contain_text(re.compile(r"last alive at .*not monitored for \d+ s"))
        expect(page.locator("#entries")).to_contain_text("◆ turned")
        expect(page.locator("#plot .line.heart")).to_have_count(1)
        expect(screen.locator(".tile")).to_have_attribute("data-link", "live")
        wait_for(lambda: len(list((tmp_path / "bed").glob("*.xdf"))) == 2)
        again.process.send_signal(signal.SIGTERM)
        again.ends()
        expect(screen.locator(".tile .notice")).to_have_text("Monitoring was stopped.")

    sent = [(one, json.loads(one.payload)) for one in subscriber.messages if b'"pacer"' not in one.payload]
    assert {(one.topic, one.qos) for one, _ in sent} == {
        (f"breathsync/<b>3%2Fa%23/{kind}", qos)
        for kind, qos in (("results", 0), ("alerts", 1), ("status", 1), ("alive", 0))
    }
    assert all(body["format_version"] == 1 and body["time"].endswith("Z") for _, body in sent)
    assert {"online", "lost", "stopped"} <= {body.get("state") for _, body in sent}
    assert not re.search("S77|secret|turned", str([body for _, body in sent]))
    first = tmp_path / "bed" / "sub-S77_ses-1_run-01.xdf"
    programs.run("replay", first, "--headless", "--out", "again")
    live = table(tmp_path / "bed" / f"{first.stem}_results", "alerts")
    assert table(tmp_path / "again", "alerts") == live
    assert ("heart_rate_high", "withdrawn") in [(row["kind"], row["state"]) for row in live]
    logged = [row["text"] for row in table(tmp_path / "again", "markers") if row["source"] == "breathsync alerts"]
    assert any(line.startswith("Alert acknowledged: heart_rate_high") for line in logged)
    assert all(line in (tmp_path / "bed" / "bed.log").read_text() for line in logged)
    assert not table(tmp_path / "again", "following")
    assert pyxdf.load_xdf(tmp_path / "bed" / "sub-S77_ses-1_run-02.xdf")[0]


def test_a_replayed_bed_has_its_trends_and_the_same_alerts_behind_tokens_and_tls(data, programs, browser, tmp_path):
    person = real_person(data, "slow_breathing.edf")
    write_recording(tmp_path / "pause.xdf", spoiled(person.resp, person.ecg, "pause", 100))
    authority = trustme.CA()
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "page.pem")
    options = ["--bed", "1", "--speed", "max", "--host", "127.0.0.1", "--port", 0, "--no-browser", "--out", "bed"]
    bed = programs.start("replay", "pause.xdf", *options, BREATHSYNC_TLS_CERT="page.pem")
    url = bed.says(r"viewers is at \S+").split()[-1]
    with browser.new_context(ignore_https_errors=True) as context:
        for path in ("/", "/bedside/state", "/bedside/trends", "/dashboard", "/dashboard/ws"):
            assert context.request.get(url.partition("/?")[0] + path).status == 403
        (page := context.new_page()).goto(url)
        expect(page.locator("#entries")).to_contain_text(re.compile(r"No airflow\. \([3-9]\d s\)"))
        expect(page.locator("#plot .mark")).to_have_count(1)
        expect(page.locator("#banner")).to_contain_text("over")
        expect(page.locator("#heart .number")).to_have_text("–")
        expect(page.locator("#pause")).to_be_hidden()
        assert page.evaluate("command({pause_alerts: true})").startswith("This page may only watch")
        page.get_by_role("link", name="Details").click()
        expect(page.locator("#heart .number")).to_have_text(re.compile(r"\d\d"))
    bed.ends()
    programs.run("replay", "pause.xdf", "--headless", "--out", "plain")
    assert results(tmp_path / "plain")["alerts.csv"] == results(tmp_path / "bed")["alerts.csv"]
