"""The present phases in a replay, from the raw samples that its viewers see."""

import math
from dataclasses import replace

import numpy as np

from breathsync.dsp.kinds import ECG, RESP
from breathsync.dsp.present.follower import Present, PresentFollower
from breathsync.stream.analysis.snapshot import Snapshot


class ReplayedPresent:
    """Follows one snapshot after another. After a jump in time, take a new one: a snapshot has enough to learn from."""

    def __init__(self) -> None:
        self._follower, self._fed_s = PresentFollower(), dict.fromkeys((RESP, ECG), -math.inf)

    def of(self, snapshot: Snapshot) -> Present:
        # These samples are upright and on time already.
        self._follower.use_sensor(replace(snapshot.sensor, falls=False, lag_s=0.0))
        for role, feed in ((RESP, self._follower.feed_breathing), (ECG, self._follower.feed_ecg)):
            if len(rows := snapshot.raw.get(role, np.empty((0, 2)))) > 2:
                times_s, values = rows[rows[:, 0].searchsorted(self._fed_s[role], side="right") :].T.copy()
                feed(times_s, values, (len(newest := rows[-50:, 0]) - 1) / (newest[-1] - newest[0]))
                self._fed_s[role] = rows[-1, 0]
        return self._follower.at(snapshot.time_s)
