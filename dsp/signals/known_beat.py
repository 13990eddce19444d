"""What this person's heartbeat looks like, and whether a much smaller wave is still one.

The detector scales itself to the last seconds, so when the ventricles stop it would count the P waves. This memory
does not fade. A small wave must show that it is a QRS complex: by having the known shape, as after a change of gain,
or by recurring with a T wave or a sharp outline, as on a lead that was moved. Lengths are in samples.
"""

import math

import numpy as np
from numba import njit

from breathsync.dsp.arrays import FloatArray
from breathsync.dsp.signals.beat_rules import contrast_at
from breathsync.dsp.signals.qrs_filters import AHEAD, HALF, SMOOTH, range_of, shape_wave, sharpness
from breathsync.dsp.signals.scanning import greatest

_BEFORE, _AFTER = 150, 100  # A mean beat reaches so far from its R peak.
_REACH, _SLACK = 22, 14  # Half of a shape that is compared, and how far it is slid.
_QRS_ONSET, _LONGEST_PR, _P_REACH = 15, 92, 17
_BEAT, _SUSPECT, _NUMBERS = range(3)
_HEIGHT, _SIZE, _LEARNT, _TRUST, _SUSPECTS, _RECURRENCE, _AS_P_WAVE, _P_SHARE = range(8)
_LEAST_LEARNT, _TRUSTED, _MOST_TRUST = 6, 4, 8
_LEAST_SUSPECTS, _SETTLED = 4, 15
_FULL, _LARGE = 0.75, 0.3  # Of the known height. No P wave is full, and few are large.


class KnownBeat:
    """One lead's mean beat, and the mean of the small waves since. It outlives the detector that fills it."""

    def __init__(self) -> None:
        self.rows = np.zeros((3, _BEFORE + _AFTER + 1))

    @property
    def is_known(self) -> bool:
        return bool(self.rows[_NUMBERS, _LEARNT] >= _LEAST_LEARNT)

    def would_show_in(self, envelope: FloatArray) -> bool:
        """Say whether the known beat would stand out of this stretch of the envelope."""
        return self.is_known and bool(np.median(envelope) < 0.22 * self.rows[_NUMBERS, _HEIGHT])


@njit(cache=True, nogil=True)
def learn(
    known: FloatArray, ecg: FloatArray, peak: int, height: float, p_height: float, size: float, clear: bool
) -> None:
    """Take a beat whose R peak is at `peak`. Only a row of clear beats teaches, so that stray waves never add up."""
    numbers, mean, beat = known[_NUMBERS], known[_BEAT], ecg[peak - _BEFORE : peak + _AFTER + 1]
    numbers[_TRUST] = min(numbers[_TRUST] + 1, _MOST_TRUST) if clear else max(numbers[_TRUST] - 2, 0)
    if not clear or numbers[_TRUST] < _TRUSTED or math.isnan(beat[0]):
        return
    numbers[_LEARNT] += 1
    weight = 1 / min(numbers[_LEARNT], 16)
    # Nothing counts as over twice the known, so that an artefact cannot make the true beats seem small.
    numbers[_HEIGHT] += weight * (min(height, 2 * numbers[_HEIGHT] or height) - numbers[_HEIGHT])
    numbers[_SIZE] += weight * (min(size, 2 * numbers[_SIZE] or size) - numbers[_SIZE])
    numbers[_P_SHARE] += weight * (min(p_height / height, 1.0) - numbers[_P_SHARE])
    level, scale = beat[_BEFORE], weight / size
    for i in range(len(mean)):
        mean[i] += (beat[i] - level) * scale - weight * mean[i]


@njit(cache=True, nogil=True)
def _best_match(shape: FloatArray, wave: FloatArray, sized: bool) -> tuple[float, int]:
    """Slide `shape` along `wave`; return the best likeness and its place. Unless `sized`, size and sign are ignored."""
    best, place = 0.0, (len(wave) - len(shape)) // 2
    for start in range(len(wave) - len(shape) + 1):
        shared, own, other = 0.0, 1e-300, 1e-300
        for i in range(len(shape)):
            shared += shape[i] * wave[start + i]
            own += shape[i] * shape[i]
            other += wave[start + i] * wave[start + i]
        likeness = 2 * shared / (own + other) if sized else abs(shared) / (math.sqrt(own) * math.sqrt(other))
        if likeness > best:
            best, place = likeness, start
    return best, place


@njit(cache=True, nogil=True)
def _around(ecg: FloatArray, at: int, reach: int) -> FloatArray:
    return shape_wave(ecg, at - reach, at + reach + 1)


