import os

import pylsl
import pytest
from hypothesis import settings
from playwright.sync_api import expect

from breathsync.stream.core import supervision
from breathsync.stream.lsl.library import LOCAL_SETTINGS
from support.needs import SHARED, need
from support.programs import PATIENCE_S, Programs
from validation.browser import chromium, find_chromium
from validation.mosquitto import Mosquitto, find_mosquitto

OWN = ("http://127.0.0.1:", "file:", "data:")

# LSL multicasts unless it is told otherwise before its first use.
pylsl.set_config_content(LOCAL_SETTINGS)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The long tests go first, so that no worker is left with one at the end."""
    items.sort(key=lambda item: item.path.parent.name not in ("dashboard", "tools"))


@pytest.fixture(scope="session", autouse=True)
def local_lsl_in_every_child(tmp_path_factory):
    path = tmp_path_factory.mktemp("lsl") / "lsl_api.cfg"
    path.write_text(LOCAL_SETTINGS)
    os.environ["LSLAPICFG"] = str(path)


@pytest.fixture(scope="session", autouse=True)
def no_cache(tmp_path_factory):
    """A review deletes an earlier release's cache, and tests must leave the user's alone."""
    os.environ["BREATHSYNC_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True)
def no_failure_of_an_earlier_test(monkeypatch):
    monkeypatch.setattr(supervision, "_failures", {})


@pytest.fixture(scope="session")
def data():
    need((SHARED / "data").is_dir(), "the public recordings are not in ../shared/data")
    return SHARED / "data"


@pytest.fixture
def programs(tmp_path):
    started = Programs(tmp_path)
    yield started
    started.kill_all()


@pytest.fixture
def broker(tmp_path):
    need(find_mosquitto(), "Mosquitto is not installed")
    with Mosquitto(tmp_path) as running:
        yield running


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=1000 * PATIENCE_S)
    need(find_chromium(), "there is no Chromium on PATH")
    with chromium() as launched:
        yield launched


@pytest.fixture
def page(browser):
    """More tabs come from `page.context.new_page()`."""
    context = browser.new_context(viewport={"width": 1366, "height": 768})
    faults = []
    context.on("weberror", lambda error: faults.append(str(error.error)))
    context.on("request", lambda request: request.url.startswith(OWN) or faults.append(request.url))
    yield context.new_page()
    context.close()
    assert not faults
