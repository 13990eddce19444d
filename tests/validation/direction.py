"""MCR on Dick's model and on real recordings."""

from pathlib import Path

import numpy as np

from breathsync.dsp import mcr
from breathsync.dsp.measures.coupling import FROM_RESP, TO_RESP
from breathsync.dsp.models.van_der_pol import coupled_van_der_pol
from breathsync.dsp.stages.findings import HRV_PAIR
from validation.runs import RESTING, analyse, real_person
from validation.section import Section, on_all_cores, percent
from validation.significance import Tally, tally

COUPLINGS = (0.0, 0.05, 0.10, 0.15, 0.21)
REFERENCE = {0.3: (0.0001, 0.0002, 0.0009, 0.0023, 0.0051), 0.7: (0.0006, 0.0005, 0.0010, 0.0020, 0.0037)}
"""Mean ΔMCR of 30 runs of an independent prototype, by noise and coupling."""

_RUNS = 30


def model_delta(coupling: float, noise: float, seed: int, stride: int = 1) -> float:
    x, y = coupled_van_der_pol(coupling, noise, seed)[:, ::stride]
    return mcr(x, y, dimension=7, delay=10 // stride).delta


def _own(data: Path, name: str) -> Tally:
    person = real_person(data, name)
    return tally(analyse(person.resp, person.ecg))


def measure(data: Path, section: Section) -> None:
    section.say(
        f"""**Dick's model:** two van der Pol oscillators, X driving Y with strength μ under noise D; 600 s in 20,000
        samples; dimension 7, delay 10, recurrence rate 0.1. A cell is the mean ΔMCR of {_RUNS} runs with its standard
        error, and in brackets the mean of as many runs of an independent prototype. Target: the two agree within three
        standard errors of their difference."""
    )
    rows = []
    for noise, known in REFERENCE.items():
        jobs = [(coupling, noise, seed) for coupling in COUPLINGS for seed in range(_RUNS)]
        deltas = np.reshape(on_all_cores(model_delta, jobs), (len(COUPLINGS), _RUNS))
        means, errors = deltas.mean(axis=1), deltas.std(axis=1, ddof=1) / np.sqrt(_RUNS)
        cells = [
            section.judged(f"{mean:.4f} ± {error:.4f} ({other:.4f})", abs(mean - other) <= 3 * np.sqrt(2) * error)
            for mean, error, other in zip(means, errors, known, strict=True)
        ]
        rows.append([noise, *cells])
    section.table(["D", *(f"μ = {coupling}" for coupling in COUPLINGS)], rows)
    section.say(
        """**Live, on `resp~hrv`.** Target: breathing is called the driver in at least half of the windows of the two
        Fantasia records. The other two are so tightly in step that no direction can be given."""
    )
    rows = []
    for name, total in zip(RESTING, on_all_cores(_own, [(data, name) for name in RESTING]), strict=True):
        counts = total[HRV_PAIR]
        forward, backward = (counts[way] / counts["directed"] for way in (FROM_RESP, TO_RESP))
        met = forward >= 0.5 or not name.startswith("f1o")
        rows.append([f"`{name}`", counts["directed"], section.judged(percent(forward), met), percent(backward)])
    section.table(["Recording", "Windows", "From breathing", "To breathing"], rows)
