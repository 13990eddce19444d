"""How each EEG band waxes and wanes with breathing in a block, and whether an artefact could explain it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from breathsync.dsp.arrays import BoolArray, FloatArray
from breathsync.dsp.eeg.band_guards import Spectrum, suspicion
from breathsync.dsp.kinds import EEG
from breathsync.dsp.stages.absence import Absent
from breathsync.dsp.stages.findings import EEG_PAIR_PREFIX, electrode_of
from breathsync.dsp.synchrony.modulation import Modulation, binned, modulation
from breathsync.dsp.whole.block_gamma import BlockGamma
from breathsync.dsp.whole.whole_recording import WholeRecording

PICTURE_BINS = 12


@dataclass(frozen=True)
class BandResult:
    """One band at one electrode, in one block."""

    modulation: Modulation
    test: BlockGamma
    """The block's γ, whose p-value is corrected over electrodes and bands."""
    beyond_chance: bool
    suspicion: str
    """What else than the brain could explain it, were it beyond chance."""

    @property
    def significant(self) -> bool:
        """Whether it is a finding."""
        return self.beyond_chance and not self.suspicion

    @property
    def caution(self) -> str:
        """Why it is no finding, although it is beyond chance."""
        return self.suspicion if self.beyond_chance else ""


class BandModulation:
    """Of one block. Phase is 0 at inhale onset."""

    def __init__(self, whole: WholeRecording, inside: BoolArray, tests: Mapping[str, BlockGamma | Absent]) -> None:
        self._whole, self._tests = whole, tests
        self._inside = inside & whole.good_breathing & np.isfinite(whole.phase)

    @cached_property
    def results(self) -> dict[str, BandResult | Absent]:
        return {pair: self._result(pair) for pair in self._whole.band_pairs}

    @property
    def tested(self) -> int:
        return sum(isinstance(result, BandResult) for result in self.results.values())

    @cached_property
    def found(self) -> dict[str, BandResult]:
        """Those that are significant, the deepest first."""
        found = (
            (pair, result)
            for pair, result in self.results.items()
            if isinstance(result, BandResult) and result.significant
        )
        return dict(sorted(found, key=lambda item: -item[1].modulation.depth))

    @cached_property
    def set_aside(self) -> dict[str, BandResult]:
        """Those that are beyond chance, but that an artefact could explain."""
        return {
            pair: result for pair, result in self.results.items() if isinstance(result, BandResult) and result.caution
        }

    def picture(self, labels: Sequence[str]) -> tuple[Sequence[tuple[float, float]], FloatArray]:
        """Return narrow bands, and each one's amplitude by phase as a share above its mean, over these electrodes."""
        bands_hz = min((self._spectrum(label).bands_hz for label in labels), key=len)
        shares = np.zeros((len(labels), len(bands_hz), PICTURE_BINS))
        for own, label in zip(shares, labels, strict=True):
            amplitudes, phase = self._narrow(label)
            own[:] = [binned(column, phase, PICTURE_BINS) for column in amplitudes.T[: len(bands_hz)]]
        shares = np.ma.masked_invalid(shares / shares.mean(axis=2, keepdims=True) - 1)
        return bands_hz, shares.mean(axis=0).filled(np.nan)

    def _result(self, pair: str) -> BandResult | Absent:
        if isinstance(test := self._tests[pair], Absent):
            return test
        whole, label = self._whole, electrode_of(pair)
        good = self._inside & whole.good(pair)
        phase = whole.onset_phase[good]
        return BandResult(
            modulation(whole.signal(pair)[good], phase),
            test,
            test.p_corrected <= whole.settings.alpha,
            suspicion(self._spectrum(label), whole.view.pairs[pair].channel, whole.times_s[good], phase),
        )

    def _spectrum(self, label: str) -> Spectrum:
        return self._whole.view.details[f"{EEG}:{label}"]

    def _narrow(self, label: str) -> tuple[FloatArray, FloatArray]:
        """Return an electrode's narrow bands in the block, with NaN around the bursts, and the phase."""
        whole = self._whole
        good = self._inside & whole.good(EEG_PAIR_PREFIX + label)
        return self._spectrum(label).amplitudes(label, whole.times_s[good]), whole.onset_phase[good]


def found_over_blocks(blocks: Sequence[BandModulation], alpha: float) -> list[str]:
    """Return the pairs that still stand when the number of blocks is allowed for (Simes' test), the deepest first."""
    found = sorted((-result.modulation.depth, pair) for block in blocks for pair, result in block.found.items())

    def stands(pair: str) -> bool:
        results = [own for block in blocks if isinstance(own := block.results[pair], BandResult)]
        tested = sorted(1.0 if result.suspicion else result.test.p_corrected for result in results)
        return any(p_value * len(tested) / rank <= alpha for rank, p_value in enumerate(tested, 1))

    return [*filter(stands, dict.fromkeys(pair for _, pair in found))]
