"""An experiment's pages name its controls, and leave people's own words alone."""

import pytest

from breathsync.dashboard.pages.control_names import naming_controls
from breathsync.stream.core import errors
from breathsync.stream.core.errors import InputError, setting
from breathsync.stream.core.wording import Wording
from breathsync.stream.settings.config import Config


@pytest.mark.parametrize(
    ("template", "named", "shown"),
    [
        ("Next time, use {}.", ("flip_belt", False), "Next time, use “Flip the belt” in the set-up."),
        ("Done. {} chooses.", ("ecg",), "Done. The ECG choice in the list of channels chooses."),
        ("State it with {}.", ("delays",), "State it with `delays` in the set-up's file."),
        ("Say {}.", ("resp_sensor", "belt"), 'Say `resp_sensor = "belt"` in the set-up\'s file.'),
    ],
)
def test_settings_become_controls_even_in_an_error(monkeypatch, template, named, shown):
    monkeypatch.setattr(errors, "_as_flags", True)
    assert naming_controls(str(InputError(Wording(template, setting(*named))))) == shown


def test_peoples_words_are_left_alone():
    assert naming_controls(Wording("Not saved: {}", "ask {} about --protocol")) == "Not saved: ask {} about --protocol"


def test_a_refused_value_names_its_control():
    with pytest.raises(InputError) as refusal:
        Config().changed({"sound": {"volume": 200}})
    assert naming_controls(str(refusal.value)).startswith("“Volume” is 200, but")
