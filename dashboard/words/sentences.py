"""Names, and one window's result in plain words. A sentence never claims more than its test shows."""

from breathsync.dashboard.words.finding import LEADS, NO_PROOF, capitalised, no_direction, predicts, too_steady
from breathsync.dashboard.words.number_text import clock, counted
from breathsync.dsp.eeg_bands import band_of
from breathsync.dsp.kinds import KINDS, RESP, RR
from breathsync.dsp.measures.coupling import Coupling
from breathsync.dsp.measures.driver import WAY_NAMES, Conclusion
from breathsync.dsp.measures.synchrony import Synchrony
from breathsync.dsp.phase.bands import ONE_TO_ONE, Ratio
from breathsync.dsp.signals.quality import Fault
from breathsync.dsp.stages.absence import Absent, Reason
from breathsync.dsp.stages.findings import HEARTBEAT_PAIR, HRV_PAIR, PAIR_PREFIX
from breathsync.dsp.stages.view import PipelineView
from breathsync.dsp.sweep.decision import ABSENT, LOCKED, MIXED, RESONANT, UNDECIDED
from breathsync.dsp.sweep.verdict import SweepVerdict
from breathsync.dsp.synchrony.rhythm_surrogates import SMOOTH_SPECTRUM

# On a scalp map, "absent" would read as a missing electrode. The most telling kind comes first.
KIND_WORDS = {LOCKED: "locked", RESONANT: "resonant", MIXED: "mixed", ABSENT: "no link", UNDECIDED: "undecided"}
KIND_MEANINGS = {
    LOCKED: "breathing captures a rhythm of the signal's own",
    RESONANT: "the signal rings with breathing, but has no rhythm of its own to lock",
    MIXED: "breathing only leaks into the signal",
    ABSENT: "neither locking nor mixing was found",
    UNDECIDED: "the evidence is not enough to tell",
}
PHASE_KEY = "Where in the breath it is highest: 0° is inhale onset, and near 180° the lungs are fullest."
LEADERS = {WAY_NAMES[way]: answer.format("breathing") for way, answer in LEADS.items()}
"""In a few words, each direction that the tables name."""


def band_title(band: str) -> str:
    return band.capitalize() if band.isalpha() else band.replace("-", "–").replace("Hz", " Hz")


def channel_title(channel: str, view: PipelineView | None = None) -> str:
    """With the session's `view`, a list of intervals is not called an ECG."""
    if view and view.beat_source == RR and channel == view.heart_channel:
        return KINDS[RR].title
    kind, _, label = channel.partition(":")
    if band_of(channel):
        return f"{band_title(kind)} at {label}"
    titles = {name: title for own in KINDS.values() for name, title in {own.name: own.title, **own.beat_values}.items()}
    title = titles.get(kind, kind)
    return label if label.upper().startswith(title.upper()) else f"{title} {label}".strip()


def pair_title(pair: str, view: PipelineView | None = None) -> str:
    """With the session's `view`, the heart's pairs say if their beats are pulses."""
    titles = {HEARTBEAT_PAIR: "Heartbeat", HRV_PAIR: "Heart rate variability"}
    if view and view.has_pulse_intervals:
        titles = {HEARTBEAT_PAIR: "Pulse beats", HRV_PAIR: "Pulse intervals"}
    return titles.get(pair) or channel_title(pair.removeprefix(PAIR_PREFIX))


def rate_source(source: str | None, beat_source: str | None) -> str:
    """Say where the heart rate comes from, unless that is the ECG or a list of intervals."""
    if source not in KINDS.standing_by:
        return ""
    first = KINDS.get(beat_source or "") if beat_source != source else None
    lost = f", as the {first.noun} gives none" if first else ""
    return f"from the {source}{lost}"


def rhythm_now(view: PipelineView) -> str:
    return "not sinus rhythm" if Fault.NOT_SINUS in view.faults.get(view.beat_source, {}).values() else ""


