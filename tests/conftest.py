import os
import shutil

import pylsl
import pytest
from hypothesis import settings
from playwright.sync_api import expect, sync_playwright

from breathsync.stream.lsl.library import LOCAL_SETTINGS
from support.needs import SHARED, need
from support.programs import PATIENCE_S, Programs

OWN = ("http://127.0.0.1:", "file:", "data:")

# LSL multicasts unless it is told otherwise before its first use.
pylsl.set_config_content(LOCAL_SETTINGS)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def local_lsl_in_every_child(tmp_path_factory):
    path = tmp_path_factory.mktemp("lsl") / "lsl_api.cfg"
    path.write_text(LOCAL_SETTINGS)
    os.environ["LSLAPICFG"] = str(path)


@pytest.fixture(scope="session")
def data():
    need((SHARED / "data").is_dir(), "the public recordings are not in ../shared/data")
    return SHARED / "data"


@pytest.fixture
def programs(tmp_path):
    started = Programs(tmp_path)
    yield started
    started.kill_all()


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=1000 * PATIENCE_S)
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    need(path, "there is no Chromium on PATH")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=quiet)


@pytest.fixture
def page(browser):
    page = browser.new_page(viewport={"width": 1366, "height": 768})
    faults = []
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("request", lambda request: request.url.startswith(OWN) or faults.append(request.url))
    yield page
    page.close()
    assert not faults
