"""What this person's heartbeat looks like, and whether a much smaller wave is still one.

The detector scales itself to the last seconds, so when the ventricles stop it would count the P waves. This memory
does not fade. A small wave must show that it is a QRS complex: by having the known shape, as after a change of gain,
or by what `small_waves` finds around it, as on a lead that was moved. Lengths are in samples.
"""

import math

import numpy as np

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.heart.beat_rules import contrast_at
from breathsync.dsp.heart.qrs_filters import AHEAD, HALF, SMOOTH, range_of, shape_wave, sharpness
from breathsync.dsp.heart.small_waves import COUNT, MEAN, RECURRENCE, TALLY, add_wave, are_complexes
from breathsync.dsp.heart.wave_shapes import AFTER, BEFORE, REACH, SLACK, around, best_match, levelled
from breathsync.dsp.kernels import inner
from breathsync.dsp.signals.scanning import greatest

_QRS_ONSET, _LONGEST_PR, _P_REACH = 15, 92, 17
_BEAT, _NUMBERS, _SMALL = range(3)  # The rows of `known`. Those of `small_waves` begin at `_SMALL`.
_HEIGHT, _SIZE, _LEARNT, _TRUST, _AS_P_WAVE, _P_SHARE, _SHOWN, _INTERVAL = range(8)
_LEAST_LEARNT, _TRUSTED, _MOST_TRUST = 6, 4, 8
_LEAST_SMALL, _SETTLED, _PROVEN = 4, 15, 10  # Small waves.
_FULL, _LARGE = 0.75, 0.3  # Of the known height. No P wave is full, and few are large.


class KnownBeat:
    """One lead's mean beat, and the mean of the small waves since. It outlives the detector that fills it."""

    def __init__(self) -> None:
        self.rows = np.zeros((4, BEFORE + AFTER + 1))

    @property
    def is_known(self) -> bool:
        return bool(self.rows[_NUMBERS, _LEARNT] >= _LEAST_LEARNT)

    @property
    def size(self) -> float:
        """The range of the QRS complex, in the lead's unit, or 0."""
        return float(self.rows[_NUMBERS, _SIZE])

    def would_show_in(self, envelope: FloatArray) -> bool:
        """Say whether the known beat would stand out of this stretch of the envelope."""
        return self.is_known and bool(np.median(envelope) < 0.22 * self.rows[_NUMBERS, _HEIGHT])


@inner
def learn(
    known: FloatArray,
    ecg: FloatArray,
    peak: int,
    height: float,
    p_height: float,
    size: float,
    since: float,
    clear: bool,
) -> None:
    """Take a beat whose R peak is at `peak`. Only a row of clear beats teaches, so that stray waves never add up."""
    numbers, mean, beat = known[_NUMBERS], known[_BEAT], ecg[peak - BEFORE : peak + AFTER + 1]
    # A row of small waves replaces the known beat only once it is proven, since that cannot be undone.
    small = known[_SMALL + TALLY, COUNT] > 2 and height < _FULL * numbers[_HEIGHT]
    if small and (height < _LARGE * numbers[_HEIGHT] or like_known_complex(known, ecg, peak, False) < 0.93):
        return
    numbers[_TRUST] = min(numbers[_TRUST] + 1, _MOST_TRUST) if clear else max(numbers[_TRUST] - 2, 0)
    if not clear or numbers[_TRUST] < _TRUSTED or math.isnan(beat[0]):
        return
    numbers[_LEARNT] += 1
    weight = 1 / min(numbers[_LEARNT], 16)
    if height > 1.6 * numbers[_HEIGHT] and 0 < like_known_complex(known, ecg, peak, False) < 0.97:
        weight /= 16  # After a run of huge ectopic beats, the usual ones must still be known.
    # Nothing counts as over twice the known, so that an artefact cannot make the true beats seem small.
    numbers[_HEIGHT] += weight * (min(height, 2 * numbers[_HEIGHT] or height) - numbers[_HEIGHT])
    numbers[_SIZE] += weight * (min(size, 2 * numbers[_SIZE] or size) - numbers[_SIZE])
    numbers[_P_SHARE] += weight * (min(p_height / height, 1.0) - numbers[_P_SHARE])
    numbers[_INTERVAL] += weight * (min(since, 2 * _LONGEST_PR) - numbers[_INTERVAL])
    level, scale = beat[BEFORE], weight / size
    for i in range(len(mean)):
        mean[i] += (beat[i] - level) * scale - weight * mean[i]


