"""Every control of the live pages is used: in order, and then at random."""

import random
import re
import signal
from contextlib import closing, suppress

import pytest
from playwright.sync_api import Error as PageError
from playwright.sync_api import expect

from breathsync.dashboard.web.access import Right
from breathsync.dashboard.web.server import Server
from breathsync.dashboard.web.session_server import Dashboard
from breathsync.dashboard.web.ward_routes import ward_routes
from breathsync.stream.core.events import Trouble
from breathsync.stream.session.live_session import LiveSession
from breathsync.stream.settings.alert_limits import AlertLimits
from breathsync.stream.settings.config import Config
from breathsync.stream.ward.bed.bed import Bed
from breathsync.stream.ward.mqtt.known_beds import Ward
from breathsync.tools.commands.shared.bedside import offer_the_past
from support.experiments import SILENT, paced_for, saved_notes, sensors, set_up_state, start_experiment, start_run
from support.needs import posix_only, uses_lsl
from support.programs import PATIENCE_S, summary, wait_for

pytestmark = [uses_lsl, posix_only]

CONTROLS = "button, input, select, textarea, summary, a[href], [role=button]"
# A control is known by its page's title and its id, or else by its place. Hidden ones count too.
WATCH_CONTROLS = """(controls) => {
  const place = (node) => [node.closest("[id]")?.id, node.localName, node.dataset.role, node.getAttribute("href")]
  const key = (node) => `${document.title}: ${node.id || place(node).filter(Boolean).join(" ")}`, known = new Set()
  new MutationObserver(() => {
    for (const own of [...document.querySelectorAll(controls)].map(key)) {
      if (!known.has(own) && known.add(own)) console.debug(`exists ${own}`)
    }
  }).observe(document, {childList: true, subtree: true})
  for (const name of ["click", "input"]) addEventListener(name, ({target}) => {
    if (target.closest(controls)) console.debug(`used ${key(target.closest(controls))}`)
  }, true)
}"""


def follow_link(page, name):
    with page.expect_popup() as opened:
        page.get_by_role("link", name=name).click()
    opened.value.wait_for_load_state()
    return opened.value


def use_set_up(page, program):
    page.goto(program.url)
    expect(page.locator("#streams h3")).to_have_count(3)
    for role in ("ecg", "pulse", "pressure", "resp", "eeg"):
        page.click(f"#check-{role} .without")
        expect(page.locator(f"#check-{role} .without")).to_be_hidden()
    for button, role in (("All EEG", "eeg"), ("None", ""), ("All EEG", "eeg")):
        page.get_by_role("button", name=button).click()
        expect(page.get_by_label("cap: Cz")).to_have_value(role)
    page.get_by_label("strap: ECG").select_option("ecg")
    page.get_by_label("belt: Resp").select_option("resp")
    for wanted in (True, False, True):
        page.set_checked("#bands", wanted)
        expect(page.locator("#bands")).to_have_attribute("data-told", str(wanted).lower())
    for name in ("flip", "stop-when-sure", "biofeedback", "lsl-out"):
        page.check(f"#{name}")
    page.select_option("#protocol", "practice")
    for name, value in {"rate": "6.2", "minutes": "5", "inhale-share": "0.4"}.items():
        page.fill(f"#{name}", value)
    page.uncheck("#hide-arm")
    for name, value in {"device": "page", "style": "glide", "protocol": "quick-sweep"}.items():
        page.select_option(f"#{name}", value)
    for name, value in {"volume": "40", "count-in": "1", "subject": "S2", "session": "3"}.items():
        page.fill(f"#{name}", value)
    with closing(follow_link(page, "Open the subject's page")) as subject:
        subject.reload()  # A new tab's first words on the console may be missed.
        subject.click("#tone")
        subject.click("#full")
        subject.wait_for_function("document.fullscreenElement")
    page.click("#triggers summary")
    for name, value in {"trigger": "90", "trigger_after_beat_s": "0.2", "trigger_lead_s": "0.1"}.items():
        page.fill(f"[name={name}]", value)
    page.check("#trigger-click")
    page.click("#test")
    page.click("#save")
    expect(page.locator("#saved")).to_contain_text("Saved")
    follow_link(page, "Earlier runs").close()
    page.click("#start")
    expect(page.locator("#title")).to_contain_text("Recording to")
    page.click("#hold-triggers")
    page.click("#pace")
    expect(page.locator("#outcome")).to_contain_text("The run is saved")
    for name in ("Open the report", "Earlier runs"):
        follow_link(page, name).close()
    page.click("#practise")
    expect(page.locator("#practice")).to_contain_text("5.5 a minute, with sham feedback")
    expect(page.locator("#title")).to_contain_text("Recording to")
    page.click("#pace")
    page.click("#next")
    expect(page.locator("#start")).to_be_visible()