def ratio_text(pair: str, ratio: Ratio) -> str:
    return (
        f"{counted(ratio.cycles, 'beat' if pair == HEARTBEAT_PAIR else 'cycle')} : {counted(ratio.breaths, 'breath')}"
    )


def absence(absent: Absent, plain: str = "No result ({}).") -> str:
    if absent.reason is Reason.WARMING_UP:
        wait_s = absent.wait_s
        return "Waiting for a signal." if wait_s is None else f"The window is filling: {clock(wait_s)} to go."
    reason = absent.reason
    if channel := absent.channel:
        reason = ("breathing" if channel == RESP else channel_title(channel)) + reason.removeprefix(channel)
    if absent.wait_s is None:
        return plain.format(reason)
    return f"Too little of the window is clean ({reason}): {clock(absent.wait_s)} to go."


def _cause(result: Synchrony, verdict: SweepVerdict | None) -> str:
    """Say why it is in step. The verdict is about 1:1 only, and locking holds only within the locking range."""
    if verdict and result.ratio == ONE_TO_ONE:
        rate_hz = result.breathing_hz
        if verdict.range_hz:
            inside = verdict.range_hz[0] <= rate_hz <= verdict.range_hz[1]
            return "and locked to it" if inside else "but not locked now: breathing is outside its locking range"
        if verdict.kind in (MIXED, RESONANT):
            return "but not by locking"
        if verdict.kind == ABSENT:
            return "perhaps by chance: the whole sweep shows no link"
    return "by locking or because breathing leaks into the signal"


def _not_in_step(result: Synchrony, verdict: SweepVerdict | None) -> str:
    """Say why, if the verdict on the map has found a link."""
    if not verdict or verdict.kind not in (LOCKED, MIXED, RESONANT):
        return "No more in step with breathing than chance."
    if verdict.range_hz and not verdict.range_hz[0] <= result.breathing_hz <= verdict.range_hz[1]:
        low, high = (60 * edge_hz for edge_hz in verdict.range_hz)
        return f"Not in step now: it locks only at {low:.1f}–{high:.1f} a minute."
    return f"No more in step than chance in this window; the whole sweep shows it {verdict.kind}."


def finding(pair: str, result: Synchrony | Absent, verdict: SweepVerdict | None = None) -> tuple[str, str]:
    """Return `yes`, `maybe`, `no` or `none`, and the sentence."""
    if isinstance(result, Absent):
        return "none", absence(result)
    return result.in_step, _sentence(pair, result, verdict)


def _sentence(pair: str, result: Synchrony, verdict: SweepVerdict | None) -> str:
    ratio = ratio_text(pair, result.ratio)
    if result.caution:
        return f"Cannot tell: {result.caution}."
    if not result.significant:
        if result.in_step == "maybe":
            return "Cannot tell: breathing is too regular."
        return _not_in_step(result, verdict)
    if result.p_corrected > result.alpha:
        return f"In step with breathing at {ratio}, but among so many electrodes that may be chance."
    if result.null == SMOOTH_SPECTRUM:
        return f"Has a rhythm at {ratio}. {too_steady()}"
    if band_of(pair):
        return "Waxes and wanes with breathing."
    if pair == HEARTBEAT_PAIR:
        return f"In step with breathing at {ratio}."
    return f"In step with breathing at {ratio}, {_cause(result, verdict)}."


def direction(conclusion: Conclusion | Absent) -> str:
    if isinstance(conclusion, Absent):
        return absence(conclusion)
    way = next(way for way, name in WAY_NAMES.items() if name == conclusion.direction)
    return f"{capitalised(predicts(way))}, {NO_PROOF}." if way in LEADS else no_direction(conclusion.reason)


def mcr_call(coupling: Coupling) -> str:
    return f"ΔMCR {coupling.mcr.delta:+.3f} ({LEADERS.get(coupling.direction, 'no call')})"
