"""The same work in other libraries. Each contest first checks that the results agree."""

import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import distance

from breathsync.dsp import detect_beats, emd, mcr, morlet_transform, twin_surrogates
from breathsync.dsp.direction.recurrence import embed, recurrence_matrix
from breathsync.dsp.direction.twins import twin_families
from breathsync.dsp.models.subject import Subject
from validation.memory import python_cost
from validation.runs import virtual_person
from validation.section import Section

_ROUNDS, _LONGEST_S = 15, 8.0
_DIMENSION, _DELAY, _RATE = 3, 5, 0.1
_SCALES_S = np.geomspace(2, 40, 128)


@dataclass(frozen=True)
class Contest:
    work: str
    peer: str
    ours: Callable[[], Any]
    theirs: Callable[[], Any]
    difference: Callable[[Any, Any], float]
    allowed: float
    target: float | None


def rhythms(count: int) -> np.ndarray:
    """Return breathing and a slow rhythm that it leaks into, at 5 Hz. pyunicorn holds single precision."""
    random, times_s = np.random.default_rng(0), np.arange(count) / 5
    own, other = (np.sin(speed * times_s + np.cumsum(0.05 * random.standard_normal(count))) for speed in (1.5, 0.6))
    both = np.array([own, other + 0.5 * own]) + 0.1 * random.standard_normal((2, count))
    return both.astype(np.float32).astype(np.float64)


def _conditional(x: np.ndarray, y: np.ndarray) -> list[float]:
    joint = np.count_nonzero(x & y, axis=1)
    return [float(np.mean(joint / np.count_nonzero(one, axis=1))) for one in (y, x)]


def _dense_plot(series: np.ndarray) -> np.ndarray:
    points = embed(series, _DIMENSION, _DELAY).T.copy()
    apart = distance.cdist(points, points)
    return apart <= np.quantile(apart, _RATE, method="lower")


def _their_plot(series: np.ndarray) -> Any:
    from pyunicorn.timeseries import RecurrencePlot

    return RecurrencePlot(
        series, dim=_DIMENSION, tau=_DELAY, metric="euclidean", recurrence_rate=_RATE, silence_level=3
    )


def _recurrence(points: int) -> Iterator[Contest]:
    x, y = rhythms(points + (_DIMENSION - 1) * _DELAY)
    plots = {"dense SciPy": (_dense_plot, 20), "pyunicorn": (lambda one: _their_plot(one).recurrence_matrix(), 10)}
    for peer, (plot, target) in plots.items():
        yield Contest(
            f"MCR, {points:,} points",
            peer,
            lambda: mcr(x, y, dimension=_DIMENSION, delay=_DELAY),
            lambda plot=plot: _conditional(plot(x), plot(y)),  # type: ignore[misc]
            lambda ours, theirs: max(abs(ours.x_given_y - theirs[0]), abs(ours.y_given_x - theirs[1])),
            1e-5,
            target,
        )


def _twins(points: int) -> Iterator[Contest]:
    # Only a signal with little noise has twins.
    series = np.sin(np.arange(points + (_DIMENSION - 1) * _DELAY) / 3.01).astype(np.float32).astype(np.float64)
    series = (
        np.round(series + 0.3 * series**2, 2).astype(np.float32).astype(np.float64) + 1e-4 * rhythms(len(series))[0]
    )

    def theirs() -> list[list[int]]:
        # RecurrencePlot.twin_surrogates fails in pyunicorn 1.0.0, which hands its kernels the wrong types.
        from pyunicorn.timeseries._ext.numerics import _twin_surrogates_s, _twins_r

        matrix, twins = _their_plot(series).recurrence_matrix(), list[list[int]]()
        _twins_r(7, points, matrix, matrix.sum(axis=0, dtype=np.int32), twins)
        _twin_surrogates_s(100, points, [twins] * 100, np.tile(series[:points], (100, 1)))
        return twins

    def difference(_: Any, twins: list[list[int]]) -> float:
        family = twin_families(recurrence_matrix(embed(series, _DIMENSION, _DELAY), _RATE, 0))
        ours = {(i, j) for i, j in np.argwhere(family[:, None] == family).tolist() if abs(i - j) > 7}
        return len(ours ^ {(i, j) for i, own in enumerate(twins) for j in own}) / len(ours)

    work = f"100 twin surrogates, {points:,} points"
    yield Contest(
        work,
        "pyunicorn",
        lambda: twin_surrogates(series, dimension=_DIMENSION, delay=_DELAY),
        theirs,
        difference,
        0.02,
        5,
    )


