"""What the set-up page is told."""

from collections.abc import Sequence

import numpy as np

from breathsync.dashboard.figures.protocol_plot import outline
from breathsync.dashboard.pages.control_names import naming_controls
from breathsync.dashboard.pages.envelope import envelope
from breathsync.dashboard.pages.practice_status import practice_setup
from breathsync.dashboard.pages.status_types import SetupStatus, SignalCheck
from breathsync.dsp.breath_sensors import BreathSensor
from breathsync.dsp.kinds import ECG, EEG, KINDS, RESP, RR
from breathsync.dsp.signals.quality import Fault
from breathsync.dsp.stages.absence import Absent
from breathsync.stream.core.errors import InputError
from breathsync.stream.core.events import Channel
from breathsync.stream.core.supervision import failures
from breathsync.stream.files.folder import next_run
from breathsync.stream.pacer.catalogue import find_protocol
from breathsync.stream.pacer.pacer_control import MAY_LOCK
from breathsync.stream.roles.breath_sensor import breath_sensor
from breathsync.stream.session.experiment_session import Experiment
from breathsync.stream.session.preview import PreviewState

_LOOK_S = 4
_NO_STREAMS = "Waiting for streams…"
_WITHOUT = {
    ECG: "None is picked, so there will be no heart results.",
    RESP: "None is picked. The tone or the ECG will stand in, and nobody will know if the subject followed.",
    EEG: "None is picked.",
    **dict.fromkeys(KINDS.standing_by, ""),
}


def _places(preview: PreviewState, *roles: str) -> list[tuple[int, int]]:
    return [(k, index) for k, own in enumerate(preview.picked.roles) for index in sorted(own) if own[index] in roles]


def _sensor(preview: PreviewState) -> BreathSensor:
    channels = [preview.headers[k].channels[index] for k, index in _places(preview, RESP)]
    return breath_sensor(next(iter(channels), Channel("")), preview.selection.recorded_settings)


def _check(preview: PreviewState, role: str) -> SignalCheck:
    """A check with no text is not shown."""
    places = _places(preview, *(roles := KINDS.rivals(role)))
    if problem := next(filter(None, map(preview.picked.problems.get, roles)), None):
        return {"kind": "bad", "text": naming_controls(problem), "blocks": True}
    if not places and role == ECG and _places(preview, *KINDS.standing_by):
        return {"kind": "none", "text": "No ECG is picked, so the beats will be pulses."}
    if not places:
        return {"kind": "none", "text": _WITHOUT[role] and (_WITHOUT[role] if preview.headers else _NO_STREAMS)}
    shown: SignalCheck = {"kind": "none", "text": "Checking…"}
    if role != EEG:
        sign = -1 if role == RESP and _sensor(preview).falls else 1
        shown["trace"] = envelope(sign * preview.samples(*places[0]), 260)
    if preview.check is None:
        return shown | {"text": "Getting ready. The first time, this takes a minute or two."}
    view = preview.check
    names = {name: fault for role in roles for name, fault in view.faults.get(role, {}).items()}
    if view.second < _LOOK_S or not names:
        return shown
    if faults := {name: fault for name, fault in names.items() if fault is not Fault.NONE}:
        where = ": " + ", ".join(name.partition(":")[2] for name in list(faults)[:12]) if role == EEG else ""
        return shown | {"kind": "bad", "text": f"{max(faults.values()).text.capitalize()}{where}. Check the sensor."}
    if role == EEG:
        return shown | {"kind": "good", "text": f"Good on {len(names)} of {len(names)}."}
    rate, unit = (view.breathing_rate_per_min, "breaths") if role == RESP else (view.heart_rate_bpm, "beats")
    if role in view.pulses_s:
        intervals_s = np.diff(view.pulses_s[role][-8:])
        rate = 60 / float(np.median(intervals_s)) if len(intervals_s) >= 3 else None
    if rate is None or isinstance(rate, Absent) or (role == ECG and view.heart_rate_source not in roles):
        return shown | {"text": f"Waiting for {unit}…"}
    sensor = f", from {view.sensor.title}" if role == RESP and view.sensor.flow else ""
    return shown | {"kind": "good", "text": f"Good: {rate:.0f} {unit} a minute{sensor}."}


def _choices(experiment: Experiment) -> SetupStatus:
    session = experiment.session_code(is_practice=experiment.is_practice)
    shown: SetupStatus = {"usual_session": session}
    try:
        if experiment.is_practice:
            shown["practice"] = practice_setup(experiment)
        else:
            protocol = find_protocol(experiment.config.protocol)
            shown |= {"outline": outline(protocol), "picture": str(hash(protocol))}
    except InputError as error:
        shown["protocol_problem"] = naming_controls(str(error))
    try:
        shown["folder"] = str(experiment.parent / next_run(experiment.parent, experiment.codes["subject"], session)[0])
    except InputError as error:
        shown["code_problem"] = str(error) if experiment.codes["subject"] else None
    return shown


def setup_status(experiment: Experiment, rows: Sequence[int]) -> SetupStatus:
    """`rows` are the channels in view, counted through all streams. Only they get a trace."""
    preview, config, snapshot = experiment.preview, experiment.config, experiment.snapshot()
    places = [(k, index) for k, header in enumerate(preview.headers) for index in range(len(header.channels))]
    return _choices(experiment) | {
        "stage": snapshot.stage,
        "roles": {name: "RR intervals" if name == RR else kind.title for name, kind in KINDS.items()},
        "streams": [
            {
                "uid": header.uid,
                "name": header.name,
                "detail": f"{f'{header.rate_hz:g} Hz' if header.rate_hz else 'irregular'}, on {header.host}",
                "channels": [(channel.label, roles.get(index, "")) for index, channel in enumerate(header.channels)],
            }
            for header, roles in zip(preview.headers, preview.picked.roles, strict=True)
        ],
        "silent": [f'"{header.name}" on {header.host} sends no samples.' for header in preview.silent],
        "traces": {row: envelope(preview.samples(*places[row]), 130) for row in rows if row < len(places)},
        "checks": {role: _check(preview, role) for role in _WITHOUT},
        "falls": _sensor(preview).falls,
        "has_bands": bool(config.analysis.eeg_bands)
        or (config.analysis.eeg_bands is None and bool(preview.check and preview.check.high_pass_stated)),
        "config": config.model_dump(mode="json"),
        "codes": experiment.codes,
        "protocols": experiment.protocols,
        "devices": experiment.devices or [],
        "sound_problem": experiment.sound_problem,
        "testing": snapshot.pacer_state is not None,
        "saved": f"Saved in {experiment.config_path}" if experiment.saved == config else "",
        "failure": " ".join([naming_controls(experiment.failure or ""), *failures().values()]).strip(),
        "rehearsal": experiment.is_rehearsal,
        "page_sounds": experiment.subject_page.sounding,
        "page_problem": MAY_LOCK if experiment.subject_page.may_lock else "",
    }
