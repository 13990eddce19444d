"""From the evidence to a verdict and its reason. When it cannot tell, the reason says what protocol would."""

import math
from dataclasses import dataclass

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.sweep.evidence import Evidence
from breathsync.dsp.sweep.oscillator import OWN_HZ
from breathsync.dsp.sweep.rhythm import Rhythm

LOCKED, MIXED, RESONANT, ABSENT, UNDECIDED = KINDS = "locked", "mixed", "resonant", "absent", "undecided"
PULL_P, LOOK_P, FAMILY_P, MIXING_P = 0.005, 0.001, 0.05, 0.001
LOOK_S = 60
"""The time between looks. At `LOOK_P` each, 45 of them and the final verdict add up to an error rate of 5%."""
NATURE_P = 0.05
FOR_LOCKED, FOR_RESONANT, IF_NEVER_FREE = 6.0, 4.0, 16.0
"""Evidence on a rhythm's nature that decides with no simulation. A look needs twice the first two."""
QUICK_SWEEP = "The protocol quick-sweep (3 to 15 breaths a minute, in 10 minutes) would tell."

SUSPECT_P = 0.02
_WIDEST_UNSEEN_HZ = 0.012
_NEGLIGIBLE_HZ = 0.005  # A doubtful pull that could lock no more than this, either side, is not worth a longer sweep.
_WIDE, _LARGEST_JUMP = 2.5, 2.0  # Ratios of breathing rates.
_HELD_S = 12
_FASTEST_USUAL_HZ = 0.2  # A faster hump is most likely what is left of free breathing.
_UNFOLLOWED = (
    "Breathing was not measured, and the heart shows no trace of the cues. Check the protocol and its start, and "
    "whether the subject followed. A belt would tell."
)
_OUT_OF_BAND = (
    f"The signal seems to have a rhythm outside the band that is searched, {60 * OWN_HZ[0]:.1f} to "
    f"{60 * OWN_HZ[1]:.0f} a minute, so it cannot be judged."
)
_FREE_S = 60
_REACH_HZ = 0.015
_PASSED_HZ = 0.02
LEAST_QUALITY, _SHARP = 1.0, 3.0
_UNSEEN_RESPONSE = 1.5  # Times the amplitude that noise alone gives a passive rhythm.
_LEAST_RESPONSE = 0.15  # Of the mixing. Less may be only the error in the mixing's shape.
_LEAST_MIXING = 0.02  # Of the rhythm.


def _p_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def ringing_text(p_value: float, quality: float, interval: tuple[float, float]) -> str:
    return (
        f"The response to breathing swells and fades as a passive resonator's does ({_p_text(p_value)}); an oscillator "
        f"would keep its amplitude. Its Q is {quality:.1f} (95%: {interval[0]:.1f} to {interval[1]:.1f})."
    )


def peak_text(peak_hz: float, interval_hz: tuple[float, float]) -> str:
    low, high = (60 * edge_hz for edge_hz in interval_hz)
    return f"It rings most at {60 * peak_hz:.1f} a minute ({peak_hz:.3f} Hz; 95%: {low:.1f} to {high:.1f})."


@dataclass(frozen=True)
class Thresholds:
    """How much evidence a verdict needs."""

    tests: int = 1
    """The number of signals that are tested together, such as electrodes."""
    look: bool = False
    """Whether the recording goes on, so that this is one of many looks."""
    unmeasured: bool = False
    """Whether the cues stand in for breathing, and the signal is the heart's, which always shows real breathing."""

    @property
    def pull_p(self) -> float:
        return min(LOOK_P, FAMILY_P / self.tests / 10) if self.look else min(PULL_P, FAMILY_P / self.tests)


def _rate_text(hz: float) -> str:
    return f"{60 * hz:.1f} a minute ({hz:.3f} Hz)"