def use_operators_page(page, program):
    page.goto(program.url)
    page.locator("#scalp [role=button]").first.click()
    page.click("#more-evidence summary")
    for tab in reversed(page.get_by_role("tab").all()):
        tab.click()
        expect(page.locator(f"#{tab.get_attribute('aria-controls')}")).to_be_visible()
    page.select_option("#electrode", "Cz")
    expect(page.locator("#evidence-title")).to_contain_text("Cz")
    page.click("#electrodes [data-label=O2]")
    expect(page.locator("#evidence-title")).to_contain_text("O2")
    page.select_option("#rhythm", "alpha")
    expect(page.locator("#eeg-key")).to_contain_text("amplitude")
    page.locator("#pairs button").first.click()
    expect(page.locator("#evidence-title")).to_contain_text("Heart")
    page.fill("#volume", "30")
    page.check("#biofeedback")
    page.fill("#note", "a note")
    page.get_by_role("button", name="Add note").click()
    expect(page.locator("#noted")).to_contain_text("✓ Noted")
    follow_link(page, "Subject's page").close()
    for button, cue in (("#hold", "Paused"), ("#pace", "Stopped")):
        page.click(button)
        expect(page.locator("#pacer .cue")).to_have_text(cue)
    page.click("#end")
    program.ends()


def use_beds_pages(page, folder):
    bed = Bed("2", "live", AlertLimits())
    with bed.attending(LiveSession(Config(), folder, [bed.alert_log])), closing(Dashboard(0)) as server:
        server.serve(bed)
        page.goto(server.url)
        page.fill("#note", "turned")
        page.get_by_role("button", name="Add").click()
        expect(page.locator("#entries")).to_contain_text("turned")
        for span in page.locator("#spans button").all():
            span.click()
            expect(span).to_have_attribute("aria-pressed", "true")
        for count, (link, paused) in enumerate((("Details", True), ("Back to the bedside page", False)), 1):
            bed.alert_log.report(Trouble(link, f"Trouble {count}."))
            page.locator("#sound").dispatch_event("click")  # It shows only if the browser withholds sound.
            page.get_by_role("button", name="Acknowledge").click()
            expect(page.locator("#alerts .acknowledged")).to_have_count(count)
            expect(page.locator("#paused")).to_be_visible(visible=not paused)
            page.click("#pause")
            expect(page.locator("#paused")).to_be_visible(visible=paused)
            page.get_by_role("link", name=link).click()
            page.wait_for_load_state()
        page.locator("#devices summary").dispatch_event("click")  # It shows only if there are devices.
        offer_the_past(bed, folder)
        for name in ("Earlier", "Later", "Earlier", "Back to now", "Summary", "Make the report"):
            page.get_by_role("button", name=name).click()
        expect(page.locator("#reporting")).to_contain_text("Less than 10 s")
        page.fill("#from", "2020-01-02T03:00")
        page.fill("#to", "2020-01-01T03:00")
        page.get_by_role("button", name="Show").click()
        expect(page.locator("#caution")).to_contain_text("a later end")
        for name in ("See the first", "Next alert", "10 s", "Last alert"):
            page.get_by_role("button", name=name).click()
        expect(page.locator("#told")).to_contain_text("Trouble 1.")
        page.select_option("#filter", "Notes")
        expect(page.locator("#entries li")).to_have_count(1)
        for name in ("Close", "New patient", "Cancel", "New patient"):
            page.get_by_role("button", name=name).click()
        page.fill("#code", "P2")
        page.get_by_role("button", name="Start the new stay").click()
        wait_for(lambda: bed.next_subject == "P2")
        page.goto("about:blank")


def use_ward(page):
    with closing(Server(0)) as server:
        server.serve_routes(ward_routes(Ward({}, ["1"]), lambda: ""))
        page.goto(server.address("/", Right.VIEW))
        page.locator("#sound").dispatch_event("click")
        page.click("#pause")
        expect(page.locator("#pause")).to_contain_text("Sound paused")


def test_every_control_of_every_live_page_is_used_and_none_is_refused(programs, page, tmp_path):
    said, refused, context = set(), [], page.context
    context.set_default_timeout(1000 * PATIENCE_S)
    context.add_init_script(f"if (!location.pathname.startsWith('/report')) ({WATCH_CONTROLS})({CONTROLS!r})")
    context.on("console", lambda message: said.add(message.text))
    context.on(
        "response", lambda answer: answer.status >= 400 and refused.append((answer.url, answer.request.post_data))
    )
    context.on("dialog", lambda question: question.accept())
    gone = "\n".join(f'{role} = "gone"' for role in ("ecg", "pulse", "pressure", "resp"))
    (tmp_path / "breathsync.toml").write_text(f'[signals]\n{gone}\neeg = ["gone"]\n')
    (tmp_path / "arms.csv").write_text("subject,arm\nS2,sham\n")
    (earlier := tmp_path / "sessions/sub-S2_ses-1_run-01").mkdir(parents=True)
    (earlier / "summary.json").write_text('{"settings": {}, "resonance": {"rate_per_min": 5.5}}')
    with sensors():
        use_set_up(page, program := start_experiment(programs))
    program.process.send_signal(signal.SIGINT)
    program.ends()
    assert "alpha" in str(summary(tmp_path / "sessions/sub-S2_ses-3_run-01")["settings"])
    use_operators_page(page, programs.start("demo", "--eeg-bands", "alpha", "--no-browser", "--port", 0, **SILENT))
    use_beds_pages(page, tmp_path)
    use_ward(page)
    existing, used = (
        {text.removeprefix(verb) for text in said if text.startswith(verb)} for verb in ("exists ", "used ")
    )
    titles = {"breathsync: set-up", "breathsync", "Breathing guide", "Bed 2 · breathsync", "Ward · breathsync"}
    assert {key.rpartition(": ")[0] for key in existing} == titles
    assert existing - used == set()
    assert refused == []