@inner
def _like_p_wave(known: FloatArray, ecg: FloatArray, at: int) -> float:
    """Return the likeness, in shape and size, to what comes before the known QRS complex."""
    alone, size = np.empty(known.shape[1]), known[_NUMBERS, _SIZE]
    for i in range(len(alone)):
        alone[i] = size * known[_BEAT, min(i, BEFORE - _QRS_ONSET)]
    longest_pr = min(int(0.55 * known[_NUMBERS, _INTERVAL]), _LONGEST_PR)  # Else a fast heart's last beat is in it.
    before = shape_wave(alone, BEFORE - longest_pr - _P_REACH, BEFORE + _P_REACH - _QRS_ONSET + 1)
    return best_match(around(ecg, at, _P_REACH), before, True)[0]


@inner
def like_known_complex(known: FloatArray, ecg: FloatArray, at: int, sized: bool) -> float:
    """Return the likeness of the wave at `at` to the known QRS complex, or 0 while none is known."""
    if known[_NUMBERS, _LEARNT] < _LEAST_LEARNT:
        return 0.0
    usual = known[_NUMBERS, _SIZE] * around(known[_BEAT], BEFORE, REACH)
    return best_match(usual, around(ecg, at, REACH + SLACK), sized)[0]


@inner
def _beside(ecg: FloatArray, peak: int) -> FloatArray:
    """Return the stretches in which a complex at `peak` has its P and T waves."""
    return np.concatenate((levelled(ecg[peak - 75 : peak - 20]), levelled(ecg[peak + 20 : peak + 85])))


@inner
def _is_known_beat(known: FloatArray, ecg: FloatArray, at: int) -> bool:
    """Say whether this is the known beat at another gain. A P wave may resemble a wide complex, but it stands alone."""
    usual = around(known[_BEAT], BEFORE, REACH)
    likeness, place = best_match(usual, around(ecg, at, REACH + SLACK), False)
    if likeness < 0.9 or sharpness(ecg, at) < 0.6 * sharpness(known[_BEAT], BEFORE):
        return False
    gain = (around(ecg, at + place - SLACK, REACH) * usual).sum() / (usual * usual).sum()
    return best_match(gain * _beside(known[_BEAT], BEFORE), _beside(ecg, at + place - SLACK), True)[0] > 0.82


@inner
def _is_known_complex(known: FloatArray, ecg: FloatArray, at: int, as_p_wave: float) -> bool:
    """Say whether the complex alone tells that this is the known beat. It must be too sharp for a P wave."""
    sharp = sharpness(ecg, at) > max(0.2, 0.7 * sharpness(known[_BEAT], BEFORE))
    return sharp and as_p_wave < 0.6 and like_known_complex(known, ecg, at, False) > 0.93


@inner
def _small_waves_are_beats(known: FloatArray, ecg: FloatArray, envelope: FloatArray, at: int) -> bool:
    """Add the wave at `at` to the small waves, and judge their mean, which has less noise."""
    numbers, waves = known[_NUMBERS], known[_SMALL:]
    mean, tally, size = waves[MEAN], waves[TALLY], range_of(ecg[at - SMOOTH - HALF : at + SMOOTH + HALF + 1])
    add_wave(waves, ecg, envelope, at, size)
    # Through minutes of P waves, noise will now and then make their mean look like something else.
    as_p_wave = _like_p_wave(known, size * mean, BEFORE)
    numbers[_AS_P_WAVE] += (as_p_wave - numbers[_AS_P_WAVE]) / min(tally[COUNT], 40)
    recurring = tally[COUNT] >= _LEAST_SMALL and tally[RECURRENCE] >= 0.8
    as_p_wave = max(as_p_wave, numbers[_AS_P_WAVE])
    shown = recurring and (
        _is_known_complex(known, mean, BEFORE, as_p_wave)
        or _is_known_beat(known, mean, BEFORE)
        or are_complexes(waves, as_p_wave)
    )
    numbers[_SHOWN] = numbers[_SHOWN] + 1 if shown else max(numbers[_SHOWN] - 1, 0) if recurring else 0
    if numbers[_SHOWN] >= _PROVEN:
        for i in range(len(mean)):
            known[_BEAT, i] = mean[i]
        numbers[_HEIGHT], numbers[_SIZE], numbers[_LEARNT] = envelope[at], size, _LEAST_LEARNT
        numbers[_TRUST], tally[COUNT] = _TRUSTED, 0
    return shown


@inner
def _is_tall_p_wave(known: FloatArray, ecg: FloatArray, at: int, share: float, stopped: bool) -> bool:
    """On a few leads, the P wave's envelope is nearly as high as the complex's. Only its shape tells it there."""
    if share > 2.5 * known[_NUMBERS, _P_SHARE] or math.isnan(ecg[at - BEFORE - SLACK]):
        return False
    return _like_p_wave(known, ecg, at) > max(0.55 if stopped else 0.8, like_known_complex(known, ecg, at, True))


