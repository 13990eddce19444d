"""A paragraph on what was done, fit to paste into a paper."""

from collections.abc import Mapping
from typing import Any

from breathsync.dashboard.report.beat_section import interval_counts
from breathsync.dashboard.report.chapters import scope
from breathsync.dashboard.words.number_text import clock, counted
from breathsync.dsp.direction.granger import CHANCE_P, OVER_FLANKS, OVER_OTHER, REACH
from breathsync.dsp.kinds import ECG, EEG, KINDS, PRESSURE, RESP, RR
from breathsync.dsp.pairwise.pair_measures import PairMeasures
from breathsync.dsp.settings import EVIDENCE_BREATHS, LEAST_CLEAN_SHARE, SLOW_HZ
from breathsync.dsp.signals.intervals import LONGEST_S, SHORTEST_S
from breathsync.dsp.signals.quality import Fault
from breathsync.dsp.sweep.decision import FAMILY_P, MIXING_P, PULL_P
from breathsync.dsp.sweep.evidence import SHIFTS, SIMULATIONS
from breathsync.dsp.synchrony.coherence import SEGMENT_S
from breathsync.dsp.synchrony.epochs import STRONG_P
from breathsync.dsp.whole.whole_recording import WholeRecording

_PREDICTION = (
    "Direction was concluded by Granger's (1969) criterion, from the cross-correlation of the two signals' "
    f"autoregressive residuals (Haugh 1976) over {REACH} lags either side. A direction needed p ≤ {CHANCE_P} against "
    f"time shifts, {OVER_FLANKS:g} times the value at neighbouring lags and {OVER_OTHER:g} times the other "
    "direction's, and had to hold throughout the uncertainty of the signals' timing. A stretch had the direction of "
    "over half of its windows."
)
_R_PEAKS = (
    "R peaks were detected in channel {} with breathsync's own causal detector: the lead was resampled to 250 Hz and "
    "band-passed at 8–24 Hz, peaks of its envelope were compared with the height and timing of recent beats, and each "
    "beat was timed by a parabola through its R wave."
)
_REJECTION = (
    f"An interval was rejected if it lay outside {SHORTEST_S}–{LONGEST_S} s (out of range), if it was shorter or "
    "longer than the last normal one by over four times the median beat-to-beat change (10% to 30%) and "
    "the next jumped back (early, late), if it followed an early beat, or if it lay in a bad stretch. The rest were "
    f"interpolated at {SLOW_HZ} Hz with a local cubic."
)
_ONSETS = {False: "the last trough before each rise", True: "each rise through the resting level"}


def _left_out(whole: WholeRecording, summary: Mapping[str, Any]) -> list[str]:
    view, parts = whole.view, []
    if (account := view.beat_account) and account.intervals:
        parts += [_REJECTION, interval_counts(account)]
    if edits := summary["edits"]:
        parts.append(f"The recording was reviewed, with these edits: {edits['text']}.")
    marked_s = {
        channel: sum(
            stretch.end_s - stretch.start_s for stretch in view.bad_stretches[channel] if stretch.fault is Fault.MARKED
        )
        for own in view.faults.values()
        for channel in own
    }
    if spoilt := [f"{seconds:.0f} s of {channel}" for channel, seconds in marked_s.items() if seconds]:
        listed = ", ".join(spoilt) if len(spoilt) <= 4 else f"up to {max(marked_s.values()):.0f} s of each channel"
        parts.append(f"Stretches that were marked as bad took out {listed}.")
    return parts