# Each of these acts at once on whatever the page shows, and so waits for nothing.
USE_ANY = """([controls, which, how]) => {
  const shown = [...document.querySelectorAll(controls)]
    .filter((node) => node.checkVisibility() && !node.matches("a, #note"))
  const node = shown[Math.floor(which * shown.length)]
  const tell = (name) => node.dispatchEvent(new Event(name, {bubbles: true}))
  if (!node?.matches("select, input:not([type=checkbox])")) return node?.click?.()
  if (node.options) node.selectedIndex = Math.floor(how * node.length)
  else node.value = ["", "1", "7", "99", "-3", "a/b"][Math.floor(how * 6)]
  tell("input")
  tell("change")
}"""
TYPE_NOTE = """([word, enter]) => {
  const field = document.querySelector("#note")
  if (!field?.checkVisibility() || document.readyState === "loading") return false
  field.value += ` ${word}`
  field.dispatchEvent(new Event("input"))
  console.debug(`typed ${word}`)
  if (enter) field.form.requestSubmit()
}"""
GO_ON = """async () => {
  await commands
  const shown = (id) => document.getElementById(id)?.checkVisibility() && document.getElementById(id)
  if (!document.body.matches(".stale")) (shown("next") || shown("pace"))?.click()
  return Boolean(shown("start"))
}"""


def go_on(tab):
    """Take one step towards the set-up, and say whether the tab is there."""
    tab.wait_for_timeout(300)
    with suppress(PageError):  # It may be on its way to another page.
        return tab.evaluate(GO_ON)
    return False


def mend_set_up(program):
    """Undo whatever would keep a run from starting."""
    roles = dict.fromkeys(("rr", "pulse", "pressure", "eeg")) | {"ecg": "strap/ECG", "resp": "belt/Resp"}
    program.ask("/command", {"change": {"signals": roles}})
    program.ask("/command", {"codes": {"subject": "S1", "session": "1"}})


@pytest.mark.slow
def test_a_random_walk_ends_with_no_exception_no_stuck_page_and_no_lost_note(programs, page, tmp_path):
    chance, typed, told, context = random.Random(1), set(), [], page.context
    context.set_default_timeout(1000 * PATIENCE_S)
    context.on("console", lambda message: typed.update(re.findall(r"^typed (\w+)", message.text)))
    context.on("dialog", lambda question: (told.append(question.message), question.accept()))
    program = start_experiment(programs, "--protocol", paced_for(tmp_path, 9))
    tabs = [page, context.new_page()]
    with sensors() as devices:
        for tab in tabs:
            tab.goto(program.url)
        start_run(program)
        expect(page.locator("#title")).to_contain_text("Record")
        page.evaluate(TYPE_NOTE, ["note0x", False])
        for step in range(1, 161):
            tab, draw, which, how = chance.choice(tabs), chance.random(), chance.random(), chance.random()
            with suppress(PageError):  # It may be on its way to another page.
                if draw < 0.5:
                    tab.evaluate(USE_ANY, [CONTROLS, which, how])
                elif draw < 0.72:
                    tab.evaluate(TYPE_NOTE, [f"note{step}x", how < 0.5])
                elif draw < 0.78:
                    tab.reload(wait_until="commit")
                elif draw < 0.84:
                    for index, device in enumerate(devices):
                        device.stalled = how < 0.25 or (how < 0.5 and index == int(3 * which))
                elif draw < 0.9:
                    go_on(tab)
                else:
                    mend_set_up(program)
                    tab.evaluate("document.querySelector('#start')?.click()")
            tab.wait_for_timeout(200)

        for device in devices:
            device.stalled = False
        wait_for(lambda: sum(map(go_on, tabs)) == 2 and set_up_state(program)["stage"] == "setup", "the set-up")
        mend_set_up(program)
        start_run(program)
        for tab in tabs:
            expect(tab.locator("#title")).to_contain_text("Record")
        wait_for(lambda: sum(map(go_on, tabs)) == 2, "the set-up")
    program.process.send_signal(signal.SIGINT)
    output = program.ends()
    assert "has failed" not in output
    saved = [note for recording in tmp_path.glob("sessions/*/*.xdf") for note in saved_notes(recording.parent)]
    unsaved = [text for text in (*told, *output.splitlines()) if "not saved" in text]
    assert "note0x" in str(saved)
    assert {word for word in typed if word not in str(saved + unsaved)} == set()
