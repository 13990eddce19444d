"""What a user should know about the signals that a session has taken."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import chain
from typing import Any

from breathsync.dsp.apnoea.sleep_stages import HYPNOGRAM_LABEL
from breathsync.dsp.breath_sensors import BreathSensor
from breathsync.dsp.kinds import ECG, EEG, KINDS, MORE_RESP, RESP
from breathsync.stream.core.errors import first_few, setting
from breathsync.stream.core.events import Opened
from breathsync.stream.core.wording import Harm, Wording, joined
from breathsync.stream.roles.choice import reference_columns
from breathsync.stream.roles.guess import guess_role, is_unnamed
from breathsync.stream.settings.recorded import RecordedSettings

_MOST_NAMED = 40

BY_SPECTRUM = "above 0.1 Hz, to judge by its spectrum"
_TRY_BANDS = "The faster rhythms' waxing and waning with breathing is not affected: try {}."
_HIGH_PASSED = (
    "The EEG was high-pass filtered {}. That weakens or removes its slow wave at breathing rates, so finding none "
    "there means little; that needs a DC amplifier. {}"
)


def high_pass_warning(how: str, *, has_bands: bool) -> str:
    offer = "The bands' amplitudes are not affected." if has_bands else Wording(_TRY_BANDS, setting("eeg_bands", "all"))
    return Wording(_HIGH_PASSED, how, offer)


def _chosen_among_several() -> tuple[str, ...]:
    return ECG, RESP, *KINDS.standing_by


def _unused(opened: Opened, labels: Mapping[str, Any], settings: RecordedSettings) -> list[int]:
    """Return the channels that have no role, and that no other note names."""
    used = {*opened.roles, *reference_columns(opened.header, opened.roles, settings.reference)}
    return [
        at
        for at, channel in enumerate(opened.header.channels)
        if not (at in used or channel.bad or channel.label in settings.unclear_channels)
        and not HYPNOGRAM_LABEL.fullmatch(channel.label)
        and guess_role(opened.header, at) not in labels.keys() & _chosen_among_several()
    ]


def _unused_notes(streams: Iterable[Opened], labels: Mapping[str, Any], settings: RecordedSettings) -> Iterator[str]:
    """Name the unused channels. If the heart or breathing is missing, add the electrodes with vague labels."""
    lacking = {
        role: title
        for role, title, others in ((ECG, "the ECG", KINDS.standing_by), (RESP, "breathing", ()))
        if not (labels.keys() & {*KINDS.rivals(role), *others} or getattr(settings, f"no_{role}"))
    }
    named: dict[str, dict[str, None]] = {}  # A device that comes back is listed once.
    for opened in streams:
        header = opened.header
        vague = [at for at, role in opened.roles.items() if lacking and role == EEG and is_unnamed(header, at)]
        if (unused := [*_unused(opened, labels, settings), *vague]) and header.rate_hz and not header.is_markers:
            named.setdefault(header.name, {}).update({header.channels[at].label: None for at in sorted(unused)})
    if named and lacking:
        problem = f"No channel is recognised as {' or '.join(lacking.values())}."
        held = " ".join(f'"{name}" has {first_few([*own], _MOST_NAMED)}.' for name, own in named.items())
        options = joined(" or ", map(setting, lacking))
        yield Wording("{} {} If it is one of those, name it with {}.", problem, held, options)
    elif named:
        listed = first_few([*chain(*named.values())], _MOST_NAMED)
        yield Wording("These channels are not used: {}.", listed, harm=Harm.NONE)


def _choice(
    streams: Iterable[Opened], role: str, label: str, sensor: BreathSensor | None, settings: RecordedSettings
) -> Iterator[str]:
    """Say which channel is used, if there were several, or if its label does not tell."""
    unclear = f" (no clear {'breathing' if role == RESP else 'beats'})"
    others = {
        channel.label + (unclear if channel.label in settings.unclear_channels else ""): None
        for opened in streams
        for at, channel in enumerate(opened.header.channels)
        if opened.roles.get(at, MORE_RESP) == MORE_RESP and guess_role(opened.header, at) == role
    }
    taken = f'{"Breathing" if role == RESP else f"The {KINDS[role].noun}"} is taken from "{label}"'
    taken += f", as {sensor.title}" if sensor and role == RESP else ""
    taken += ", to judge by its samples" if label in settings.recognised_channels else ""
    if others or label in settings.recognised_channels:
        listed = f": {', '.join([*others][:12])}" if others else ""
        yield Wording("{}. {} chooses another{}.", taken, setting(role), listed, harm=Harm.NONE)


def channel_notes(
    streams: Collection[Opened], labels: Mapping[str, Any], sensor: BreathSensor | None, settings: RecordedSettings
) -> Iterator[str]:
    """Say what was chosen, and what else there is. `labels` has each role's, and `sensor` is that of breathing."""
    yield from _unused_notes(streams, labels, settings)
    for role in _chosen_among_several():
        if role in labels:
            yield from _choice(streams, role, labels[role][0], sensor, settings)
    for opened in streams:
        if bad := [
            channel.label for at, channel in enumerate(opened.header.channels) if channel.bad and at not in opened.roles
        ]:
            yield f"These channels are marked as bad, and are left out: {', '.join(bad)}."
        for at, channel in enumerate(opened.header.channels):
            if channel.label in settings.unclear_channels and (own := str(guess_role(opened.header, at))) not in labels:
                noun, option = KINDS[own].noun, setting(own, channel.label)
                text = '"{}" does not look like the {}, and is left out. To use it, give {}.'
                yield Wording(text, channel.label, noun, option)
