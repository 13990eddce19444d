"""The group's test for each kind of marker: whether the subjects' own effects point to one phase."""

import math
from collections.abc import Sequence

import numpy as np

from breathsync.dsp.events.marker_results import BY_DESIGN
from breathsync.dsp.group.permutation import within
from breathsync.stream.study.pooling import matrix, pool
from breathsync.stream.study.tidy import Row

_KEY = "group", "condition", "kind", "phase", "value"
_LEAST_SUBJECTS = 6  # With fewer, flipping signs cannot give a p-value of 0.05.


def group_marker_tests(rows: Sequence[Row]) -> list[Row]:
    """Each effect is an arrow of its size at its phase. A subject's arrows are averaged, weighted by their events."""
    rows = [row for row in rows if row["size"] is not None and row["reason"] != BY_DESIGN]
    across, up = (
        pool(
            (
                tuple(row[name] for name in _KEY),
                row["subject"],
                row["size"] * part(math.radians(row["phase_deg"])),
                row["events"],
            )
            for row in rows
        )
        for part in (math.cos, math.sin)
    )
    keys, subjects = sorted(across), sorted({row["subject"] for row in rows})
    if not keys:
        return []
    parts = np.hstack([matrix(pooled, keys, subjects) for pooled in (across, up)])
    enough = np.isfinite(parts).sum(axis=0) >= _LEAST_SUBJECTS
    found, means = within(np.where(enough, parts, np.nan)), np.nanmean(parts, axis=0)
    tested = []
    for at, key in enumerate(keys):
        both, count = [at, at + len(keys)], len(across[key])
        x, y = means[both].tolist()
        row: Row = dict(zip(_KEY, key, strict=True))
        row |= {"subjects": count, "phase_deg": math.degrees(math.atan2(y, x)) % 360, "size": math.hypot(x, y)}
        if not enough[at]:
            row["reason"] = f"fewer than {_LEAST_SUBJECTS} subjects"
        else:
            p_corrected = float(found.p_corrected[both].min())
            p_value = min(2 * float(found.p_value[both].min()), p_corrected)
            row |= {"p_value": p_value, "p_corrected": p_corrected, "reason": ""}
        tested.append(row)
    return tested
