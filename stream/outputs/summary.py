"""A session in a few numbers, gathered in memory that does not grow with its length."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from importlib.metadata import version
from typing import Any

from breathsync.dsp.arrays import counted_median
from breathsync.dsp.direction.granger import usual_way
from breathsync.dsp.eeg_bands import band_of
from breathsync.dsp.kinds import ECG, EEG, KINDS, PRESSURE, PULSE, RESP, RR
from breathsync.dsp.measures import added_measures
from breathsync.dsp.measures.coupling import UNDETERMINED, Coupling, Mcr
from breathsync.dsp.measures.driver import Conclusion, Driver
from breathsync.dsp.measures.gamma import Gamma
from breathsync.dsp.phase.bands import Ratio
from breathsync.dsp.pipeline.absence import Absent, main_reason
from breathsync.dsp.pipeline.breath_lane import BREATHING
from breathsync.dsp.pipeline.findings import DERIVED_FROM_ECG, PULSE_INTERVALS, TONE_STANDS_IN, Window
from breathsync.dsp.signals.quality import Fault, faults_text
from breathsync.dsp.whole.paced_results import PacedResults
from breathsync.dsp.whole.polarity import Polarity, inversion_warning, judge_polarity
from breathsync.dsp.whole.whole_recording import WholeRecording
from breathsync.stream.core.errors import setting
from breathsync.stream.outputs.paced_rows import paced_summary
from breathsync.stream.pacer.cues import describe_protocol
from breathsync.stream.session.analysis import Analysis
from breathsync.stream.session.signal_notes import BY_SPECTRUM, high_pass_warning

FORMAT_VERSION = 1
DERIVED_LABEL = "derived from the ECG"
_SLIGHT_SHARE, _MUCH_SHARE = 0.1, 0.25
_OF_THE_RHYTHM = {Fault.IRREGULAR.text, Fault.NOT_SINUS.text}
_BELT_CLIPPED = (
    "clipped for {} s. The timing of those breaths is used, but not their depth. Lower the sensor's gain, or loosen it."
)


def _median(counts: Counter[float]) -> float | None:
    return round(counted_median(counts), 6) if counts else None


def rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: rounded(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [rounded(item) for item in value]
    return float(f"{value:.5g}") if isinstance(value, float) else value


@dataclass
class PairTally:
    gammas: Counter[float] = field(default_factory=Counter)
    ratios: Counter[Ratio] = field(default_factory=Counter)
    deltas: Counter[float] = field(default_factory=Counter)
    directions: Counter[str] = field(default_factory=Counter)
    mcr_directions: Counter[str] = field(default_factory=Counter)
    reasons: Counter[str] = field(default_factory=Counter)
    undirected: Counter[str] = field(default_factory=Counter)
    """Why windows had no direction."""
    significant: int = 0
    epochs: int = 0
    epochs_s: float = 0.0

    channels: dict[str, str] = field(default_factory=dict)
    """The channel at fault, for each of `reasons`."""

    def add(self, window: Window) -> None:
        if isinstance(result := window[Gamma], Absent):
            self.reasons[result.reason] += 1
            self.channels[result.reason] = result.channel
        else:
            self.gammas[round(result.gamma, 3)] += 1
            self.ratios[result.ratio] += 1
            self.significant += result.significant
        if isinstance(coupling := window.get(Mcr), Coupling):
            self.deltas[round(coupling.mcr.delta, 4)] += 1
            self.mcr_directions[coupling.direction] += 1
        if isinstance(conclusion := window.get(Driver), Conclusion):
            self.directions[conclusion.direction] += 1
            self.undirected[conclusion.reason] += bool(conclusion.reason)

    @property
    def absence(self) -> Absent:
        return Absent(reason := main_reason(self.reasons), channel=self.channels[reason])

    def summary(self) -> dict[str, Any]:
        count = self.gammas.total()
        usual = self.ratios.most_common(1)[0][0] if count else None
        return {
            "windows": count,
            "median_gamma": _median(self.gammas),
            "significant_share": round(self.significant / count, 4) if count else None,
            "cycles": usual.cycles if usual else None,
            "breaths": usual.breaths if usual else None,
            "epochs": self.epochs,
            "epochs_s": self.epochs_s,
            "median_delta_mcr": _median(self.deltas),
            "direction": usual_way(self.directions.elements(), UNDETERMINED) if self.directions else None,
            "directions": dict(self.directions),
            "direction_reasons": dict(+self.undirected),
            "mcr_directions": dict(self.mcr_directions),
            "reasons": dict(self.reasons),
        }


def _quality_warnings(analysis: Analysis) -> list[str]:
    sensors = {name for own in analysis.pipeline.faults.values() for name in own}
    warnings, every = [], [one for one in analysis.pipeline.series if one.channel in sensors]
    lost_s = {
        one: sum(one.stretches.seconds.values())
        for one in every
        if one.channel in analysis.pipeline.faults.get(EEG, ())
    }
    standing_by = {PULSE, PRESSURE} - {heart.setup.kind} if (heart := analysis.pipeline.heart) else set()
    # Most electrodes have some blinks, which are not worth a line each.
    slight = [one for one, seconds in lost_s.items() if 0 < seconds < _SLIGHT_SHARE * analysis.analysed_s]
    slight = slight if len(slight) > 2 else []
    for series in every:
        if series.channel in standing_by and set(series.stretches.seconds) <= _OF_THE_RHYTHM:
            continue  # The beats' own channel has told of those.
        if series not in slight and (faults := faults_text(series.stretches.seconds)):
            warnings.append(f"{series.channel}: {faults}.")
        if series.grazed_seconds > max(10, 0.05 * analysis.analysed_s):
            clipped = _BELT_CLIPPED if series.channel == BREATHING else "peaks are slightly clipped for {} s."
            warnings.append(f"{series.channel}: {clipped.format(series.grazed_seconds)}")
    for series in analysis.pipeline.series:
        if damped_s := series.stretches.seconds.get(Fault.DAMPED.text):
            warnings.append(f"{series.channel}: the line looks damped for {damped_s:.0f} s, which are left out.")
    if slight:
        longest_s = math.ceil(max(lost_s[one] for one in slight))
        warnings.append(f"eeg: {len(slight)} electrodes each lose up to {longest_s} s to blinks or other faults.")
    bands_s = [sum(one.stretches.seconds.values()) for one in analysis.pipeline.series if band_of(one.channel)]
    if spoilt := sum(seconds > _MUCH_SHARE * analysis.analysed_s for seconds in bands_s):
        warnings.append(
            f"eeg: {spoilt} of {len(bands_s)} band amplitudes lose over {_MUCH_SHARE:.0%} of the time to blinks, "
            "muscle or other faults. quality.csv lists them."
        )
    return warnings


def _deepest(paced: PacedResults, pair: str) -> dict[str, Any]:
    found = (block.found[pair] for block in paced.modulations if pair in block.found)
    one = max(found, key=lambda one: one.modulation.depth)
    return {"pair": pair, "depth": one.modulation.depth, "p_corrected": one.test.p_corrected, "caution": one.caution}


def _beat_warnings(analysis: Analysis) -> list[str]:
    if not (heart := analysis.pipeline.heart):
        return []
    kind, warnings = KINDS[heart.setup.kind], []
    if kind.stands_by and heart.mean_rate_bpm:
        warnings.append(PULSE_INTERVALS.format(f'the {kind.noun} "{analysis.labels[kind.name][0]}"'))
    if heart.mean_rate_bpm is None:
        warnings.append(f"{heart.intervals.channel}: too few beats for a heart rate.")
    for source, seconds in analysis.stood_in_s.items():
        cure = f" {setting(kind.name, 'none')} takes the beats from it throughout." * (
            seconds > analysis.analysed_s / 2
        )
        warnings.append(
            f"For {seconds} s the {kind.noun} gave no heart rate, and the {KINDS[source].noun} gave it for the page "
            f"and the alerts. HRV does not use those beats.{cure}"
        )
    return warnings


def summarise(
    analysis: Analysis,
    whole: WholeRecording,
    paced: PacedResults,
    tallies: Mapping[str, PairTally],
) -> dict[str, Any]:
    pipeline, labels, settings = analysis.pipeline, analysis.labels, analysis.recorded
    heart = pipeline.heart.mean_rate_bpm if pipeline.heart else None
    breathing = pipeline.breathing.median_rate_per_min if pipeline.breathing else None
    warnings = [*analysis.cue_log.notes, *analysis.warnings, *analysis.losses(final=True), *_quality_warnings(analysis)]
    if settings.get("flip_belt") and RESP in labels:
        warnings.append("The breathing signal was flipped, as the set-up asked, so that it rises on inhaling.")
    if whole.high_passed and not analysis.high_pass_stated:
        warnings.append(high_pass_warning(BY_SPECTRUM, has_bands=bool(whole.band_pairs)))
    if pipeline.settings.eeg_bands and EEG not in labels:
        warnings.append(
            f"{setting('eeg_bands')} names bands, but there is no EEG. Name its channels with {setting(EEG)}."
        )
    warnings += analysis.conditions.notes((edits := analysis.edits).conditions, whole.start_s, analysis.time_s)
    if edits.made:
        channels = [one.channel for one in pipeline.series]
        warnings += [edits.note, *edits.unused(pipeline.corrector.used, channels, analysis.from_s, analysis.time_s)]
    if whole.start_s > analysis.from_s + 1:
        warnings.append(
            f"The verdict and the report start at {whole.start_s:.0f} s. `breathsync analyze` covers it all."
        )
    warnings += _beat_warnings(analysis)
    if pipeline.breathing and breathing is None:
        warnings.append("resp: too few breaths for a breathing rate.")
    if pipeline.breathing and breathing and (usual := pipeline.breathing.usual_rate_per_min or 0) < breathing / 2:
        warnings.append(
            f"resp: the median breath is from a fast spell. For half the time, breathing was at {usual:.1f} a minute "
            "or less."
        )
    cued = () if paced.start_found else paced.cued
    if (polarity := judge_polarity(whole, cued)) is Polarity.INVERTED:
        option = setting("flip_belt", not whole.view.sensor.falls)
        warnings.append(f"{inversion_warning(cued)} To mend it, analyse the recording again with {option}.")
    if pipeline.breathing_from_tone:
        warnings.append(TONE_STANDS_IN)
    elif pipeline.breathing_derived:
        warnings.append(DERIVED_FROM_ECG)
    elif not pipeline.breathing:
        warnings.append("There is no breathing signal, so no pair is analysed.")
    added = {
        measure.name: {one.name: {"unit": one.unit, "meaning": one.meaning} for one in measure.fields}
        for measure in added_measures(pipeline.measures)
    }
    return {
        "format_version": FORMAT_VERSION,
        "breathsync_version": version("breathsync"),
        "recording": analysis.name,
        "duration_s": round(analysis.analysed_s, 3),
        "heart_rate_bpm": heart and round(heart, 2),
        "breathing_rate_per_min": breathing and round(breathing, 2),
        "channels": {
            "ecg": labels.get(ECG, [None])[0],
            "resp": labels.get(RESP, [DERIVED_LABEL if pipeline.breathing_derived else None])[0],
            "rr": labels.get(RR, [None])[0],
            "eeg": labels.get(EEG, []),
            **{role: own if KINDS[role].many else own[0] for role, own in labels.items()},
        },
        "not_sinus_s": round(whole.view.not_sinus_s, 1),
        "beat_source": whole.view.beat_source or None,
        "beat_intervals": (account := whole.view.beat_account)
        and {"total": account.intervals, "dropped": dict(account.dropped), "edited": account.edited},
        "edits": {"file": edits.file_name, "count": len(edits.made), "text": edits.in_words} if edits.made else None,
        "breathing_sensor": {name: getattr(whole.view.sensor, name) for name in ("name", "falls", "lag_s", "doubt_s")}
        if RESP in labels
        else None,
        "modulation": [rounded(_deepest(paced, pair)) for pair in paced.modulated],
        "eeg_bands": [*dict.fromkeys(map(band_of, whole.band_pairs))],
        "breathing_polarity": polarity and polarity.value,
        "protocol": (protocol := analysis.cue_log.protocol) and describe_protocol(protocol),
        **rounded(paced_summary(paced)),
        "sweep": whole.sweep and rounded(asdict(whole.sweep)),
        "varied": whole.varied and rounded(asdict(whole.varied)),
        "pairs": {
            pair: tally.summary() | ({"verdict": rounded(asdict(whole.verdict(pair)))} if pair in whole.pairs else {})
            for pair, tally in tallies.items()
        },
        "settings": {**settings, "analysis": asdict(pipeline.settings)},
        "warnings": warnings,
        **({"measures": added} if added else {}),
    }
