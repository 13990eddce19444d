"""A session in a few numbers, gathered as its findings come."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from importlib.metadata import version
from typing import Any

import numpy as np

from breathsync.dsp.arrays import counted_median
from breathsync.dsp.direction.granger import Predictions, usual_way
from breathsync.dsp.kinds import ECG, EEG, KINDS, RESP, RR
from breathsync.dsp.measures import added_measures
from breathsync.dsp.measures.coupling import UNDETERMINED, Coupling, Mcr
from breathsync.dsp.measures.driver import WAY_NAMES, Conclusion, Driver
from breathsync.dsp.measures.gamma import Gamma
from breathsync.dsp.paced.resonance import RATES_PER_MIN
from breathsync.dsp.phase.bands import Ratio
from breathsync.dsp.stages.absence import Absent, main_reason
from breathsync.dsp.stages.breathing_phase import stretches_of
from breathsync.dsp.stages.findings import HRV_PAIR, Windows
from breathsync.dsp.whole.paced_results import PacedResults
from breathsync.dsp.whole.polarity import judge_polarity
from breathsync.dsp.whole.whole_recording import WholeRecording
from breathsync.stream.analysis.analysis import Analysis
from breathsync.stream.outputs.paced_rows import paced_summary, practice_summary
from breathsync.stream.outputs.summary_notes import summary_notes
from breathsync.stream.pacer.cues import describe_protocol
from breathsync.stream.pacer.protocol import Protocol

FORMAT_VERSION = 1
DERIVED_LABEL = "derived from the ECG"
RESONANCE, LOCKING = "resonance", "locking"

_TREND_STEP_S = 30
_NARROW = 2.0  # A protocol for locking must go well to either side of a rhythm, so it spans more than an octave.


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
    """Counts of one pair's windows, for the summary."""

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

    trend: dict[int, float] = field(default_factory=dict)
    """γ every half minute, by time. It is kept for the heart rate's variability alone."""

    def add(self, windows: Windows) -> None:
        if windows.pair == HRV_PAIR:
            steps = slice(-windows.times_s[0] % _TREND_STEP_S, None, _TREND_STEP_S)
            found = zip(windows.times_s[steps], windows.results[Gamma][steps], strict=True)
            self.trend |= {time_s: own.gamma for time_s, own in found if not isinstance(own, Absent)}
        measured = [result for result in windows.results[Gamma] if not isinstance(result, Absent)]
        self.gammas.update(np.round([result.gamma for result in measured], 3).tolist())
        self.ratios.update([result.ratio for result in measured])
        self.significant += sum([result.significant for result in measured])
        for absent in (result for result in windows.results[Gamma] if isinstance(result, Absent)):
            self.reasons[absent.reason] += 1
            self.channels[absent.reason] = absent.channel
        for coupling, places in stretches_of(windows.results.get(Mcr, ())):
            if isinstance(coupling, Coupling):
                self.deltas[round(coupling.mcr.delta, 4)] += len(places)
                self.mcr_directions[coupling.direction] += len(places)
        for conclusion, places in stretches_of(windows.results.get(Driver, ())):
            if isinstance(conclusion, Conclusion):
                self.directions[conclusion.direction] += len(places)
                self.undirected[conclusion.reason] += len(places) if conclusion.reason else 0

    def extend(self, later: "PairTally") -> None:
        for name, more in vars(later).items():
            if isinstance(more, dict):
                getattr(self, name).update(more)
            else:
                setattr(self, name, getattr(self, name) + more)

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


def counted_predictions(pair: Mapping[str, Any]) -> Predictions | None:
    """Take a pair's entry in the summary. Return None if none of its windows was tested for a direction."""
    if not (counts := pair.get("directions")):
        return None
    reasons = pair["direction_reasons"]
    reason = max(reasons, key=reasons.get, default="the answer changes with time")
    ways = Counter({way: counts.get(name, 0) for way, name in WAY_NAMES.items()})
    return Predictions(ways, reason if pair["direction"] == UNDETERMINED else "")


def _deepest(paced: PacedResults, pair: str) -> dict[str, Any]:
    found = (block.found[pair] for block in paced.modulations if pair in block.found)
    deepest = max(found, key=lambda result: result.modulation.depth)
    return {
        "pair": pair,
        "depth": deepest.modulation.depth,
        "p_corrected": deepest.test.p_corrected,
        "caution": deepest.caution,
    }


def summarise(
    analysis: Analysis,
    whole: WholeRecording,
    paced: PacedResults,
    tallies: Mapping[str, PairTally],
    events: dict[str, Any] | None,
) -> dict[str, Any]:
    pipeline, labels, settings = analysis.pipeline, analysis.routing.labels, analysis.recorded
    heart = pipeline.heart.mean_rate_bpm if pipeline.heart else None
    breathing = pipeline.breathing.median_rate_per_min if pipeline.breathing else None
    polarity, edits = judge_polarity(whole, paced.independent_cues), analysis.edits
    added = {
        measure.name: {field.name: {"unit": field.unit, "meaning": field.meaning} for field in measure.fields}
        for measure in added_measures(pipeline.windowing.measures)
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
        "breathing_events": events,
        "clipped_s": analysis.clipped_s,
        "beat_source": whole.view.beat_source or None,
        "beat_intervals": (account := whole.view.beat_account)
        and {"total": account.intervals, "dropped": dict(account.dropped), "edited": account.edited},
        "edits": {"file": edits.file_name, "count": len(edits.made), "text": edits.in_words} if edits.made else None,
        "breathing_sensor": {name: getattr(whole.view.sensor, name) for name in ("name", "falls", "lag_s", "doubt_s")}
        if RESP in labels
        else None,
        "modulation": [rounded(_deepest(paced, pair)) for pair in paced.modulated],
        "eeg_bands": whole.view.bands,
        "bands_tested": max((block.tested for block in paced.modulations), default=0),
        "breathing_polarity": polarity and polarity.value,
        "protocol": (protocol := analysis.markers.cue_log.protocol) and describe_protocol(protocol),
        "question": protocol_question(protocol),
        **rounded(paced_summary(paced)),
        **rounded(practice_summary(paced, protocol, settings.practice)),
        "sweep": whole.sweep and rounded(asdict(whole.sweep)),
        "varied": whole.varied and rounded(asdict(whole.varied)),
        "pairs": {
            pair: tally.summary() | ({"verdict": rounded(asdict(whole.verdict(pair)))} if pair in whole.pairs else {})
            for pair, tally in tallies.items()
        },
        "settings": {**settings.stored(), "analysis": asdict(pipeline.settings)},
        "warnings": summary_notes(analysis, paced, polarity, events),
        **({"measures": added} if added else {}),
    }


def protocol_question(protocol: Protocol | None) -> str | None:
    """Return what a protocol is meant to find out, by its rates. One that keeps to one rate has no question."""
    blocks = protocol.blocks if protocol else ()
    rates_hz = {rate_hz for block in blocks for rate_hz in (block.start_hz, block.end_hz) if rate_hz}
    if len(rates_hz) < 2:
        return None
    narrow = max(rates_hz) <= _NARROW * min(rates_hz) and 60 * max(rates_hz) < RATES_PER_MIN[1]
    return RESONANCE if narrow else LOCKING