def _wavelets(count: int) -> Iterator[Contest]:
    import pywt
    import ssqueezepy

    signal, middle = rhythms(count)[1], slice(count // 3, -count // 3)
    morlet = ("morlet", {"mu": 2 * np.pi})
    kept = ssqueezepy.Wavelet(morlet)

    def squeeze(wavelet: Any) -> np.ndarray:
        return ssqueezepy.cwt(signal, wavelet, scales=5 * _SCALES_S, l1_norm=False)[0]

    def difference(ours: Any, theirs: np.ndarray) -> float:
        """Of the sizes, once each library's own scaling is divided out."""
        a, b = (np.abs(one[:, middle]) / np.abs(one[:, middle]).mean() for one in (ours.coefficients, theirs))
        return float(np.abs(a - b).max() / a.max())

    def ours() -> Any:
        return morlet_transform(signal, 5, _SCALES_S)

    def single() -> Any:
        return morlet_transform(signal, 5, _SCALES_S, dtype=np.complex64)

    work = f"Morlet, {count // 300} minutes, 128 scales"
    yield Contest(work, "ssqueezepy", ours, lambda: squeeze(morlet), difference, 1e-4, 4)
    yield Contest(
        work,
        "PyWavelets",
        ours,
        lambda: pywt.cwt(signal, 5 * _SCALES_S, "cmor2.0-1.0", method="fft")[0],
        difference,
        0.05,
        4,
    )
    work = "The same, in single precision"
    yield Contest(work, "ssqueezepy", single, lambda: squeeze(morlet), difference, 1e-4, 4)
    yield Contest(work, "ssqueezepy, reusing its filters", single, lambda: squeeze(kept), difference, 1e-4, None)


def _modes(count: int) -> Iterator[Contest]:
    import emd as peer

    signal, middle = rhythms(count)[1], slice(count // 3, -count // 3)
    most = len(emd(signal)) - 1
    yield Contest(
        f"EMD, {count // 300} minutes, {most} modes of 10 sifts",
        "emd",
        lambda: emd(signal),
        lambda: (
            peer.sift.sift(
                signal, max_imfs=most, energy_thresh=None, imf_opts={"stop_method": "fixed", "max_iters": 10}
            ).T
        ),
        lambda ours, theirs: float(np.abs(ours[:3] - theirs[:3])[:, middle].max()),
        1e-5,
        5,
    )


def _beats(data: Path, seconds: int) -> Iterator[Contest]:
    import neurokit2
    import sleepecg
    import wfdb

    if (data / "annotated/100.hea").exists():
        ecg, rate_hz, name = (
            wfdb.read_record(data / "annotated/100", layout="uniform").signals.values[: 360 * seconds, 0].copy(),
            360,
            "MIT-BIH 100",
        )
    else:
        ecg, rate_hz, name = virtual_person(Subject(), seconds, None).ecg.values, 250, "a simulated ECG"

    def unmatched(ours: np.ndarray, theirs: np.ndarray) -> float:
        near = np.abs(ours[:, None] - theirs / rate_hz) < 0.05
        return float(max(1 - near.any(axis=0).mean(), 1 - near.any(axis=1).mean()))

    def theirs() -> np.ndarray:
        return neurokit2.ecg_findpeaks(neurokit2.ecg_clean(ecg, sampling_rate=rate_hz), sampling_rate=rate_hz)[
            "ECG_R_Peaks"
        ]

    for peer, run, target in (
        ("sleepecg", lambda: sleepecg.detect_heartbeats(ecg, rate_hz), 1),
        ("NeuroKit2", theirs, 5),
    ):
        yield Contest(
            f"Beats, {seconds // 60} minutes of {name}",
            peer,
            lambda: detect_beats(ecg, rate_hz),
            run,
            unmatched,
            0.02,
            target,
        )


def contests(data: Path, shrink: int = 1) -> list[Contest]:
    return [
        *_recurrence(5000 // shrink),
        *_wavelets(9000),
        *_modes(36_000 // shrink),
        *_twins(5000 // shrink),
        *_beats(data, 1800 // shrink),
    ]


def _race(contest: Contest) -> list[float]:
    """Return each side's least time. They take turns, so that a busy moment slows both."""
    times_s: list[list[float]] = [[], []]
    began = time.perf_counter()
    while len(times_s[0]) < 3 or (len(times_s[0]) < _ROUNDS and time.perf_counter() < began + _LONGEST_S):
        for own, run in zip(times_s, (contest.ours, contest.theirs), strict=True):
            start = time.perf_counter()
            run()
            own.append(time.perf_counter() - start)
    return [min(own) for own in times_s]


def _large_mcr_mb(points: int) -> float:
    """Run in a process of its own, which must import no more than a user's would."""
    code = "from numpy.random import normal; from breathsync.dsp import mcr; "
    code += f"mcr(*normal(size=(2, {points + 10})), dimension=3, delay=5)"
    return python_cost(Path(), ["-c", code])[1]


def measure(data: Path, section: Section) -> None:
    section.say(
        f"""Both sides get the same input, and their results must first agree. They then take turns, up to {_ROUNDS}
        times, and each one's least time counts. breathsync uses one core, and the others as many as they choose. MCR
        has dimension {_DIMENSION} and exact rates of {_RATE}. Our Morlet transform is in double precision unless
        stated, and ssqueezepy's in single. The difference is the largest in MCR, in a wavelet's relative size, or in
        the first three modes; for twins and beats it is the share that do not match."""
    )
    rows = []
    with warnings.catch_warnings(action="ignore"):
        for contest in contests(data):
            if contest.peer == "pyunicorn" and not find_spec("pyunicorn"):
                rows.append([contest.work, contest.peer, section.judged("not installed", False), "", "", "", ""])
                continue
            difference = contest.difference(contest.ours(), contest.theirs())
            cells = [contest.work, contest.peer, section.judged(f"{difference:.1g}", difference <= contest.allowed)]
            if difference <= contest.allowed:
                ours_s, theirs_s = _race(contest)
                ratio = section.judged(f"{theirs_s / ours_s:.1f}×", theirs_s / ours_s >= (contest.target or 0))
                cells += [
                    f"{1000 * ours_s:.1f} ms",
                    f"{1000 * theirs_s:.0f} ms",
                    ratio,
                    f"{contest.target:g}×" if contest.target else "",
                ]
            rows.append(cells)
    section.table(["Work", "Beside", "Difference", "Ours", "Theirs", "Faster by", "Target"], rows)
    peak_mb = _large_mcr_mb(20_000)
    section.say(
        f"""A whole process that works out MCR at 20,000 points peaks at {
            section.judged(f"{peak_mb:.0f} MB", peak_mb < 300)
        } (target: 300). A matrix takes one bit an entry."""
    )
