"""The stretches in which the sinus node does not set the beat, so that the intervals say nothing of its nerves.

Three signs count: intervals that cannot be forecast, as in fibrillation; runs of early beats; and a pacemaker's spikes.
Sinus arrhythmia can be as large as any of them, but it comes in waves, which can be forecast. No diagnosis is made.
"""

import math

import numpy as np

from breathsync.dsp.arrays import BoolArray, FloatArray
from breathsync.dsp.kernels import inner, kernel
from breathsync.dsp.signals.scanning import mean_present, ranked

_LAGS = 3
_WINDOW, _LEAST = 40, 14  # Intervals.
_LONGEST_LOOK_BACK_S = 30.0
_TIME, _LOG, _PACED = range(3)
_COUNT, _EVIDENCE, _ERRATIC, _RUN_LOG, _RUN_COUNT = range(5)
_ENOUGH = 0.8


@inner
def _least_error(logs: FloatArray) -> float:
    """Return the lower third of the best simple forecast's errors. A few ectopic beats do not move it."""
    middle, errors = ranked(logs, 0.5), np.empty((5, len(logs) - _LAGS))
    for i in range(_LAGS, len(logs)):
        for lag in range(1, _LAGS + 1):
            errors[lag - 1, i - _LAGS] = abs(logs[i] - logs[i - lag]) + 1e-9
        errors[3, i - _LAGS] = abs(logs[i] - 2 * logs[i - 1] + logs[i - 2]) + 1e-9
        errors[4, i - _LAGS] = 1.4 * abs(logs[i] - middle) + 1e-9
    least = np.inf
    for row in range(len(errors)):
        least = min(least, ranked(errors[row], 1 / 3))
    return least


@inner
def _wave_share(logs: FloatArray) -> float:
    """Return the share of the variance that the last three intervals explain (Levinson's recursion), less chance's."""
    mean, sums = mean_present(logs), np.zeros(_LAGS + 1)
    for lag in range(_LAGS + 1):
        for i in range(lag, len(logs)):
            sums[lag] += (logs[i] - mean) * (logs[i - lag] - mean)
    one_back, two_back, three_back = sums[1] / sums[0], sums[2] / sums[0], sums[3] / sums[0]
    left = 1 - one_back**2
    second = (two_back - one_back**2) / left
    left *= 1 - second**2
    third = (three_back - one_back * (1 - second) * two_back - second * one_back) / left
    return 1 - left * (1 - third**2) - _LAGS / len(logs)


@inner
def _is_erratic(logs: FloatArray, state: FloatArray) -> bool:
    """Gather evidence beat by beat. It takes more to begin a stretch than to go on with one."""
    # A fast sinus rhythm hardly varies, and fast fibrillation varies less than slow, so the error then counts for more.
    error = _least_error(logs) * min(max(750 / math.exp(ranked(logs, 0.5)), 0.9), 1.4)
    if error < 0.029:
        step = -0.3
    elif state[_ERRATIC]:
        step = min(8 * (error - 0.038), 0.05 + 5 * error - _wave_share(logs), 0.1)
    else:
        step = min(8 * (error - 0.052), 2.5 * error - 0.02 - _wave_share(logs), 0.15)
    state[_EVIDENCE] = min(max(state[_EVIDENCE] + step, 0.0), _ENOUGH)
    if not 0 < state[_EVIDENCE] < _ENOUGH:
        state[_ERRATIC] = state[_EVIDENCE]
    return state[_ERRATIC] > 0


@inner
def _alternating(logs: FloatArray) -> int:
    """Return how many intervals ago every second or third beat began to be early; or 0."""
    count, first = 0, 0
    for back in range(2, min(23, len(logs))):
        at = len(logs) - back
        if logs[at] < logs[at - 1] - 0.22 and logs[at] < logs[at + 1] - 0.3:
            count, first = count + 1, back
        elif back == 4 and not count:
            return 0
    return first if count >= 7 else 0


@inner
def _sudden_run(logs: FloatArray, state: FloatArray) -> int:
    """Return the length of a fast run that began in one beat, which no sinus node does; or 0 while under three."""
    newest = logs[-1]
    if state[_RUN_COUNT] and abs(newest - state[_RUN_LOG]) < 0.2:
        state[_RUN_COUNT] += 1
        state[_RUN_LOG] += (newest - state[_RUN_LOG]) / state[_RUN_COUNT]
    elif len(logs) > 8:
        before = min(logs[-2], logs[-3], ranked(logs[-9:-1], 0.25))
        state[_RUN_COUNT], state[_RUN_LOG] = newest < min(before - 0.35, math.log(550.0)), newest
    return int(state[_RUN_COUNT]) if state[_RUN_COUNT] >= 3 else 0


@kernel
def _judge(beat_s: float, interval_s: float, paced: bool, past: FloatArray, state: FloatArray) -> float:
    if not interval_s > 0.01:
        return np.nan
    for row in range(len(past)):
        for i in range(past.shape[1] - 1):
            past[row, i] = past[row, i + 1]
    # In milliseconds, so that the logarithms are positive, as `ranked` needs.
    past[_TIME, -1], past[_LOG, -1], past[_PACED, -1] = beat_s, math.log(1000 * interval_s), paced
    state[_COUNT] += state[_COUNT] < past.shape[1]
    logs = past[_LOG, past.shape[1] - int(state[_COUNT]) :]
    back = max(_alternating(logs), _sudden_run(logs, state))
    if paced and mean_present(past[_PACED, -8:]) >= 0.5:
        back = max(back, 8)
    was_erratic = state[_ERRATIC]
    if len(logs) >= _LEAST + _LAGS and _is_erratic(logs, state):
        back = max(back, 1 if was_erratic else _WINDOW)
    if not back:
        return np.nan
    first = past.shape[1] - min(back, len(logs))
    return max(past[_TIME, first] - math.exp(past[_LOG, first]) / 1000, beat_s - _LONGEST_LOOK_BACK_S)


class SinusJudge:
    """Says, beat by beat, since when the rhythm has not been sinus."""

    def __init__(self) -> None:
        self._past, self._state = np.zeros((3, _WINDOW + _LAGS)), np.zeros(5)

    def take(self, beat_s: float, interval_s: float, paced: bool) -> float:
        """Take a closing beat, its interval (NaN if in doubt) and whether it has a pacemaker's spike.

        Return the start of a stretch that is not sinus and lasts up to it, or NaN.
        """
        return _judge(beat_s, interval_s, paced, self._past, self._state)


def not_sinus(beats_s: FloatArray, intervals_s: FloatArray, paced: BoolArray | None = None) -> BoolArray:
    """Say which intervals of a whole recording are not sinus. The arguments are those of `SinusJudge.take`."""
    spikes = [False] * len(beats_s) if paced is None else paced.tolist()
    starts_s = np.array(list(map(SinusJudge().take, beats_s.tolist(), intervals_s.tolist(), spikes)))
    return np.fmin.accumulate(starts_s[::-1])[::-1] < beats_s - 1e-6
