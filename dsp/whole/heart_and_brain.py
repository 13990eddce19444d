"""Which of the heart and an electrode helps to predict the other, once breathing's share is taken out of both."""

from breathsync.dsp.direction.granger import Predictions, predict_along, timing_doubt
from breathsync.dsp.settings import SLOW_HZ
from breathsync.dsp.signals.holes import bridged
from breathsync.dsp.stages.findings import HRV_PAIR, MEASURED
from breathsync.dsp.whole.whole_recording import WholeRecording

_MOST_WINDOWS = 12


def heart_and_brain(whole: WholeRecording) -> dict[str, Predictions]:
    """Return each electrode's result, with the RR series as X. There is none unless breathing was measured."""
    if HRV_PAIR not in whole.pairs or whole.view.breathing_source != MEASURED:
        return {}
    breathing, heart, timings = bridged(whole.wave), bridged(whole.signal(HRV_PAIR)), whole.view.timings
    found = {}
    for pair in whole.electrodes:
        doubt = timing_doubt(timings[whole.view.heart_channel], timings[whole.view.pairs[pair].channel], SLOW_HZ)
        good = whole.good_breathing & whole.good(HRV_PAIR) & whole.good(pair)
        signals = heart, bridged(whole.signal(pair))
        found[pair] = predict_along(*signals, good, doubt, most=_MOST_WINDOWS, less=breathing)
    return found
