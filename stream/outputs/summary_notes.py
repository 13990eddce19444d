"""The summary's notes, each with the harm that it tells of. The worst come first."""

import math
import re
from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import Self

from breathsync.dsp.breathing.breath_lane import BREATHING
from breathsync.dsp.eeg.band_guards import Spectrum
from breathsync.dsp.eeg_bands import band_of
from breathsync.dsp.kinds import ECG, EEG, KINDS, RESP
from breathsync.dsp.signals.quality import Fault, faults_text
from breathsync.dsp.stages.findings import DERIVED_FROM_ECG, PULSE_INTERVALS, TONE_STANDS_IN
from breathsync.dsp.whole.paced_results import PacedResults
from breathsync.dsp.whole.polarity import Polarity, inversion_warning
from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.analysis.signal_notes import BY_SPECTRUM, high_pass_warning
from breathsync.stream.core.errors import setting

_SLIGHT_SHARE, _MUCH_SHARE = 0.1, 0.25
_MOST_NAMED = 12
_CLEAR_HEARTBEAT = 1.5
_OF_THE_RHYTHM = {Fault.IRREGULAR.text, Fault.NOT_SINUS.text}
_BELT_CLIPPED = (
    "clipped for {} s. The timing of those breaths is used, but not their depth. Lower the sensor's gain, or loosen it."
)
# A recording stores its notices as bare text, so the harmless ones are known by their words.
_HARMLESS = re.compile(r'Biofeedback was |The subject is simulated\.|(Breathing|The [\w ]+) is taken from "')


class Harm(IntEnum):
    """What a note means for the results, the worst first."""

    SPOILS = 0
    """Some are wrong or missing, so the data cannot be trusted outright."""
    LOSES = 1
    """Some of the signal is left out of them."""
    LIMITS = 2
    """They must be read with it in mind."""
    NONE = 3
    """It only says what was done."""


class Note(str):
    """A sentence that knows its harm. It is written to a file as plain text."""

    harm: Harm

    def __new__(cls, text: str, harm: Harm = Harm.LIMITS) -> Self:
        note = super().__new__(cls, text)
        note.harm = harm
        return note


def harm_of(text: str) -> Harm:
    """Bare text is taken to bear on trust, unless it is known not to."""
    if isinstance(text, Note):
        return text.harm
    return Harm.NONE if _HARMLESS.match(text) else Harm.LIMITS


def _all(harm: Harm, texts: Iterable[str]) -> list[Note]:
    return [Note(text, harm) for text in texts]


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
        if series not in slight and (faults := faults_text(series.stretches.seconds)):
            yield f"{series.channel}: {faults}."
        if series.channel in clipped_s:
            clipped = _BELT_CLIPPED if series.channel == BREATHING else "peaks are slightly clipped for {} s."
            yield f"{series.channel}: {clipped.format(clipped_s[series.channel])}"
    for series in pipeline.series:
        if damped_s := series.stretches.seconds.get(Fault.DAMPED.text):
            yield f"{series.channel}: the line looks damped for {damped_s:.0f} s, which are left out."
    if slight:
        longest_s = math.ceil(max(lost_s[series] for series in slight))
        yield f"eeg: {len(slight)} electrodes each lose up to {longest_s} s to blinks or other faults."
    bands_s = [sum(series.stretches.seconds.values()) for series in pipeline.series if band_of(series.channel)]
    if spoilt := sum(seconds > _MUCH_SHARE * analysis.analysed_s for seconds in bands_s):
        yield (
            f"eeg: {spoilt} of {len(bands_s)} band amplitudes lose over {_MUCH_SHARE:.0%} of the time to blinks, "
            "muscle or other faults. quality.csv lists them."
        )


def _of_breathing(analysis: Analysis, paced: PacedResults, polarity: Polarity | None) -> Iterator[Note]:
    pipeline, edits, label = analysis.pipeline, analysis.edits, analysis.routing.labels.get(RESP, [""])[0]
    if polarity is Polarity.INVERTED:
        cure = edits.flip_advice(label, falls=paced.whole.view.sensor.falls)
        yield Note(f"{inversion_warning(paced.independent_cues)} To mend it, {cure}.", Harm.SPOILS)
    if analysis.recorded.flip_belt and label and label not in edits.falls:
        yield Note("The breathing signal was flipped, as the set-up asked, so that it rises on inhaling.")
    if breathing := pipeline.breathing:
        if (rate := breathing.median_rate_per_min) is None:
            yield Note("resp: too few breaths for a breathing rate.", Harm.SPOILS)
        elif (usual := breathing.usual_rate_per_min or 0) < rate / 2:
            yield Note(
                f"resp: the median breath is from a fast spell. For half the time, breathing was at {usual:.1f} a "
                "minute or less."
            )
    if pipeline.breathing_from_tone:
        yield Note(TONE_STANDS_IN)
    elif pipeline.breathing_derived:
        yield Note(DERIVED_FROM_ECG)
    elif not breathing:
        yield Note("There is no breathing signal, so no pair is analysed.")


