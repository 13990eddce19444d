from xml.etree import ElementTree

import pytest

from breathsync.dashboard.figures.scalp import ScalpMap, Spot
from breathsync.stream.roles.scalp_sites import layout, site


@pytest.mark.parametrize(
    ("label", "expected"),
    [
        ("T5", "p7"),
        ("p7", "p7"),
        ("EEG O1-A2", "o1"),
        ("EEG FP1-REF", "fp1"),
        ("eeg_t3", "t7"),
        ("Cz..", "cz"),
        ("EEGFz", "fz"),
        ("EEG Fpz-Cz", "fpz"),
        ("7", None),
        ("EEG X9-O1", None),
        ("", None),
    ],
)
def test_old_and_new_names_are_found_in_any_case_and_with_affixes(label, expected):
    assert site(label) == expected


def test_the_nose_is_up_and_left_is_left():
    placed, others = layout(("Cz", "Fpz", "T3", "T8", "T7", "mystery"))
    assert [place[0] for place in placed.values()] == ["Cz", "Fpz", "T3", "T8"]
    assert [(round(x), round(y)) for _, x, y in placed.values()] == [(0, 0), (0, -80), (-80, 0), (80, 0)]
    assert others == ["T7", "mystery"]


def test_names_stay_text_and_those_with_no_position_are_listed():
    labels = ['O1 "><script>', "<b>x</b>"]
    markup = ScalpMap("<map>", "", {label: Spot("<i>", "#ffffff") for label in labels}).markup()
    root = ElementTree.fromstring(f"<div>{markup}</div>")
    assert [(node.tag, node.get("data-label")) for node in root.iterfind(".//*[@data-label]")] == [
        ("g", labels[0]),
        ("li", labels[1]),
    ]
    assert not {"script", "b", "i"} & {node.tag for node in root.iter()}
