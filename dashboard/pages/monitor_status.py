"""The text on the page. The browser sets all of it as text, but for the scalp map, which escapes its own."""

from breathsync.dashboard.figures.field_figures import plotted_fields
from breathsync.dashboard.pages import found_status
from breathsync.dashboard.pages.control_names import naming_controls
from breathsync.dashboard.pages.dial_status import dial
from breathsync.dashboard.pages.paced_status import following_card, paced_section, pacer_card
from breathsync.dashboard.pages.pair_status import chosen_pair, pair_row
from breathsync.dashboard.pages.practice_status import practice_card, practice_offer
from breathsync.dashboard.pages.status_types import Graded, MonitorStatus, PairRow, RateCard, StreamRow
from breathsync.dashboard.pages.trigger_status import trigger_card
from breathsync.dashboard.words import sentences
from breathsync.dashboard.words.live_text import is_finished, is_sweeping
from breathsync.dashboard.words.number_text import BLANK, clock, counted
from breathsync.dsp.kinds import ECG, EEG, KINDS, RESP
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.findings import DERIVED_FROM_ECG, HEARTBEAT_PAIR, PAIR_PREFIX, TONE_STANDS_IN
from breathsync.dsp.stages.view import RR_TRACE
from breathsync.stream.analysis import current
from breathsync.stream.analysis.signal_notes import BY_SPECTRUM, high_pass_warning
from breathsync.stream.analysis.snapshot import Link, Snapshot, Stage
from breathsync.stream.core.errors import setting
from breathsync.stream.core.supervision import failures
from breathsync.stream.core.wording import Wording
from breathsync.stream.pacer.protocol import EXHALE, INHALE
from breathsync.stream.session.watcher import SweepView
from breathsync.stream.simulation.virtual_devices import SIMULATED

_FLIP = "For the next run, use {}. To mend this one, replay it and press “Flip the belt”."
_FLIP_IN_REPLAY = "If so, press “Flip the belt”."
_CLIPPED = "Some breaths were clipped. Their timing is used, but not their depth."
_SILENT = "The subject hears no tone. Check the volume, or press “Play the tone here” on the subject's page."


def _rate(value: float | str | Absent | None, withdrawn: Absent | None, form: str, window: str) -> RateCard | None:
    if value is None:
        return None
    value = withdrawn or value
    if isinstance(value, Absent):
        return {"value": BLANK, "detail": value.reason}
    return {"value": format(value, form), "detail": window}


def _heart(snapshot: Snapshot) -> RateCard | None:
    source = sentences.rate_source(snapshot.heart_rate_source, snapshot.beat_source)
    withdrawn = current.withdrawn(snapshot, snapshot.heart_rate_source or ECG)
    if current.is_without_heartbeat(snapshot):
        withdrawn = withdrawn or Absent("no heartbeat")
    rhythm = sentences.rhythm_now(snapshot)
    return _rate(snapshot.heart_rate_bpm, withdrawn, ".0f", ", ".join(filter(None, ("last 10 s", source, rhythm))))


def _tiles(snapshot: Snapshot) -> dict[str, RateCard | None]:
    return {
        name: _rate(tile.read(snapshot), current.withdrawn(snapshot, name), "", tile.window)
        for name, kind in KINDS.items()
        if (tile := kind.tile) and name in snapshot.faults
    }


def stream_row(snapshot: Snapshot, role: str) -> StreamRow:
    source = snapshot.sources[role]
    what = counted(len(source.labels), "channel") if KINDS[role].many else source.labels[0]
    rate = f", {source.rate_hz:.0f} Hz" if source.rate_hz else ""
    return {
        "name": KINDS[role].title,
        "health": current.health(snapshot, role),
        "good": current.health(snapshot, role) == "good",
        "detail": f"{what}{rate}, from {source.stream}",
    }