@njit(cache=True, nogil=True)
def _levelled(piece: FloatArray) -> FloatArray:
    """Return the means of each five samples, less the straight line that fits them best."""
    count = len(piece) // 5
    out, total, tilt, spread = np.zeros(count), 0.0, 0.0, 0.0
    for i in range(5 * count):
        out[i // 5] += (piece[i] - piece[0]) / 5
    for i in range(count):
        place = i - (count - 1) / 2
        total, tilt, spread = total + out[i], tilt + place * out[i], spread + place * place
    for i in range(count):
        out[i] -= total / count + (i - (count - 1) / 2) * tilt / spread
    return out


@njit(cache=True, nogil=True)
def _like_p_wave(known: FloatArray, ecg: FloatArray, at: int) -> float:
    """Return the likeness, in shape and size, to what comes before the known QRS complex."""
    alone, size = np.empty(known.shape[1]), known[_NUMBERS, _SIZE]
    for i in range(len(alone)):
        alone[i] = size * known[_BEAT, min(i, _BEFORE - _QRS_ONSET)]
    before = shape_wave(alone, _BEFORE - _LONGEST_PR - _P_REACH, _BEFORE + _P_REACH - _QRS_ONSET + 1)
    return _best_match(_around(ecg, at, _P_REACH), before, True)[0]


@njit(cache=True, nogil=True)
def like_known_complex(known: FloatArray, ecg: FloatArray, at: int, sized: bool) -> float:
    """Return the likeness of the wave at `at` to the known QRS complex, or 0 while none is known."""
    if known[_NUMBERS, _LEARNT] < _LEAST_LEARNT:
        return 0.0
    usual = known[_NUMBERS, _SIZE] * _around(known[_BEAT], _BEFORE, _REACH)
    return _best_match(usual, _around(ecg, at, _REACH + _SLACK), sized)[0]


@njit(cache=True, nogil=True)
def _beside(ecg: FloatArray, peak: int) -> FloatArray:
    """Return the stretches in which a complex at `peak` has its P and T waves."""
    return np.concatenate((_levelled(ecg[peak - 75 : peak - 20]), _levelled(ecg[peak + 20 : peak + 85])))


@njit(cache=True, nogil=True)
def _is_known_beat(known: FloatArray, ecg: FloatArray, at: int) -> bool:
    """Say whether this is the known beat at another gain. A P wave may resemble a wide complex, but it stands alone."""
    usual = _around(known[_BEAT], _BEFORE, _REACH)
    likeness, place = _best_match(usual, _around(ecg, at, _REACH + _SLACK), False)
    if likeness < 0.9 or sharpness(ecg, at) < 0.6 * sharpness(known[_BEAT], _BEFORE):
        return False
    gain = (_around(ecg, at + place - _SLACK, _REACH) * usual).sum() / (usual * usual).sum()
    return _best_match(gain * _beside(known[_BEAT], _BEFORE), _beside(ecg, at + place - _SLACK), True)[0] > 0.82


@njit(cache=True, nogil=True)
def _add_suspect(known: FloatArray, ecg: FloatArray, at: int, size: float) -> None:
    numbers, mean = known[_NUMBERS], known[_SUSPECT]
    likeness, place = 0.0, _SLACK
    if numbers[_SUSPECTS]:
        likeness, place = _best_match(_around(mean, _BEFORE, _REACH), _around(ecg, at, _REACH + _SLACK), False)
    numbers[_SUSPECTS] += 1
    weight, first = 1 / min(numbers[_SUSPECTS], 10), at + place - _SLACK - _BEFORE
    numbers[_RECURRENCE] += (likeness - numbers[_RECURRENCE]) / min(max(numbers[_SUSPECTS] - 1, 1), 12)
    for i in range(len(mean)):
        mean[i] += weight * ((ecg[first + i] - ecg[at]) / size - mean[i])


@njit(cache=True, nogil=True)
def _suspects_are_beats(known: FloatArray, envelope: FloatArray, at: int, size: float, clear: bool) -> bool:
    """Judge the small waves by their mean, which has less noise. `at` and `size` are those of the newest."""
    numbers, mean = known[_NUMBERS], known[_SUSPECT]
    # Through minutes of P waves, noise will now and then make their mean look like something else.
    as_p_wave = _like_p_wave(known, size * mean, _BEFORE)
    numbers[_AS_P_WAVE] += (as_p_wave - numbers[_AS_P_WAVE]) / min(numbers[_SUSPECTS], 40)
    if numbers[_SUSPECTS] < _LEAST_SUSPECTS or numbers[_RECURRENCE] < 0.8:
        return False
    if _is_known_beat(known, mean, _BEFORE):
        return True
    if not clear or numbers[_RECURRENCE] < 0.9 or sharpness(mean, _BEFORE) < 0.13:
        return False
    end = 95
    while end > 55 and greatest(envelope, at + 55, at + end + 30) > 0.7 * envelope[at]:
        end -= 5  # The next wave of the same kind is no T wave.
    t_wave = range_of(_levelled(mean[_BEFORE + 25 : _BEFORE + end])) / range_of(mean[_BEFORE - 15 : _BEFORE + 16])
    as_p_wave = max(as_p_wave, numbers[_AS_P_WAVE])
    return t_wave > (0.18 if as_p_wave > 0.87 else 0.1) or (as_p_wave < 0.8 and sharpness(mean, _BEFORE) > 0.35)


@njit(cache=True, nogil=True)
def _is_tall_p_wave(known: FloatArray, ecg: FloatArray, at: int, share: float, stopped: bool) -> bool:
    """On a few leads, the P wave's envelope is nearly as high as the complex's. Only its shape tells it there."""
    if share > 2.5 * known[_NUMBERS, _P_SHARE] or math.isnan(ecg[at - _BEFORE - _SLACK]):
        return False
    return _like_p_wave(known, ecg, at) > max(0.55 if stopped else 0.8, like_known_complex(known, ecg, at, True))


@njit(cache=True, nogil=True)
def _is_narrowed(ecg: FloatArray, envelope: FloatArray, at: int, size: float) -> bool:
    """Fast complexes may narrow, which lowers their envelope. Flutter waves are as fast, but blunt."""
    very_fast = greatest(envelope, at + 33, at + 70) > 0.6 * envelope[at]
    return (very_fast or range_of(ecg[at - 8 : at + 9]) > 0.3 * size) and sharpness(ecg, at) > 0.5


@njit(cache=True, nogil=True)
def is_too_small(known: FloatArray, ecg: FloatArray, envelope: FloatArray, at: int, in_run: bool) -> bool:
    """Say whether the peak at `at` is too small for this person's QRS complex, and does not show that it is one."""
    numbers = known[_NUMBERS]
    if numbers[_LEARNT] < _LEAST_LEARNT:
        return False
    share, trusted = envelope[at] / numbers[_HEIGHT], numbers[_TRUST] >= _TRUSTED
    # Once only P waves come, a stray artefact must not end the doubt, and even a large wave may be one of them.
    stopped = not trusted and numbers[_SUSPECTS] >= _LEAST_SUSPECTS and numbers[_AS_P_WAVE] > 0.65
    narrowed = in_run and _is_narrowed(ecg, envelope, at, numbers[_SIZE])
    if narrowed or (share > _FULL and (in_run or not _is_tall_p_wave(known, ecg, at, share, stopped))):
        if not stopped:
            numbers[_SUSPECTS] = 0
        return False
    if math.isnan(ecg[at - _BEFORE - _SLACK]):
        return True  # The lead has only just come back.
    as_p_wave = _like_p_wave(known, ecg, at)
    if not stopped and greatest(envelope, at + 25, at + AHEAD) > _FULL * numbers[_HEIGHT]:
        # The heart goes on, and an ectopic beat may have any shape.
        return as_p_wave > 0.9 and share < _LARGE and not _is_known_beat(known, ecg, at)
    if share > _LARGE and like_known_complex(known, ecg, at, True) > max(as_p_wave, 0.7):
        return False
    contrast, size = contrast_at(envelope, at), range_of(ecg[at - SMOOTH - HALF : at + SMOOTH + HALF + 1])
    if share > _LARGE and contrast < 3 and not in_run:
        return False  # Noise this large could hide a beat, and the detector will report it as noise.
    _add_suspect(known, ecg, at, size)
    shown = _suspects_are_beats(known, envelope, at, size, contrast > 7)
    if stopped and numbers[_SUSPECTS] > _SETTLED and min(as_p_wave, numbers[_AS_P_WAVE]) > 0.85:
        numbers[_TRUST] = 0  # Beats would have shown by now, so any other sign is chance.
        return True
    if shown:
        return False
    wide = (in_run or share > _LARGE / 2) and range_of(_levelled(ecg[at - 35 : at + 35])) > 0.5 * numbers[_SIZE]
    if (share > _LARGE or wide) and as_p_wave < (0.45 if stopped else 0.7):
        return False
    # A lead may fade for a beat or two, which is too short to gather evidence.
    if trusted and numbers[_SUSPECTS] <= 2 and as_p_wave < 0.7 and like_known_complex(known, ecg, at, False) > 0.85:
        return False
    if (contrast > 3.5 or in_run) and _is_known_beat(known, ecg, at):
        return False
    numbers[_TRUST] = max(numbers[_TRUST] - 1, 0)
    return True
