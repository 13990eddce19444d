"""Single steps of the analysis, on arrays. Each runs the code that the whole analysis runs."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from breathsync.dsp.arrays import FloatArray, as_series
from breathsync.dsp.engine.pipeline import Pipeline
from breathsync.dsp.heart.beat_lane import HEART
from breathsync.dsp.kinds import KINDS, RESP, RR
from breathsync.dsp.measures.gamma import Gamma
from breathsync.dsp.paced.variability import Variability, variability
from breathsync.dsp.settings import AnalysisSettings
from breathsync.dsp.stages.fields import TEXT, Field, Output
from breathsync.dsp.stages.findings import Findings
from breathsync.dsp.stages.measure import fields_of
from breathsync.dsp.stages.signal_kind import SignalKind
from breathsync.dsp.whole.not_sinus import in_not_sinus
from breathsync.dsp.whole.slow_grid import SlowGrid
from breathsync.stream.core.errors import InputError
from breathsync.tools.api.keywords import Band, check_positive, configured

_ANY_SIGNAL = SignalKind(name="signal", title="Signal")


def _series(values: ArrayLike, name: str) -> FloatArray:
    try:
        return as_series(values, name)
    except (TypeError, ValueError) as error:
        raise InputError(f"`{name}` should be one row of numbers: {error}") from None


def _run(settings: AnalysisSettings, rate_hz: float, *signals: tuple[str | SignalKind, str, FloatArray]) -> Findings:
    """Analyse evenly sampled signals, each given with its kind and its label."""
    check_positive("rate_hz", rate_hz or 0)
    if rate_hz < KINDS[RESP].lowest_rate_hz:
        raise InputError(f"`rate_hz` is {rate_hz:g}, but breathing needs at least 1 sample a second.")
    pipeline = Pipeline(settings, [Gamma], has_viewers=False)
    for kind, label, values in signals:
        pipeline.add(kind, [label]).feed(np.arange(len(values)) / rate_hz, values[:, None], float(rate_hz))
    return pipeline.finish(pipeline.advance(len(signals[0][2]) / rate_hz))


def find_breaths(breathing: ArrayLike, rate_hz: float, *, airflow: bool = False) -> FloatArray:
    """Find where each breath begins.

    Parameters
    ----------
    breathing : Shape (samples,), in any unit, rising on inhaling. NaN marks a gap.
    rate_hz : Its sampling rate, at least 1.
    airflow : True for a flow sensor, where a breath begins as the signal rises through zero, and not at a trough.

    Returns
    -------
    The inhale onsets, in seconds from the first sample. Gaps and noise have none, nor do the last seconds.

    Examples
    --------
    >>> onsets_s = find_breaths(-np.cos(2 * np.pi * np.arange(600) / 40), rate_hz=10)
    >>> round(float(np.median(np.diff(onsets_s))), 1), round(float(onsets_s[3])) % 4
    (4.0, 0)
    """
    signal = RESP, "flow" if airflow else "belt", _series(breathing, "breathing")
    return np.array(_run(AnalysisSettings(), rate_hz, signal).onsets_s)


def clean_intervals(beats_s: ArrayLike) -> pd.DataFrame:
    """Say which intervals between beats are normal, and which come from an ectopic, missed or false beat.

    Parameters
    ----------
    beats_s : Rising beat times in seconds, as from `breathsync.dsp.detect_beats`.

    Returns
    -------
    A row for each interval: the `time_s` of its closing beat, `interval_s`, whether it is `normal`, and whether it
    lies in a stretch that is `not_sinus`, where none is normal. An interval is judged against those around it, so the
    last and the first few may not count as normal.

    Examples
    --------
    >>> beats_s = np.arange(60.0)
    >>> beats_s[30] -= 0.4  # An early beat
    >>> clean_intervals(beats_s).query("not normal and 10 < time_s < 50")["interval_s"].round(1).tolist()
    [0.6, 1.4]
    """
    beats = _series(beats_s, "beats_s")
    intervals_s = np.diff(beats)
    if not (np.isfinite(beats).all() and (intervals_s > 0).all()):
        raise InputError(
            "The beats should be rising times in seconds, with no NaN. Drop any NaN. For intervals, pass "
            "numpy.cumsum(intervals), divided by 1000 if they are in ms."
        )
    if len(intervals_s) and not 0.15 < (usual := np.median(intervals_s)) < 6:
        raise InputError(f"The beats are {usual:g} apart, which is no heart's interval in seconds. Pass seconds.")
    if len(beats) > 1:
        pipeline = Pipeline(AnalysisSettings(kept_s=max(7200, len(beats))), has_viewers=False)
        times_s = beats - beats[0]
        pipeline.add(RR).feed(times_s[1:], intervals_s[:, None], 0.0)
        pipeline.finish(pipeline.advance(times_s[-1]))
        view = pipeline.view()
        normal = np.isin(times_s[1:], SlowGrid(view, 0).knots(HEART)[:, 0])
        not_sinus = in_not_sinus(view.bad_stretches[HEART], times_s[1:])
    else:
        normal = not_sinus = np.zeros(0, dtype=bool)
    return pd.DataFrame({"time_s": beats[1:], "interval_s": intervals_s, "normal": normal, "not_sinus": not_sinus})


def heart_rate_variability(
    beats: ArrayLike | pd.DataFrame, *, lf_hz: Band | None = None, hf_hz: Band | None = None
) -> Variability:
    """Return the usual figures of heart rate variability, from the normal intervals. `Variability` lists them.

    Power comes from Welch's method on a spline through the intervals, and needs 55 s with no gap for HF and 110 s for
    LF. If most of the rhythm is not sinus, only the heart rate is given.

    Parameters
    ----------
    beats : Beat times in seconds, which are cleaned first. Or what `clean_intervals` returned, or some of its rows.
    lf_hz, hf_hz : (low, high). By default (0.04, 0.15) and (0.15, 0.4).

    Examples
    --------
    Intervals that rise and fall by 50 ms every 10 s:

    >>> figures = heart_rate_variability(np.cumsum(1 + 0.05 * np.sin(2 * np.pi * np.arange(300) / 10)))
    >>> round(figures.heart_rate_bpm), round(figures.sdnn_ms), figures.lf_ms2 > 100 * figures.hf_ms2
    (60, 35, True)
    """
    settings = configured(None, lf_hz=lf_hz, hf_hz=hf_hz).analysis.over(AnalysisSettings())
    table = beats if isinstance(beats, pd.DataFrame) else clean_intervals(beats)
    if not {"time_s", "interval_s", "normal"} <= {*table}:
        raise InputError("`beats` is a table, but not one from `clean_intervals`. Pass its column of beat times.")
    rows = table[["time_s", "interval_s"]].to_numpy(float)
    not_sinus = table["not_sinus"].to_numpy(bool) if "not_sinus" in table else np.zeros(len(table), dtype=bool)
    return variability(
        rows[table["normal"].to_numpy(bool)],
        settings,
        rows[not_sinus, 1],
        all_intervals=int(np.isfinite(rows[:, 1]).sum()),
    )


def windowed_gamma(
    breathing: ArrayLike,
    signal: ArrayLike,
    rate_hz: float,
    *,
    window_s: int | None = None,
    band_hz: Band | None = None,
    surrogates: int | None = None,
) -> pd.DataFrame:
    """Measure γ between breathing and a slow signal in a sliding window, and test it against surrogates.

    A significant γ may be only breathing leaking into the signal. After a sweep, `analyze` tells which it is. For
    the heart, use `analyze` too: it finds the beats.

    Parameters
    ----------
    breathing, signal : Both of shape (samples,), in any units. NaN marks a gap.
    rate_hz : Their sampling rate, at least 1.
    window_s, band_hz, surrogates : As for `analyze`.

    Returns
    -------
    A row for each second, with the columns of `windows.csv` that are about γ: `time_s`, `gamma`, `p_value`,
    `chance_level`, `cycles`, `breaths` and more. Where γ is NaN, `reason` says why.

    Examples
    --------
    >>> time_s, noise = np.arange(3000) / 10, np.random.default_rng(0).normal(size=3000)
    >>> breathing = np.sin(1.5 * time_s + 4 * np.sin(0.05 * time_s))
    >>> tables = [windowed_gamma(breathing, signal, 10) for signal in (noise, noise + breathing)]
    >>> [bool(table["p_value"].median() <= 0.05) for table in tables]
    [False, True]
    """
    table = configured(None, window_s=window_s, band_hz=band_hz, surrogates=surrogates).analysis
    wave, other = _series(breathing, "breathing"), _series(signal, "signal")
    if len(wave) != len(other):
        raise InputError(f"`breathing` has {len(wave)} samples and `signal` has {len(other)}. Give both at one rate.")
    windows = _run(table.over(AnalysisSettings()), rate_hz, (RESP, "belt", wave), (_ANY_SIGNAL, "", other)).windows
    fields: Sequence[Field] = fields_of([Gamma], Output.TABLE)
    rows = [{field.name: value for field, value in window.flat(Output.TABLE)} for window in windows]
    frame = pd.DataFrame(rows, columns=["time_s", *(field.name for field in fields), "clean_share"])
    return frame.astype({"clean_share": float} | {field.name: float for field in fields if field.format != TEXT})