def _signals(whole: WholeRecording, summary: Mapping[str, Any]) -> list[str]:
    channels, reference = summary["channels"], summary["settings"].get("reference")
    from_s = whole.view.start_s
    parts = [
        f"The recording ({clock(summary['duration_s'])}{f', from {clock(from_s)} on' if from_s else ''}) was analysed "
        f"with breathsync {summary['breathsync_version']} "
        f"(random seed {whole.settings.seed}"
        + (f"; maps and verdicts from {clock(whole.start_s)} on)." if whole.start_s > from_s else ").")
    ]
    if whole.view.beat_source == ECG:
        parts.append(_R_PEAKS.format(channels[ECG]))
    if whole.view.beat_source == RR:
        parts.append(f"Beat intervals came from channel {channels[RR]}.")
    if whole.view.has_pulse_intervals:
        parts.append(
            f"Beats were timed at the steepest upstroke of the {KINDS[whole.view.beat_source].noun} in channel "
            f"{channels[whole.view.beat_source]}, so all intervals are pulse intervals. Those next to a "
            "misshapen pulse were rejected."
        )
    if PRESSURE in channels:
        parts.append(
            f"Systolic and diastolic pressure were each normal beat's peak and foot in channel {channels[PRESSURE]}, "
            f"and the systolic series was interpolated at {SLOW_HZ} Hz."
        )
    if whole.view.breathing_derived and not whole.view.breathing_from_tone:
        parts.append("Breathing was not measured; it was derived from the height of the QRS complexes.")
    elif channels["resp"] and not whole.view.breathing_from_tone:
        sensor = whole.view.sensor
        how = (f" ({sensor.title})" if sensor.flow else "") + (", inverted" if sensor.falls else "")
        how += f", moved {sensor.lag_s:g} s earlier for the sensor's lag" if sensor.lag_s else ""
        parts.append(
            f"Breathing was measured in channel {channels['resp']}{how} and reduced to {SLOW_HZ} Hz. Inhale onsets "
            f"were {_ONSETS[sensor.flow]}, found at 20 Hz once the signal had moved by a third of the recent depth."
        )
    elif whole.view.breathing_from_tone:
        parts.append("Breathing was not measured; the pacer's cues stood in for it.")
    if channels["eeg"]:
        against = {"none": "kept its recorded reference", "average": "was re-referenced to the average"}.get(
            (reference or "none").lower(), f"was re-referenced to the mean of {reference}"
        )
        parts.append(f"EEG ({counted(len(channels['eeg']), 'channel')}) {against} and was reduced to {SLOW_HZ} Hz.")
    for kind in (KINDS[name] for name in channels if name not in (ECG, RR, RESP, EEG, *KINDS.standing_by)):
        labels = ", ".join(channels[kind.name]) if kind.many else channels[kind.name]
        parts.append(f"{kind.title} was measured in {labels} and reduced to {SLOW_HZ} Hz.")
    return [
        *parts,
        "Bad stretches (such as gaps, noise and ectopic beats) were bridged for filtering and given no weight, in "
        f"the surrogates too. A window that was less than {LEAST_CLEAN_SHARE:.0%} clean was left out.",
        *_left_out(whole, summary),
    ]