def _of_beats(analysis: Analysis, paced: PacedResults) -> Iterator[Note]:
    if not (heart := analysis.pipeline.heart):
        return
    kind = KINDS[heart.setup.kind]
    if kind.stands_by and heart.mean_rate_bpm:
        yield Note(PULSE_INTERVALS.format(f'the {kind.noun} "{analysis.routing.labels[kind.name][0]}"'))
    if heart.mean_rate_bpm is None:
        yield Note(f"{heart.intervals.channel}: too few beats for a heart rate.", Harm.SPOILS)
    if noisy := [block.heart.too_noisy for block in paced.blocks if block.heart and block.heart.too_noisy]:
        where = f" in {len(noisy)} of {len(paced.blocks)} blocks" if len(paced.blocks) > 1 else ""
        yield Note(f"Figures of HRV are withheld{where}: {max(noisy, key=len)}.", Harm.SPOILS)
    for source, seconds in analysis.rules.stood_in_s.items():
        mostly = seconds > analysis.analysed_s / 2
        cure = f" {setting(kind.name, 'none')} takes the beats from it throughout." if mostly else ""
        yield Note(
            f"For {seconds} s the {kind.noun} gave no heart rate, and the {KINDS[source].noun} gave it for the page "
            f"and the alerts. HRV does not use those beats.{cure}",
            Harm.LOSES,
        )


def _of_eeg(analysis: Analysis, paced: PacedResults) -> Iterator[Note]:
    whole = paced.whole
    if whole.high_passed and not analysis.routing.high_pass_stated:
        yield Note(high_pass_warning(BY_SPECTRUM, has_bands=bool(whole.band_pairs)))
    if whole.settings.eeg_bands and EEG not in analysis.routing.labels:
        yield Note(f"{setting('eeg_bands')} names bands, but there is no EEG. Name its channels with {setting(EEG)}.")
    spectra = {id(own): own for own in whole.view.details.values() if isinstance(own, Spectrum)}
    # At an ECG's beats a mean is always subtracted, though it may be only noise. With no ECG, the EEG showed the beats.
    least = _CLEAR_HEARTBEAT if whole.view.beat_source == ECG else 0
    if labels := [label for spectrum in spectra.values() for label in spectrum.with_heartbeat(least)]:
        where = ", ".join(labels) if len(labels) <= _MOST_NAMED else f"{len(labels)} electrodes"
        yield Note(
            f"A heartbeat was found in the EEG at {where}, and its mean was taken out before the bands were measured. "
            "What its remains could explain is set aside. The slow wave is as recorded."
        )


def _of_stretch(analysis: Analysis, start_s: float) -> Iterator[Note]:
    pipeline, edits = analysis.pipeline, analysis.edits
    if start_s > analysis.recorded.from_s + 1:
        text = f"The verdict and the report start at {start_s:.0f} s. `breathsync analyze` covers it all."
        yield Note(text, Harm.LOSES)
    yield from _all(Harm.LIMITS, analysis.markers.conditions.notes(edits.conditions, start_s, analysis.time_s))
    if edits.made:
        channels = [series.channel for series in pipeline.series]
        unused = edits.unused(pipeline.corrector.used, channels, analysis.recorded.from_s, analysis.time_s)
        yield from _all(Harm.LIMITS, (edits.note, *unused))


def summary_notes(analysis: Analysis, paced: PacedResults, polarity: Polarity | None) -> list[str]:
    notes = [
        *_all(
            Harm.LOSES,
            (
                *analysis.routing.losses(analysis.time_s, final=True),
                *_faults(analysis),
                *analysis.notices.troubles.values(),
            ),
        ),
        *analysis.markers.cue_log.notes,
        *(text for text in analysis.notices.warnings if text not in analysis.notices.troubles.values()),
        *_of_stretch(analysis, paced.whole.start_s),
        *_of_breathing(analysis, paced, polarity),
        *_of_beats(analysis, paced),
        *_of_eeg(analysis, paced),
    ]
    return sorted(notes, key=harm_of)
