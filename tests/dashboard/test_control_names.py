"""An experiment's pages name its controls, and leave people's own words alone."""

import pytest

from breathsync.dashboard.pages.control_names import naming_controls
from breathsync.stream.core import errors


@pytest.mark.parametrize(
    ("told", "shown"),
    [
        ("Next time, use --no-flip-belt.", "Next time, use “Flip the belt” in the set-up."),
        ('Not saved: "ask about --protocol 2".', 'Not saved: "ask about --protocol 2".'),
        ("Not saved: “ask about --protocol 2”.", "Not saved: “ask about --protocol 2”."),
        ("State it with --delay.", "State it with `delays` in the set-up's file."),
    ],
)
def test_options_become_controls_outside_quotes(monkeypatch, told, shown):
    monkeypatch.setattr(errors, "_as_flags", True)
    assert naming_controls(told) == shown
