import numpy as np


def pitches_hz(sound, starts_s, rate_hz):
    pieces = [sound[round(start_s * rate_hz) :][: rate_hz // 4] for start_s in starts_s]
    return np.abs(np.fft.rfft(pieces, rate_hz)).argmax(axis=1).tolist()