class Decision:
    """One signal's verdict, as its `kind` and its `reason`."""

    def __init__(
        self, evidence: Evidence, breathing_hz: FloatArray, mixing_p_value: float, thresholds: Thresholds
    ) -> None:
        self._evidence, self._mixing_p_value, self._thresholds = evidence, mixing_p_value, thresholds
        self._pulled = evidence.p_value <= thresholds.pull_p
        self._breathing_hz = breathing_hz
        self.rhythm = Rhythm(evidence, evidence.full, breathing_hz)
        """The rhythm as the verdict sees it."""
        self.has_rhythm = (self._pulled or evidence.visible) and not self._at_edge
        self._rates_hz = np.sort(self.rhythm.breathing_hz[np.isfinite(self.rhythm.breathing_hz)])
        self._low_hz, self._high_hz = self._rates_hz[[_HELD_S // 2, -_HELD_S // 2]].tolist()
        self.peak, self.free_rhythm = "", False
        self.kind, self.reason = self._decide()

    def _decide(self) -> tuple[str, str]:
        evidence = self._evidence
        if self._thresholds.unmeasured and self._mixing_p_value > MIXING_P and not self._pulled:
            return UNDECIDED, _UNFOLLOWED
        if self._at_edge and (self._pulled or (evidence.visible and evidence.for_sustained > 0)):
            return UNDECIDED, _OUT_OF_BAND
        if self._at_edge:
            return self._of_no_rhythm()
        if self._pulled:
            return self._of_pulled()
        negligible = evidence.p_value > PULL_P and self.rhythm.kappa_at_most_hz < _NEGLIGIBLE_HZ
        if evidence.p_value <= SUSPECT_P and self._can_settle() and not negligible:
            among = " among so many electrodes" if evidence.p_value <= PULL_P and not self._thresholds.look else ""
            seems = f"Breathing seems to act on a {self._name} ({_p_text(evidence.p_value)})"
            return self._undecided(f"{seems}, but not beyond doubt{among}.")
        if evidence.visible and evidence.for_sustained > -FOR_RESONANT / 2:
            return self._of_free()
        hump = Rhythm(evidence, evidence.fits.linear, self._breathing_hz)
        sharp = evidence.visible and hump.quality > _SHARP and hump.own_hz < _FASTEST_USUAL_HZ
        if sharp and hump.response_at_most > _UNSEEN_RESPONSE * hump.amplitude:
            return self._undecided(f"There is too little to show a resonance of the {self._name} or to rule it out.")
        return self._of_no_rhythm()

    @property
    def _at_edge(self) -> bool:
        """Whether the fit stopped at the end of the band, and so did not find the rhythm."""
        return not 1.01 * OWN_HZ[0] < self.rhythm.own_hz < 0.99 * OWN_HZ[1]

    @property
    def _name(self) -> str:
        return f"rhythm at {_rate_text(self.rhythm.own_hz)}"

    def _undecided(self, reason: str) -> tuple[str, str]:
        """Evidence grows with the time that breathing spends near the rhythm, so that is what to add."""
        if self._thresholds.look:
            return UNDECIDED, reason
        own = 60 * self.rhythm.own_hz
        near_s = np.sum(np.abs(60 * self._rates_hz - own) < 0.4 * own)
        # `sweep` moves by 0.4 breaths a minute in each minute.
        if 4 < own < 12 and 1.5 * near_s < 60 * 0.8 * own / 0.4:
            return (
                UNDECIDED,
                f"{reason} The protocol sweep (3 to 15 breaths a minute, in 30 minutes) is likelier to tell.",
            )
        low, high = max(0.5 * own, 3), min(max(1.8 * own, 9), 20)
        minutes = 10 * math.ceil(min(max(3 * near_s, 1200), 2400) / 600)
        return (
            UNDECIDED,
            f"{reason} A sweep from {low:.0f} to {high:.0f} a minute in {minutes} minutes is likelier to tell.",
        )

    def _unreached(self) -> tuple[str, str]:
        found = "The signal answers to breathing as if it had" if self._pulled else "There is"
        return self._undecided(
            f"{found} a {self._name}, but breathing has not crossed it far enough with good signal: it went from "
            f"{60 * self._low_hz:.1f} to {60 * self._high_hz:.1f} a minute."
        )

    def _passed(self, reach_hz: float) -> bool:
        """Say whether breathing went this far to either side of the rhythm. Below zero, it may stop that far short."""
        return self._low_hz <= self.rhythm.own_hz - reach_hz and self.rhythm.own_hz + reach_hz <= self._high_hz

    def _can_settle(self) -> bool:
        """A range that breathing crosses before a rhythm could settle into it is no locking."""
        return self.rhythm.kappa_hz > 0.15 * math.sqrt((self._high_hz - self._low_hz) / len(self._rates_hz))

    def _nature_is_sure(self) -> bool:
        """The two natures differ most when breathing leaves the rhythm alone. If it never does, more is asked."""
        found, look = self._evidence.for_sustained, self._thresholds.look
        decisive, p_value = (FOR_LOCKED, NATURE_P / 2) if found > 0 else (FOR_RESONANT, NATURE_P)
        least = 0.0
        if self.rhythm.far.sum() < _FREE_S:
            least, decisive, p_value = FOR_RESONANT, IF_NEVER_FREE, NATURE_P / 4
        elif look:
            decisive *= 2
        return abs(found) >= decisive or (abs(found) > least and not look and self._evidence.nature_p_value <= p_value)

    def _of_pulled(self) -> tuple[str, str]:
        evidence, look = self._evidence, self._thresholds.look
        sustained, p_text = evidence.for_sustained > 0, _p_text(evidence.p_value)
        if not sustained:
            self.rhythm = rhythm = Rhythm(evidence, evidence.fits.linear, self._breathing_hz)
            if rhythm.quality < LEAST_QUALITY or rhythm.peak_response < _LEAST_RESPONSE * rhythm.mixing_amplitude:
                self.rhythm = Rhythm(evidence, evidence.unpulled, self._breathing_hz)
                return self._of_no_rhythm()
        elif not self._can_settle():
            return self._of_free()
        rhythm = self.rhythm
        if not self._passed(max(rhythm.kappa_hz * sustained, _PASSED_HZ) if look else -_REACH_HZ):
            return self._unreached()
        shown = evidence.visible if sustained else rhythm.fades_either_side
        if not (shown and self._nature_is_sure()):
            return self._undecided(
                f"Breathing acts on the {self._name} ({p_text}), but it is not clear whether that rhythm sustains "
                "itself, and so locks, or only resonates."
            )
        if not sustained:
            unseen = "" if rhythm.peak_was_passed else " Breathing did not go well past that rate, so it is only rough."
            self.peak = peak_text(rhythm.own_hz, rhythm.own_interval_hz) + unseen
            return RESONANT, f"{ringing_text(evidence.p_value, rhythm.quality, rhythm.quality_interval)} {self.peak}"
        low_hz, high_hz = rhythm.range_hz
        unseen = "" if self._passed(rhythm.kappa_hz) else " Breathing did not pass both edges, so they are the model's."
        return LOCKED, (
            f"With the mixing removed, the {self._name} sustains itself, and breathing pulls its phase ({p_text}) far "
            f"enough to hold it from {60 * low_hz:.1f} to {60 * high_hz:.1f} a minute ({low_hz:.3f} to {high_hz:.3f} "
            f"Hz).{unseen}"
        )

    def _of_free(self) -> tuple[str, str]:
        rhythm = self.rhythm
        if not self._passed(_PASSED_HZ if self._thresholds.look else 0.0):
            return self._unreached()
        if (unseen_hz := rhythm.kappa_at_most_hz) > _WIDEST_UNSEEN_HZ:
            mixed = ", though breathing is mixed in" if self._mixing_p_value <= MIXING_P else ""
            return self._undecided(f"There is too little to show locking of the {self._name} or to rule it out{mixed}.")
        self.free_rhythm = True
        return self._unlocked(
            f"The {self._name} keeps its own pace as breathing crosses it (any locking is within "
            f"±{max(60 * unseen_hz, 0.1):.1f} a minute)",
            rhythm.mixing_amplitude / rhythm.amplitude,
        )

    def _of_no_rhythm(self) -> tuple[str, str]:
        rates = f"from {60 * self._low_hz:.1f} to {60 * self._high_hz:.1f} a minute"
        finding = f"Nothing sustains itself or resonates as breathing goes {rates}"
        self.has_rhythm &= self._evidence.visible and self.rhythm.own_hz < _FASTEST_USUAL_HZ
        jumps = self._rates_hz[4 * _HELD_S :] / self._rates_hz[: -4 * _HELD_S]
        # While a protocol runs, a rhythm or a resonance may yet turn up at a faster rate.
        needed_hz = max(_WIDE * max(self._low_hz, OWN_HZ[0]), 1.15 * _FASTEST_USUAL_HZ * self._thresholds.look)
        if self._high_hz < needed_hz or jumps.max() > _LARGEST_JUMP:
            advice = "" if self._thresholds.look else f" {QUICK_SWEEP}"
            return UNDECIDED, f"{finding}, but that is too few rates to be sure.{advice}"
        return self._unlocked(finding)

    def _unlocked(self, finding: str, ratio: float | None = None) -> tuple[str, str]:
        """Choose between `mixed` and `absent`, for a signal in which locking is ruled out."""
        if self._mixing_p_value > min(MIXING_P, FAMILY_P / self._thresholds.tests / 10) or (ratio or 1) < _LEAST_MIXING:
            return ABSENT, f"{finding}, and no breathing is mixed in."
        size = "" if ratio is None else f", at {ratio:.2g} times the rhythm's size"
        return MIXED, f"{finding}; breathing is only mixed in{size}."
