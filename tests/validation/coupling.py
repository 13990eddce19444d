"""The phase model and the twin test, on Dick's model, on virtual subjects and on strangers."""

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.signal import hilbert

from breathsync.dsp import coupled_van_der_pol, phase_coupling, twin_test
from breathsync.dsp.measures.coupling import UNDETERMINED
from breathsync.dsp.models.subject import Subject
from breathsync.dsp.pairwise.pair_measures import PairInput, PairOptions, measure_pair
from breathsync.dsp.stages.findings import HRV_PAIR
from breathsync.stream.pacer.catalogue import find_protocol
from validation.direction import COUPLINGS
from validation.paced import paced_subject
from validation.runs import RESTING, analyse, real_person
from validation.section import Section, on_all_cores, percent

REFERENCE = {
    0.3: ((0.06, 0.08, 0.17, 0.28, 0.46), (0.07, 0.23, 0.77, 0.97, 1.0)),
    0.7: ((0.08, 0.08, 0.14, 0.22, 0.33), (0.03, 0.07, 0.2, 0.43, 0.9)),
}
"""ρ, and how often the phase model finds X → Y, in 30 runs of an independent prototype."""

_RUNS, _TWIN_RUNS = 200, 50
_LAG = 190  # One period of X.
_STRIDE = 20
_REPORT_RUNS = 10
_PEOPLE = Subject(), Subject(noise=2.0, arrhythmia=0.03), Subject(resonance_per_min=5.5), Subject(arrhythmia=0.015)


def model_run(coupling: float, noise: float, seed: int) -> tuple[float, bool, bool, bool]:
    """Return ρ, X → Y, Y → X, and whether swapping the inputs swaps the answer."""
    x, y = np.unwrap(np.angle(hilbert(coupled_van_der_pol(coupling, noise, seed))))
    found, swapped = phase_coupling(x, y, lag=_LAG), phase_coupling(y, x, lag=_LAG)
    calls = found.x_drives_y, found.y_drives_x
    return found.rho, *calls, calls == (swapped.y_drives_x, swapped.x_drives_y)


def twin_run(coupling: float, noise: float, seed: int) -> tuple[bool, bool]:
    x, y = coupled_van_der_pol(coupling, noise, seed)[:, ::_STRIDE]
    found = twin_test(x, y, dimension=4, delay=1, theiler=10, surrogates=49, seed=seed)
    return found.x_drives_y, found.y_drives_x


def report_calls(truth: Subject, protocol: str) -> tuple[bool, bool]:
    """Return whether a report's MCR calls breathing the driver, and whether it calls the heart so."""
    source = paced_subject(truth, find_protocol(protocol))[0].whole.heart_and_breathing
    if not isinstance(source, PairInput):
        return False, False
    return measure_pair(replace(source, events_s=None), PairOptions()).mcr_calls


def measure_reports(_: Path, section: Section) -> None:
    section.say(
        f"""A report's MCR, for {len(_PEOPLE) * _REPORT_RUNS} virtual subjects a protocol: usual, noisy, resonant, and
        with a weak arrhythmia. In all of them breathing drives the heart. Target: the reverse in at most 5%."""
    )
    rows = []
    for protocol in ("resonance-slide", "resonance-steps", "sweep", "karavaev", "rest"):
        jobs = [(replace(truth, seed=3000 + seed), protocol) for truth in _PEOPLE for seed in range(_REPORT_RUNS)]
        right, wrong = np.mean(on_all_cores(report_calls, jobs), axis=0).tolist()
        rows.append([f"`{protocol}`", percent(right, 0), section.judged(percent(wrong, 0), wrong <= 0.05)])
    section.table(["Protocol", "From breathing", "To breathing"], rows)


def _stranger_calls(data: Path, breather: str, other: str) -> list[bool]:
    couplings = analyse(real_person(data, breather).resp, real_person(data, other).ecg).couplings[HRV_PAIR]
    return [one.phase_direction != UNDETERMINED for one in couplings.values()]


def measure(data: Path, section: Section) -> None:
    section.say(
        f"""Dick's model, as under [MCR](#mcr), which has its ΔMCR. The phase model has Hilbert phases and a
        lag of one period, over {_RUNS} runs; in brackets are 30 runs of an independent prototype. The twin test has
        every 20th sample, dimension 4 and 49 surrogates, over {_TWIN_RUNS} runs. Targets: ρ within 0.05 and the share
        found within 25 points of the prototype's; any call at μ = 0 in at most 10% of runs; and the answer swapped
        whenever the inputs are."""
    )
    rows = []
    for noise, (rhos, shares) in REFERENCE.items():
        model, twins = (
            np.reshape(
                on_all_cores(run, [(mu, noise, seed) for mu in COUPLINGS for seed in range(count)]),
                (len(COUPLINGS), count, -1),
            )
            for run, count in ((model_run, _RUNS), (twin_run, _TWIN_RUNS))
        )
        rho, forward, backward, swapped = model.mean(axis=1).T
        rows += [
            [
                noise,
                "ρ",
                *(section.judged(f"{a:.2f} ({b})", abs(a - b) <= 0.05) for a, b in zip(rho, rhos, strict=True)),
            ],
            [
                noise,
                "phase model: X → Y",
                *(
                    section.judged(f"{a:.0%} ({b:.0%})", abs(a - b) <= 0.25)
                    for a, b in zip(forward, shares, strict=True)
                ),
            ],
            [noise, "phase model: Y → X", *(percent(share, 0) for share in backward)],
            [noise, "twins: X → Y", *(percent(share, 0) for share in twins[..., 0].mean(axis=1))],
            [noise, "twins: Y → X", *(percent(share, 0) for share in twins[..., 1].mean(axis=1))],
            [noise, "swapped by swapping", *(section.judged(percent(share, 0), share == 1) for share in swapped)],
        ]
        for name, calls in (("phase model", model[0, :, 1:3]), ("twins", twins[0])):
            share = float(calls.any(axis=1).mean())
            rows.append([noise, f"{name}: any call", section.judged(percent(share, 0), share <= 0.1), *[""] * 4])
    section.table(["D", "Figure", *(f"μ = {mu}" for mu in COUPLINGS)], rows)
    calls = np.concatenate(
        on_all_cores(_stranger_calls, [(data, *names) for names in itertools.permutations(RESTING[2:])])
    )
    share = float(calls.mean())
    section.say(
        f"""Live, with the breathing of one Fantasia subject and the ECG of the other, the phase model gives a direction
        in {section.judged(percent(share), share <= 0.1)} of {len(calls)} windows. The target is at most 10%."""
    )