def _soundness(snapshot: Snapshot, streams: list[StreamRow]) -> Graded:
    if is_finished(snapshot):
        return {"kind": "none", "text": "The run is over"}
    bad = sum(not stream["good"] for stream in streams)
    if bad == 1 and sentences.rhythm_now(snapshot):
        return {"kind": "bad", "text": "⚠ Not sinus"}
    if bad:
        return {"kind": "bad", "text": "⚠ No" if bad == len(streams) else "⚠ Not all"}
    return {"kind": "good", "text": "✓ Yes"}


def _banner(snapshot: Snapshot) -> str:
    texts = [*(alert.text for alert in snapshot.alerts if not snapshot.ended), *failures().values()]
    if snapshot.behind_s > current.STALE_S:
        # The alerts are as old as the analysis.
        texts = [*failures().values()] or [f"The analysis is {snapshot.behind_s:.0f} s behind. Recording goes on."]
    elif not snapshot.ended:
        # A stream that is lost is told at once, and not after an alert's delay.
        alerted = {alert.signal for alert in snapshot.alerts}
        lost = (
            role for role, source in snapshot.sources.items() if source.link is not Link.LIVE and role not in alerted
        )
        texts += [f"The {KINDS[role].adjective} stream is lost." for role in lost]
    return " ".join(dict.fromkeys([*texts, *snapshot.troubles.values()]))


def _notes(snapshot: Snapshot, sweep: SweepView) -> list[str]:
    shown_elsewhere = [SIMULATED if snapshot.simulated else "", *snapshot.troubles.values()]  # As a badge, or a banner.
    notes = [*[text for text in snapshot.warnings if text not in shown_elsewhere][-3:], *snapshot.notes]
    cue = snapshot.last_cue
    if snapshot.pacer_state and cue and cue.kind in (INHALE, EXHALE) and not (cue.audible or snapshot.ended):
        notes.insert(0, _SILENT)
    if sweep.high_passed and not snapshot.high_pass_stated:
        notes.append(high_pass_warning(BY_SPECTRUM, has_bands=bool(snapshot.bands)))
    if snapshot.belt_clipped:
        notes.append(_CLIPPED)
    if (source := KINDS.get(snapshot.beat_source)) and source.caution:
        notes.append(source.caution.format(f"the {source.noun}"))
    if sweep.inversion:
        flip = setting("flip_belt", not snapshot.sensor.falls)
        notes.append(Wording("{} {}", sweep.inversion, _FLIP_IN_REPLAY if snapshot.transport else Wording(_FLIP, flip)))
    if snapshot.breathing_from_tone:
        notes.append(TONE_STANDS_IN)
    elif snapshot.breathing_derived:
        notes.append(DERIVED_FROM_ECG)
    elif not snapshot.pairs and snapshot.time_s > 2:
        missing = "an ECG, a pulse or EEG" if RESP in snapshot.sources else "a breathing signal"
        notes.append(f"Synchronisation needs {missing}, and there is none.")
    return [*map(naming_controls, notes)] if snapshot.stage else notes


