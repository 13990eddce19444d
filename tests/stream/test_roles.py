import pytest

from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Channel
from breathsync.stream.roles.choice import choose_roles, unmet
from breathsync.stream.settings.channel_selection import ChannelSelection
from support.signals import header

AMPLIFIER = header("amp", [Channel(label, "EEG") for label in ("Trig1", "EEG O1-A2", "Cz", "EX1", "AUX1")], kind="EEG")


def chosen(*headers, **selection):
    roles = choose_roles(headers, ChannelSelection(**selection))
    return [
        {one.channels[at].label: str(role) for at, role in own.items()} for one, own in zip(headers, roles, strict=True)
    ]


@pytest.mark.parametrize(
    ("device", "expected"),
    [
        (header("Polar", ["1"], 130, "ECG"), {"1": "ecg"}),
        (header("GDX", ["Force", "Respiration Rate"], 0, "RB"), {"Force": "resp"}),
        (header("OpenSignals", ["nSeq", "RESPBIT0", "ECGBIT1"]), {"RESPBIT0": "resp", "ECGBIT1": "ecg"}),
        (header("obci", ["1", "2"], kind="EEG"), {"1": "eeg", "2": "eeg"}),
        (header("LiveAmp", ["fp1", "EKG", "Resp", "HEOG"], kind="EEG"), {"fp1": "eeg", "EKG": "ecg", "Resp": "resp"}),
        (header("bed", ["Airflow", "RESP", "PLETH", "AVR", "II"]), {"RESP": "resp", "PLETH": "pulse", "II": "ecg"}),
        (header("edf", ["EEG Fp1-REF", "EEG A2-A1", "T5"]), {"EEG Fp1-REF": "eeg", "T5": "eeg"}),
        (header("tracker", ["x", "y", "Response", "Heart Rate"]), {}),
        (AMPLIFIER, {"EEG O1-A2": "eeg", "Cz": "eeg"}),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_roles_are_guessed_by_channel(device, expected):
    assert chosen(device) == [expected]


def test_selection_override_guesses():
    assert chosen(AMPLIFIER, ecg="ex1", resp="amp/5", eeg="o1") == [{"EX1": "ecg", "AUX1": "resp", "EEG O1-A2": "eeg"}]
    assert chosen(AMPLIFIER, ecg="Cz") == [{"Cz": "ecg", "EEG O1-A2": "eeg"}]
    assert chosen(AMPLIFIER, eeg="none") == [{}]


def test_rival_streams_are_refused_with_the_options_that_tell_them_apart():
    straps = [header("Polar", ["ECG"], host=host) for host in ("lab-1", "lab-2")]
    with pytest.raises(InputError, match='`ecg="Polar@lab-1"` or `ecg="Polar@lab-2"`'):
        chosen(*straps)
    assert chosen(*straps, ecg="Polar@lab-2") == [{}, {"ECG": "ecg"}]


@pytest.mark.parametrize(
    ("device", "selection", "cause"),
    [
        (header("board", ["1", "2"], kind="ECG"), {}, "Several channels could be the ECG"),
        (AMPLIFIER, {"ecg": "Cz", "resp": "Cz"}, "one role"),
        (AMPLIFIER, {"reference": "A2"}, '`reference` names "A2"'),
        (AMPLIFIER, {"reference": "average"}, "needs 3 EEG channels"),
        (AMPLIFIER, {"reference": "Cz", "eeg": "Cz"}, "nothing would be left"),
        (header("slow", ["A"], 10), {"ecg": "A"}, "at least 40"),
    ],
)
def test_a_doubtful_choice_is_refused(device, selection, cause):
    with pytest.raises(InputError, match=cause):
        chosen(device, **selection)


def test_a_missing_channel_is_named_beside_those_that_exist():
    assert unmet([AMPLIFIER], ChannelSelection(eeg="Cz")) is None
    assert '"Pz"' in unmet([AMPLIFIER], ChannelSelection(eeg="Cz,Pz"))
    assert "Cz, EX1" in unmet([AMPLIFIER], ChannelSelection(eeg="Cz,Pz"))
