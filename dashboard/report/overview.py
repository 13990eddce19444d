"""The report's tables and maps of the rhythms, and its table of the signals' quality."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

from breathsync.dashboard.figures.scalp import KIND_COLOURS, UNKNOWN, ScalpMap, Spot, shade, verdict_spot
from breathsync.dashboard.words import sentences
from breathsync.dashboard.words.finding_text import HEART_AND_BRAIN
from breathsync.dashboard.words.number_text import clock, in_clock_time, p_text
from breathsync.dashboard.words.sentences import KIND_MEANINGS, KIND_WORDS
from breathsync.dsp.direction.granger import BACKWARD, BOTH_WAYS, FORWARD, NO_WAY, Predictions
from breathsync.dsp.eeg_bands import band_of
from breathsync.dsp.kinds import EEG
from breathsync.dsp.phase.bands import ORDERS
from breathsync.dsp.stages.absence import Absent, Reason
from breathsync.dsp.stages.findings import HRV_PAIR, electrode_of
from breathsync.dsp.sweep.decision import ABSENT, LOCKED, UNDECIDED
from breathsync.dsp.sweep.pacing import Span
from breathsync.dsp.sweep.verdict import SweepVerdict
from breathsync.dsp.whole.whole_recording import WholeRecording
from breathsync.stream.core.wording import lasting
from breathsync.stream.outputs.summary_notes import faults_text

_ORDER_COLOURS = dict(zip(ORDERS, ("#6b35d6", "#f3c66b", "#7fcdb4", "#b34700"), strict=True))
_FINE_SHARE = 0.95
_LEADERS = {FORWARD: ("heart", "#cc79a7"), BACKWARD: ("brain", "#7fcdb4"), BOTH_WAYS: ("both", "#f3c66b")}


def _per_minute(hz: float, interval_hz: tuple[float, float]) -> str:
    return f"{60 * hz:.1f} ({60 * interval_hz[0]:.1f} to {60 * interval_hz[1]:.1f})"


def _verdict_cells(verdict: SweepVerdict) -> list[str]:
    own = spread = mixing = ""
    if verdict.own_hz and verdict.own_interval_hz:
        own = f"{_per_minute(verdict.own_hz, verdict.own_interval_hz)}; {verdict.own_hz:.3f} Hz"
    if verdict.quality and verdict.quality_interval:
        spread = "Q {:.1f} ({:.1f} to {:.1f})".format(verdict.quality, *verdict.quality_interval)
    if verdict.kind == LOCKED and verdict.range_hz and verdict.range_interval_hz:
        edges = zip(verdict.range_hz, verdict.range_interval_hz, strict=True)
        spread = " – ".join(_per_minute(*edge) for edge in edges)
        spread += "; {:.3f}–{:.3f} Hz".format(*verdict.range_hz)
    if verdict.mixing is not None and verdict.kind != ABSENT:
        mixing = f"{verdict.mixing:.3g}" + (f" ({verdict.mixing_ratio:.2f}×)" if verdict.mixing_ratio else "")
    harmonic = "" if verdict.harmonic_following is None else f"{verdict.harmonic_following:.1f}"
    return [KIND_WORDS[verdict.kind], own, spread, mixing, harmonic]


def rhythm_table(whole: WholeRecording, pairs: Sequence[str]) -> list[list[str]]:
    """Without a sweep there are no verdicts, and no columns for them."""
    swept = ["Verdict", "Own rate, /min", "Locking range, /min, or Q", "Mixing", "Second harmonic"]
    rows = [["Rhythm", *(swept if whole.varied else ()), "Longest epoch, s", "Coherence"]]
    for pair in pairs:
        coherence, longest_s = whole.coherences.get(pair), whole.longest_epoch_s(pair)
        is_hrv = pair == HRV_PAIR and not whole.view.has_pulse_intervals
        row = ["HRV" if is_hrv else sentences.pair_title(pair, whole.view)]
        row += _verdict_cells(whole.verdict(pair)) if whole.varied else []
        row.append("" if longest_s is None else f"{longest_s:.0f}")
        row.append(f"{coherence.magnitude:.2f} (p = {p_text(coherence.p_corrected)})" if coherence else "")
        rows.append(row)
    return rows if pairs else []


def _order_spot(whole: WholeRecording, pair: str, block: Span) -> Spot:
    order = whole.order(pair, block)
    if isinstance(order, Absent):
        blank = Spot("–", KIND_COLOURS["absent"], order.reason, is_blank=True)
        return blank if order.reason is Reason.NOT_IN_STEP else UNKNOWN
    ratio = order[0]
    return Spot(f"{ratio.cycles}:{ratio.breaths}", _ORDER_COLOURS[ratio], sentences.ratio_text(pair, ratio))


def _slow_wave_map(whole: WholeRecording, title: str, key: str, spots: Iterable[Spot | None]) -> list[ScalpMap]:
    """Take a spot for each electrode, or None where it has no result. A map with nothing on it is left out."""
    placed = {electrode_of(pair): spot or UNKNOWN for pair, spot in zip(whole.electrodes, spots, strict=True)}
    title = f"Slow wave: {title[0].lower()}{title[1:]}" if whole.band_pairs else title
    return [] if all(spot.is_blank for spot in placed.values()) else [ScalpMap(title, key, placed)]


def verdict_maps(whole: WholeRecording) -> list[ScalpMap]:
    kinds = [whole.verdict(pair).kind for pair in whole.electrodes]
    key = " ".join(
        f"{'Blank' if kind == UNDECIDED else word.capitalize()}: {KIND_MEANINGS[kind]}."
        for kind, word in KIND_WORDS.items()
        if kind in kinds
    )
    return _slow_wave_map(whole, "Verdict", key, map(verdict_spot, kinds))


def synchrony_maps(whole: WholeRecording) -> Iterator[ScalpMap]:
    lengths_s, alpha = [*map(whole.longest_epoch_s, whole.electrodes)], whole.settings.alpha
    if all(length_s is None for length_s in lengths_s):
        return
    top_s = max(length_s or 1.0 for length_s in lengths_s)
    spots = [
        None if span_s is None else Spot(f"{span_s:.0f}", shade(span_s / top_s), is_blank=not span_s)
        for span_s in lengths_s
    ]
    key = "Seconds at 1 cycle : 1 breath. Mixing makes long epochs too."
    yield from _slow_wave_map(whole, "Longest epoch", key, spots)
    spots = [
        Spot(f"{found.magnitude:.2f}", shade(found.magnitude), ringed=found.p_corrected <= alpha) if found else None
        for found in map(whole.coherences.get, whole.electrodes)
    ]
    key = f"The largest at breathing's frequencies; ringed where p ≤ {alpha}."
    yield from _slow_wave_map(whole, "Coherence", key, spots)
    for block in whole.blocks:
        title = f"Order at {60 * block.start_hz:.1f} a minute, {clock(block.start_s)}–{clock(block.end_s)}"
        key = "Cycles : breaths; – is none. At a fixed rate this shows only a rhythm at that ratio."
        yield from _slow_wave_map(whole, title, key, (_order_spot(whole, pair, block) for pair in whole.electrodes))


def heart_and_brain_maps(found: Mapping[str, Predictions]) -> list[ScalpMap]:
    spots = {
        electrode_of(pair): Spot(*_LEADERS[call.way], HEART_AND_BRAIN[call.way])
        if call.way != NO_WAY
        else Spot("–" if call.count else "?", "#ffffff", call.reason, is_blank=True)
        for pair, call in found.items()
    }
    key = "By prediction, with breathing's share taken out of both; – is no call."
    return (
        [] if all(spot.is_blank for spot in spots.values()) else [ScalpMap("Heart and brain: which leads", key, spots)]
    )


def _faults(seconds: Mapping[str, float]) -> str:
    return in_clock_time(faults_text(seconds))


def _bad_seconds(whole: WholeRecording, channel: str) -> dict[str, float]:
    seconds: defaultdict[str, float] = defaultdict(float)
    for stretch in (stretch for stretch in whole.view.bad_stretches[channel] if stretch.end_s > whole.start_s):
        seconds[stretch.fault.text] += stretch.end_s - max(stretch.start_s, whole.start_s)
    return seconds


def _good_share(whole: WholeRecording, channel: str) -> float:
    return max(1 - sum(_bad_seconds(whole, channel).values()) / max(whole.view.second - whole.start_s, 1), 0)


def good_shares(whole: WholeRecording) -> dict[str, float]:
    """Return the share of the time for which each sensor was good."""
    return {channel: _good_share(whole, channel) for channel in whole.view.sensor_channels}


def quality(whole: WholeRecording, clipped_s: Mapping[str, int]) -> list[tuple[str, str, str]]:
    """Return each channel's good share and faults. Nearly faultless electrodes share a row, and a band has one."""
    rows, fine, worst_s = [], [], dict[str, float]()
    bands: defaultdict[str, list[tuple[float, str]]] = defaultdict(list)
    for channel in whole.view.bad_stretches:
        seconds, good = _bad_seconds(whole, channel), _good_share(whole, channel)
        if band := band_of(channel):
            bands[band].append((good, f"at worst ({electrode_of(channel)}), {_faults(seconds)}" if seconds else "none"))
        elif channel in whole.view.faults.get(EEG, ()) and good >= _FINE_SHARE and channel not in clipped_s:
            fine.append((channel.removeprefix("eeg:"), good))
            worst_s |= {fault: max(time_s, worst_s.get(fault, 0)) for fault, time_s in seconds.items()}
        elif channel in whole.view.sensor_channels:  # A series that is made from one has its faults.
            length = in_clock_time(lasting(clipped_s.get(channel, 0)))
            clipped = f"clipped for {length}, but still used" if channel in clipped_s else ""
            faults = "; ".join(filter(None, (_faults(seconds), clipped)))
            rows.append((sentences.channel_title(channel, whole.view), f"{good:.1%}", faults or "none"))
    if fine:
        labels, shares = zip(*fine, strict=True)
        faults = f"at worst, {_faults(worst_s)}" if worst_s else "none"
        rows.append((f"EEG: {', '.join(labels)}", f"{min(shares):.1%}", faults))
    return rows + [(f"EEG {band} band", f"{min(own)[0]:.1%}", min(own)[1]) for band, own in bands.items()]