def page_status(
    snapshot: Snapshot, sweep: SweepView, electrode: str | None, pair: str | None, rhythm: str = EEG
) -> MonitorStatus:
    """`electrode` is the chosen EEG label, `rhythm` its slow wave or a band, and `pair` the one that is plotted."""
    status = MonitorStatus(
        title=snapshot.title, ended=snapshot.ended, notes=list(snapshot.notes), time_s=int(snapshot.time_s)
    )
    status |= {"stage": snapshot.stage, "report": bool(snapshot.report), "biofeedback": snapshot.biofeedback}
    status |= {"run": snapshot.run, "late_notes": snapshot.late_notes, "reported_notes": snapshot.reported_notes}
    status |= {"pacer": pacer_card(snapshot), "practice": practice_card(snapshot), "offer": practice_offer(snapshot)}
    status |= {"replayed": snapshot.transport is not None, "finished": is_finished(snapshot)}
    if not snapshot.sources:
        waiting = "Waiting for the first samples. The first run also compiles, for a minute or two."
        return status | {"banner": "The next run is being set up." if snapshot.stage is Stage.SETUP else waiting}

    settings, prefix = snapshot.settings, f"{PAIR_PREFIX}{rhythm}:"
    shown = (
        name for name, view in snapshot.pairs.items() if view.kind != EEG or name.startswith(prefix) or name == pair
    )
    pairs = {name: pair_row(snapshot, sweep, name) for name in shown}
    is_series = pair in pairs and pair != HEARTBEAT_PAIR
    labels = snapshot.sources[EEG].labels if EEG in snapshot.sources else ()
    streams = [stream_row(snapshot, role) for role in KINDS if role in snapshot.sources]
    sweeping = is_sweeping(snapshot, sweep) and bool(pairs)
    window = f"over {settings.window_s} s, ending {settings.delay_s} s ago"
    portrait = sweep.portraits.get(pair or "") if sweeping else None
    status |= {
        "simulated": snapshot.simulated,
        "notes": _notes(snapshot, sweep),
        "time": clock(snapshot.time_s),
        "banner": _banner(snapshot),
        "window": "γ is the median" if is_finished(snapshot) else window,
        "heart": _heart(snapshot),
        "tiles": _tiles(snapshot),
        "breathing": _rate(
            snapshot.breathing_rate_per_min,
            current.withdrawn(snapshot, RESP) or (Absent("no breath") if current.is_breathless(snapshot) else None),
            ".1f",
            f"last 5 breaths{', derived from the ECG' if snapshot.breathing_derived else ''}",
        ),
        "streams": streams,
        "soundness": _soundness(snapshot, streams),
        "found": found_status.found(snapshot, sweep, pairs),
        "outlook": found_status.outlook(snapshot, sweep),
        "dial": dial(snapshot, pair),
        "triggers": trigger_card(snapshot, sweep.triggers),
        "following": following_card(snapshot, current.withdrawn(snapshot, RESP)),
        "paced": paced_section(snapshot, sweep),
        "markers": [f"{clock(max(marker.time_s, 0))}  {marker.text}" for marker in reversed(snapshot.markers[-20:])],
        "pairs": [
            row for name, row in pairs.items() if snapshot.pairs[name].kind != EEG or name == f"{prefix}{electrode}"
        ],
        "electrodes": [pairs.get(prefix + label, PairRow()) | {"label": label} for label in labels],
        "electrode": electrode,
        "rhythms": {EEG: "Slow wave", **{band: sentences.band_title(band) for band in snapshot.bands}},
        "rhythm": rhythm,
        "pair": chosen_pair(snapshot, sweep, pairs[pair]) if pair and pair in pairs else None,
        "scalp": found_status.verdict_map(labels, sweep, electrode) if sweeping else "",
        "panels": {
            **dict.fromkeys(("spectrogram", "along", "locking"), bool(portrait)),
            **dict.fromkeys(("size", "grounds"), bool(portrait and portrait.judged)),
            **dict.fromkeys(("rates", "lags"), bool(sweep.paced and sweep.paced.cued and RESP in snapshot.sources)),
            **dict.fromkeys(("swing", "swing_lag"), bool(sweep.paced and sweep.paced.swings)),
            **{role: role in snapshot.sources for role in (ECG, *KINDS.standing_by)},
            "rr": RR_TRACE in snapshot.traces,
            "breathing": snapshot.breathing_rate_per_min is not None,
            "eeg": bool(labels),
            **dict.fromkeys(("gamma", "phase", "synchrogram"), pair in pairs),
            **dict.fromkeys(("prediction", *plotted_fields(snapshot.measures)), is_series),
            "mcr": is_series and not snapshot.pairs[pair or ""].band,
        },
    }
    return status | {"heart": None, "breathing": None, "tiles": {}} if is_finished(snapshot) else status