def methods_paragraph(whole: WholeRecording, summary: Mapping[str, Any]) -> str:
    settings, parts = whole.settings, _signals(whole, summary)
    tallies = summary["pairs"].values()
    if not any(tally["windows"] for tally in tallies):
        return " ".join(parts)
    band_hz = settings.band_hz
    fixed = " For each rhythm, the band was fixed at {:g}–{:g} Hz.".format(*band_hz) if band_hz else ""
    parts.append(
        f"Phases came from a zero-phase complex filter of ±{settings.filter_half_s} s, ending {settings.lead_s} s "
        "before the newest sample, whose band followed the breathing rate (an octave either side for 1:1) and was "
        f"renewed every {settings.refresh_s} s.{fixed} The n:m phase synchronisation index γ was computed each "
        f"second over {settings.window_s} s. The best ratio was tested at α = {settings.alpha} against "
        f"{settings.surrogates} surrogates from the preceding {settings.history_s} s: Fourier surrogates, "
        "smooth-spectrum surrogates at a steady breathing rate, and shifted breath sequences for heartbeats. Where "
        f"the window held fewer than {EVIDENCE_BREATHS} breaths, the test reached back to include that many. "
        f"{'Electrodes were corrected for by the maximum statistic. ' if len(whole.electrodes) > 1 else ''}"
        f"An epoch was a significant run of at least {settings.shortest_epoch_s} s that reached a "
        f"corrected p ≤ {STRONG_P}."
    )
    if any(tally["directions"] for tally in tallies):
        parts.append(_PREDICTION)
    if any(tally["mcr_directions"] for tally in tallies):
        parts.append(
            f"Mean conditional recurrence (Dick 2025) was computed over {settings.mcr_window_s} s (dimension "
            f"{settings.mcr_dimension}, delay a quarter breath, recurrence rate {settings.recurrence_rate}, Theiler "
            f"window one breath) against {settings.surrogates} circular shifts."
        )
    if whole.coherences:
        parts.append(
            f"Coherence (its magnitude) used Hann segments of {SEGMENT_S} s and was tested against time shifts of "
            "breathing."
        )
    if whole.pairs:
        parts.append(
            "Spectrograms follow Hramov et al. (2006), with a Morlet wavelet (σ = 2π)"
            f"{', applied directly to the unevenly spaced beat intervals' if whole.view.beat_source else ''}."
            f"{' Scalp maps follow Karavaev et al. (2018).' if whole.electrodes else ''}"
        )
    if sweep := whole.sweep:
        parts.append(
            f"The measured breathing rate swept from {sweep.start_hz:.3f} to {sweep.end_hz:.3f} Hz between "
            f"{clock(sweep.start_s)} and {clock(sweep.end_s)}."
        )
    if varied := whole.varied:
        parts.append(
            f"From {clock(varied.start_s)} to {clock(varied.end_s)}, each signal was modelled at 1 Hz as a noisy "
            "Stuart–Landau oscillator driven by breathing, plus linear mixing (breathing and its harmonics through a "
            "short filter) and an autoregressive background, and fitted by maximum likelihood with a Kalman filter. "
            f"The drive's pull was tested by the likelihood ratio, calibrated on {2 * SHIFTS} shifted or reversed "
            f"copies of the breathing (p ≤ {PULL_P}, and at most {FAMILY_P} over the number of electrodes). A pulled "
            "rhythm was called locked if a self-sustained oscillator fitted better than a damped one, and resonant if "
            f"the reverse; close cases were tested against {SIMULATIONS} simulations of the rival fit. Otherwise the "
            f"signal was called mixed if the mixing had p ≤ {MIXING_P} (less for many electrodes)."
        )
    else:
        parts.append("The breathing rate did not vary enough to distinguish locking from linear mixing.")
    return " ".join(parts)


def pair_methods(measures: PairMeasures, *, alone: bool = False) -> str:
    source, options = measures.source, measures.options
    phase = {
        "hilbert": "the Hilbert transform after a zero-phase band-pass",
        "wavelet": "the ridge of the Morlet transform",
        "synchrosqueezed": "the ridge of the synchrosqueezed Morlet transform",
        "emd": "the Hilbert transform of the empirical mode with the rhythm's period (10 siftings)",
    }[options.phase]
    neighbours = (
        f"a radius of {options.radius} SD" if options.radius else f"a recurrence rate of {options.recurrence_rate}"
    )
    parts = [f"{scope(measures)} Both were sampled at {source.rate_hz:.3g} Hz, and phases came from {phase}."]
    if measures.spells:
        parts.append(
            f"Synchrograms follow Wu and Hu (2006). Their epochs were windows of {measures.spells.window_s:.3g} s with "
            "γ > 0.75 at a matching ratio; their total time was tested against 39 circular shifts of breathing."
        )
    parts.append(
        "Following Paluš and Hoyer (1998), the mutual information of Hilbert phases (8 bins) was tested against "
        "99 each of IID1, "
        "IID2, FT1 and FT2 surrogates, made before filtering, and redundancy (4 equiquantal bins, Gaussianised data) "
        "against 99 FT2 surrogates, corrected over lags by the maximum statistic. Following Dick (2025), "
        "mean conditional "
        f"recurrence used {neighbours}, an embedding chosen by mutual information and false nearest neighbours, and a "
        "Theiler window of one cycle, and was tested against 100 twin surrogates (Z > 1.96). The phase-dynamics model "
        f"used a lag of {measures.lag / source.rate_hz:.3g} s."
    )
    return " ".join([*parts, _PREDICTION] if alone else parts)