@inner
def _is_narrowed(ecg: FloatArray, envelope: FloatArray, at: int, size: float) -> bool:
    """Fast complexes may narrow, which lowers their envelope. Flutter waves are as fast, but blunt."""
    very_fast = greatest(envelope, at + 33, at + 70) > 0.6 * envelope[at]
    return (very_fast or range_of(ecg[at - 8 : at + 9]) > 0.3 * size) and sharpness(ecg, at) > 0.5


@inner
def _t_wave_size(ecg: FloatArray, at: int) -> float:
    return range_of(levelled(ecg[at + 30 : at + AFTER]))


@inner
def _is_ectopic_beat(known: FloatArray, ecg: FloatArray, at: int, share: float, in_run: bool) -> bool:
    """Such a beat is large or wide. In a pause it must have a T wave too, which a burst of noise has not."""
    numbers = known[_NUMBERS]
    wide = (in_run or share > _LARGE / 2) and range_of(levelled(ecg[at - 35 : at + 35])) > 0.5 * numbers[_SIZE]
    in_pause = numbers[_TRUST] < _TRUSTED and not in_run
    return (share > _LARGE or wide) and not (
        in_pause and _t_wave_size(ecg, at) <= 0.15 * range_of(ecg[at - 25 : at + 26])
    )


@inner
def _is_faded_beat(known: FloatArray, ecg: FloatArray, at: int, share: float, as_p_wave: float) -> bool:
    """A lead may fade for too few beats to gather evidence. So just after good beats, one sign is enough."""
    if share > _LARGE / 2 and as_p_wave < 0.8 and _t_wave_size(ecg, at) > 0.06 * known[_NUMBERS, _SIZE]:
        return True
    if known[_SMALL + TALLY, COUNT] <= 2 and as_p_wave < 0.7 and like_known_complex(known, ecg, at, False) > 0.85:
        return True
    return _is_known_complex(known, ecg, at, as_p_wave)


@inner
def is_too_small(known: FloatArray, ecg: FloatArray, envelope: FloatArray, at: int, in_run: bool) -> bool:
    """Say whether the peak at `at` is too small for this person's QRS complex, and does not show that it is one."""
    numbers, tally = known[_NUMBERS], known[_SMALL + TALLY]
    if numbers[_LEARNT] < _LEAST_LEARNT:
        return False
    share, trusted = envelope[at] / numbers[_HEIGHT], numbers[_TRUST] >= _TRUSTED
    # Once only P waves come, a stray artefact must not end the doubt, and even a large wave may be one of them.
    stopped = not trusted and tally[COUNT] >= _LEAST_SMALL and numbers[_AS_P_WAVE] > 0.65
    narrowed = in_run and _is_narrowed(ecg, envelope, at, numbers[_SIZE])
    if narrowed or (share > _FULL and (in_run or not _is_tall_p_wave(known, ecg, at, share, stopped))):
        if not stopped:
            tally[COUNT] = 0
        return False
    if math.isnan(ecg[at - BEFORE - SLACK]):
        return True  # The lead has only just come back.
    as_p_wave = _like_p_wave(known, ecg, at)
    if not stopped and greatest(envelope, at + 25, at + AHEAD) > _FULL * numbers[_HEIGHT]:
        # The heart goes on, and an ectopic beat may have any shape.
        return as_p_wave > 0.9 and share < _LARGE and not _is_known_beat(known, ecg, at)
    if share > _LARGE and like_known_complex(known, ecg, at, True) > max(as_p_wave, 0.7):
        return False
    contrast = contrast_at(envelope, at)
    if share > _LARGE and contrast < 3 and not in_run:
        return False  # Noise this large could hide a beat, and the detector will report it as noise.
    if _small_waves_are_beats(known, ecg, envelope, at):
        return False
    if stopped and tally[COUNT] > _SETTLED and min(as_p_wave, numbers[_AS_P_WAVE]) > 0.85:
        numbers[_TRUST] = 0  # Beats would have shown by now, so any other sign is chance.
        return True
    if as_p_wave < (0.45 if stopped else 0.7) and _is_ectopic_beat(known, ecg, at, share, in_run):
        return False
    if trusted and _is_faded_beat(known, ecg, at, share, as_p_wave):
        return False
    if (contrast > 3.5 or in_run) and _is_known_beat(known, ecg, at):
        return False
    numbers[_TRUST] = max(numbers[_TRUST] - 1, 0)
    return True
