"""Mutual information of phases, against the ladder of null hypotheses of Paluš and Hoyer."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from breathsync.dsp.arrays import FloatArray, as_whole_pair, check_counts
from breathsync.dsp.phase.offline import band_analytic
from breathsync.dsp.phase.synchrosqueezing import check_band
from breathsync.dsp.surrogates.makers import make_surrogate, matched_ends
from breathsync.dsp.surrogates.redundancy import shared_information

NULLS = {
    "iid1": "independent white noises",
    "iid2": "correlated white noises",
    "ft1": "independent rhythms with these spectra",
    "ft2": "a linear process with these spectra and this cross-spectrum",
}

_ALPHA = 0.05
_LEAST_CYCLES = 10


@dataclass(frozen=True, kw_only=True)
class NullLadder:
    information: float
    """Of the phases, in nats."""
    p_values: Mapping[str, float]
    """For `iid1`, `iid2`, `ft1` and `ft2`."""
    z: Mapping[str, float]
    synchronised: bool
    """The first three are rejected."""
    nonlinear: bool
    """`ft2` is rejected as well."""
    conclusion: str


def phase_mutual_information(phase_a: ArrayLike, phase_b: ArrayLike, *, bins: int = 8) -> float:
    """Return the mutual information of two phases in nats: 0 if they fill the plane, log(`bins`) on a single stripe."""
    check_counts(bins=(2, bins))
    phases = np.array(as_whole_pair(phase_a, phase_b, ("phase_a", "phase_b"), bins**2))
    return shared_information(np.floor(phases / math.tau * bins).astype(np.int64) % bins, bins, 0)


def _conclusion(p_values: Mapping[str, float]) -> str:
    if standing := [NULLS[kind] for kind in ("ft1", "iid2", "iid1") if p_values[kind] > _ALPHA]:
        return f"There is no evidence of synchronisation: {standing[0]} give phases as dependent as these."
    if p_values["ft2"] > _ALPHA:
        return "The phases are synchronised, and a linear link, such as one signal leaking into the other, explains it."
    return "The phases are synchronised, more than any steady linear link between the two explains."


def null_ladder(
    x: ArrayLike, y: ArrayLike, rate_hz: float, band_hz: tuple[float, float], *, surrogates: int = 99, seed: int = 0
) -> NullLadder:
    """Test the mutual information of two Hilbert phases against each of the four nulls, at 5%.

    Give the signals unfiltered. Each surrogate is made first and filtered afterwards, as the data are, because a
    narrow filter makes even noise look rhythmic.
    """
    check_band(band_hz, rate_hz)
    check_counts(surrogates=(19, surrogates))
    least = math.ceil(_LEAST_CYCLES * rate_hz / math.sqrt(band_hz[0] * band_hz[1]))
    rows = matched_ends(np.array(as_whole_pair(x, y, ("x", "y"), max(least, 80))))

    def information(pair: FloatArray) -> float:
        return phase_mutual_information(*(np.angle(band_analytic(row, rate_hz, band_hz)) for row in pair))

    own, p_values, z = information(rows), {}, {}
    for kind in NULLS:
        chance = np.array([information(make_surrogate(rows, kind, seed * surrogates + k)) for k in range(surrogates)])
        p_values[kind] = (1 + int((chance >= own).sum())) / (1 + surrogates)
        z[kind] = float((own - chance.mean()) / max(chance.std(ddof=1), 1e-9))
    synchronised = max(p_values[kind] for kind in ("iid1", "iid2", "ft1")) <= _ALPHA
    return NullLadder(
        information=own,
        p_values=p_values,
        z=z,
        synchronised=synchronised,
        nonlinear=synchronised and p_values["ft2"] <= _ALPHA,
        conclusion=_conclusion(p_values),
    )
