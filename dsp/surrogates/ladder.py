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

_MIXING = "one signal merely mixed into the other, or passively followed by it,"
_ALPHA = 0.05
_LEAST_CYCLES = 10


@dataclass(frozen=True, kw_only=True)
class NullLadder:
    """Which explanations by chance the phases of two signals rule out. `null_ladder` returns it.

    Attributes
    ----------
    information : the phases' mutual information, in nats.
    p_values : by null hypothesis: `iid1`, `iid2`, `ft1` and `ft2`, as in `make_surrogate`.
    z : by the same keys, how far `information` is above the surrogates' mean, in their standard deviations.
    synchronised : whether the first three are rejected at 5%. One signal leaking into the other is enough for that.
    nonlinear : whether `ft2` is rejected as well. Leaking is enough for that too, if the rate or the depth varies.
    conclusion : the same in a sentence.

    Examples
    --------
    >>> from breathsync.dsp import null_ladder
    >>> x, y = np.random.default_rng(0).normal(size=(2, 1000))
    >>> null_ladder(x, y, 5, (0.1, 0.4)).synchronised
    False
    """

    information: float
    p_values: Mapping[str, float]
    z: Mapping[str, float]
    synchronised: bool
    nonlinear: bool
    conclusion: str


def phase_mutual_information(phase_a: ArrayLike, phase_b: ArrayLike, *, bins: int = 8) -> float:
    """Measure how much one phase tells about another, at any ratio of their rates (Paluš and Hoyer).

    Parameters
    ----------
    phase_a, phase_b : shape (samples,), at least `bins`², in radians and without NaN.
    bins : the number of equal parts into which a cycle is cut.

    Returns
    -------
    The mutual information in nats: near 0 for unrelated phases, and log(`bins`) if one fixes the other.

    Examples
    --------
    >>> a, b = np.random.default_rng(0).uniform(0, 2 * np.pi, (2, 20_000))
    >>> round(phase_mutual_information(a, b), 2), round(phase_mutual_information(a, -a), 2)  # log 8 is 2.08.
    (0.0, 2.08)
    """
    check_counts(bins=(2, bins))
    phases = np.array(as_whole_pair(phase_a, phase_b, ("phase_a", "phase_b"), bins**2))
    return float(shared_information(np.floor(phases / math.tau * bins).astype(np.int64) % bins, bins, [0])[0])


def _conclusion(p_values: Mapping[str, float]) -> str:
    if standing := [NULLS[kind] for kind in ("ft1", "iid2", "iid1") if p_values[kind] > _ALPHA]:
        return (
            f"There is no evidence that the phases are related, whether by locking or by mixing: {standing[0]} give "
            "phases as dependent as these. A weak or brief link could still be missed."
        )
    if p_values["ft2"] > _ALPHA:
        return f"The phases are related, but that does not show locking: {_MIXING} gives this too."
    return (
        "The phases are related more closely than a steady linear model predicts, but that does not show locking: "
        f"{_MIXING} gives this too, if its rate or depth varies."
    )


def null_ladder(
    x: ArrayLike, y: ArrayLike, rate_hz: float, band_hz: tuple[float, float], *, surrogates: int = 99, seed: int = 0
) -> NullLadder:
    """Test whether two rhythms' phases are related, against four ever stricter null hypotheses (Paluš and Hoyer).

    The mutual information of the Hilbert phases is compared with that of each kind of surrogate. Surrogates are made
    first and filtered afterwards, as the data are, because a narrow filter makes even noise look rhythmic.

    Parameters
    ----------
    x, y, rate_hz : unfiltered, of shape (samples,), at least ten cycles and without NaN; and their sampling rate.
    band_hz : (low, high), the band that holds the rhythms.
    surrogates, seed : the number of surrogates for each null, at least 19, and their seed.

    Returns
    -------
    NullLadder : the four `p_values`, and what follows from them.

    Examples
    --------
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 1000))
    >>> result = null_ladder(x, np.roll(x, 5) + noise / 2, 5, (0.1, 0.4))  # A delayed copy is a linear link.
    >>> result.synchronised, result.nonlinear
    (True, False)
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
