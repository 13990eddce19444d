"""The summary's notes, each with the harm that it tells of. The worst come first."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from breathsync.dsp.breathing.breath_lane import BREATHING
from breathsync.dsp.eeg.band_guards import Spectrum
from breathsync.dsp.eeg_bands import band_of
from breathsync.dsp.kinds import ECG, EEG, KINDS, MORE_RESP, RESP
from breathsync.dsp.settings import BREATHING_RANGE_PER_MIN
from breathsync.dsp.signals.quality import Fault
from breathsync.dsp.stages.findings import DERIVED_FROM_ECG, TONE_STANDS_IN
from breathsync.dsp.whole.paced_results import PacedResults
from breathsync.dsp.whole.polarity import Polarity, inversion_warning
from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.analysis.signal_notes import BY_SPECTRUM, high_pass_warning
from breathsync.stream.core.errors import setting
from breathsync.stream.core.wording import Harm, Wording, at_time, harm_of, joined, lasting

_SLIGHT_SHARE, _MUCH_SHARE = 0.1, 0.25
_SLIGHT_EVENT_SHARE = 0.02
_MOST_NAMED = 12
_CLEAR_HEARTBEAT = 1.5
_OF_THE_RHYTHM = {Fault.IRREGULAR.text, Fault.NOT_SINUS.text}
_BELT_CLIPPED = (
    "clipped for {}. The timing of those breaths is used, but not their depth. Lower the sensor's gain, or loosen it."
)


def faults_text(seconds: Mapping[str, float]) -> Wording:
    """List faults by their time, the longest first."""
    ranked = sorted(seconds.items(), key=lambda item: -item[1])
    lengths = {fault: lasting(time_s, ".1f" if time_s < 10 else ".0f") for fault, time_s in ranked}
    return joined(", ", (Wording("{} for {}", fault, length) for fault, length in lengths.items()))


def _faults(analysis: Analysis) -> Iterator[str]:
    pipeline, clipped_s = analysis.pipeline, analysis.clipped_s
    sensors = {name for own in pipeline.faults.values() for name in own}
    lost_s = {series: sum(series.stretches.seconds.values()) for series in pipeline.series if series.channel in sensors}
    standing_by = {*KINDS.standing_by} - {pipeline.heart.setup.kind} if pipeline.heart else set()
    # Most electrodes have some blinks, which are not worth a line each.
    slight = [
        series
        for series, seconds in lost_s.items()
        if series.channel in pipeline.faults.get(EEG, ()) and 0 < seconds < _SLIGHT_SHARE * analysis.analysed_s
    ]
    slight = slight if len(slight) > 2 else []
    for series in sorted(lost_s, key=lambda series: -lost_s[series]):
        if series.channel in standing_by and set(series.stretches.seconds) <= _OF_THE_RHYTHM:
            continue  # The beats' own channel has told of those.
        if series.channel in pipeline.faults.get(MORE_RESP, ()) and lost_s[series] < _MUCH_SHARE * analysis.analysed_s:
            continue
        if series not in slight and (faults := faults_text(series.stretches.seconds)):
            yield Wording("{}: {}.", series.channel, faults)
        if series.channel in clipped_s:
            clipped = _BELT_CLIPPED if series.channel == BREATHING else "peaks are slightly clipped for {}."
            yield Wording("{}: {}", series.channel, Wording(clipped, lasting(clipped_s[series.channel])))
    for series in pipeline.series:
        if damped_s := series.stretches.seconds.get(Fault.DAMPED.text):
            yield Wording("{}: the line looks damped for {}, which are left out.", series.channel, lasting(damped_s))
    if slight:
        longest_s = math.ceil(max(lost_s[series] for series in slight))
        yield Wording(
            "eeg: {} electrodes each lose up to {} to blinks or other faults.", len(slight), lasting(longest_s)
        )
    bands_s = [sum(series.stretches.seconds.values()) for series in pipeline.series if band_of(series.channel)]
    if spoilt := sum(seconds > _MUCH_SHARE * analysis.analysed_s for seconds in bands_s):
        yield (
            f"eeg: {spoilt} of {len(bands_s)} band amplitudes lose over {_MUCH_SHARE:.0%} of the time to blinks, "
            "muscle or other faults. quality.csv lists them."
        )


def _of_breathing(analysis: Analysis, paced: PacedResults, polarity: Polarity | None) -> Iterator[str]:
    pipeline, edits, label = analysis.pipeline, analysis.edits, analysis.routing.labels.get(RESP, [""])[0]
    if polarity is Polarity.INVERTED:
        cure = edits.flip_advice(label, falls=paced.whole.view.sensor.falls)
        yield Wording(f"{inversion_warning(paced.independent_cues)} To mend it, {cure}.", harm=Harm.SPOILS)
    if analysis.recorded.flip_belt and label and label not in edits.falls:
        yield "The breathing signal was flipped, as the set-up asked, so that it rises on inhaling."
    if breathing := pipeline.breathing:
        if (rate := breathing.median_rate_per_min) is None:
            text = "resp: no breathing rate. There were too few breaths, or they were not at {:g} to {:g} a minute."
            yield Wording(text.format(*BREATHING_RANGE_PER_MIN), harm=Harm.SPOILS)
        elif (usual := breathing.usual_rate_per_min or 0) < rate / 2:
            yield (
                f"resp: the median breath is from a fast spell. For half the time, breathing was at {usual:.1f} a "
                "minute or less."
            )
    if pipeline.breathing_from_tone:
        yield TONE_STANDS_IN
    elif pipeline.breathing_derived:
        yield DERIVED_FROM_ECG
    elif not breathing:
        yield "There is no breathing signal, so no pair is analysed."


def _of_beats(analysis: Analysis, paced: PacedResults) -> Iterator[str]:
    if not (heart := analysis.pipeline.heart):
        return
    kind = KINDS[heart.setup.kind]
    if kind.caution and heart.mean_rate_bpm:
        yield kind.caution.format(f'the {kind.noun} "{analysis.routing.labels[kind.name][0]}"')
    if heart.mean_rate_bpm is None:
        yield Wording(f"{heart.intervals.channel}: too few beats for a heart rate.", harm=Harm.SPOILS)
    if noisy := [block.heart.too_noisy for block in paced.blocks if block.heart and block.heart.too_noisy]:
        where = f" in {len(noisy)} of {len(paced.blocks)} blocks" if len(paced.blocks) > 1 else ""
        yield Wording(f"Figures of HRV are withheld{where}: {max(noisy, key=len)}.", harm=Harm.SPOILS)
    for source, seconds in analysis.rules.stood_in_s.items():
        mostly = seconds > analysis.analysed_s / 2
        cure = f" {setting(kind.name, 'none')} takes the beats from it throughout." if mostly else ""
        text = (
            "For {} the {} gave no heart rate, and the {} gave it for the page and the alerts. HRV does not use those "
            "beats.{}"
        )
        yield Wording(text, lasting(seconds), kind.noun, KINDS[source].noun, cure, harm=Harm.LOSES)


def _of_eeg(analysis: Analysis, paced: PacedResults) -> Iterator[str]:
    whole = paced.whole
    if whole.high_passed and not analysis.routing.high_pass_stated:
        yield high_pass_warning(BY_SPECTRUM, has_bands=bool(whole.band_pairs))
    if whole.settings.eeg_bands and EEG not in analysis.routing.labels:
        yield f"{setting('eeg_bands')} names bands, but there is no EEG. Name its channels with {setting(EEG)}."
    spectra = {id(own): own for own in whole.view.details.values() if isinstance(own, Spectrum)}
    # At an ECG's beats a mean is always subtracted, though it may be only noise. With no ECG, the EEG showed the beats.
    least = _CLEAR_HEARTBEAT if whole.view.beat_source == ECG else 0
    if labels := [label for spectrum in spectra.values() for label in spectrum.with_heartbeat(least)]:
        where = ", ".join(labels) if len(labels) <= _MOST_NAMED else f"{len(labels)} electrodes"
        yield (
            f"A heartbeat was found in the EEG at {where}, and its mean was taken out before the bands were measured. "
            "What its remains could explain is set aside. The slow wave is as recorded."
        )


def _of_stretch(analysis: Analysis, start_s: float) -> Iterator[str]:
    pipeline, edits = analysis.pipeline, analysis.edits
    if start_s > analysis.recorded.from_s + 1:
        text = "The verdict, the markers' results and the report start at {}. `breathsync analyze` covers it all."
        yield Wording(text, at_time(start_s), harm=Harm.LOSES)
    yield from analysis.markers.conditions.notes(edits.conditions, start_s, analysis.time_s)
    if edits.made:
        channels = [series.channel for series in pipeline.series]
        yield edits.note
        yield from edits.unused(pipeline.corrector.used, channels, analysis.recorded.from_s, analysis.time_s)


def _of_events(events: Mapping[str, Any] | None) -> Iterator[str]:
    if events and events["apnoea_s"] + events["hypopnoea_s"] > _SLIGHT_EVENT_SHARE * events["scored_s"]:
        apnoeas, hypopnoeas = (f"{events[key] / events['scored_s']:.0%}" for key in ("apnoea_s", "hypopnoea_s"))
        also = f", and hypopnoeas {hypopnoeas}" if events["hypopnoea_s"] else ""
        text = (
            f"Apnoeas were {apnoeas} of the time monitored{also}. Apnoeas are left out of γ, the direction and each "
            f"breath's figures; the heart rate and HRV include them. {events['cannot_show']}"
        )
        yield Wording(text.strip(), harm=Harm.LOSES)


def summary_notes(
    analysis: Analysis, paced: PacedResults, polarity: Polarity | None, events: Mapping[str, Any] | None
) -> list[str]:
    losses = *analysis.routing.losses(analysis.time_s, final=True), *_faults(analysis)
    notes = [
        *(Wording("{}", text, harm=Harm.LOSES) for text in (*losses, *analysis.notices.troubles.values())),
        *_of_events(events),
        *analysis.markers.cue_log.notes,
        *(text for text in analysis.notices.warnings if text not in analysis.notices.troubles.values()),
        *_of_stretch(analysis, paced.whole.start_s),
        *_of_breathing(analysis, paced, polarity),
        *_of_beats(analysis, paced),
        *_of_eeg(analysis, paced),
    ]
    return sorted(notes, key=harm_of)
