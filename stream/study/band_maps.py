"""The group's scalp maps of each EEG band's modulation by breathing."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from breathsync.dsp.eeg_bands import band_of
from breathsync.dsp.group.permutation import within
from breathsync.dsp.stages.findings import electrode_of
from breathsync.stream.study.outcomes import ABOVE_CHANCE
from breathsync.stream.study.pooling import breathing_rates, counted, deviation_of, matrix, mean_of, pool
from breathsync.stream.study.tidy import Row

DEPTH, PHASE = "depth", "phase_deg"


def band_maps(tables: Mapping[str, Sequence[Row]]) -> Iterator[Row]:
    """Yield rows of maps.csv. The test asks whether the subjects' coupling above chance is above zero."""
    lengths_s = {(row["recording"], row["attempt"], row["block"]): row["duration_s"] for row in tables["pairs"]}
    fitted = [row for row in counted(tables["modulation"]) if row.get(DEPTH)]
    depths, across, up = (
        pool(
            (
                (row["group"], row["condition"], row["pair"]),
                row["subject"],
                float(row[DEPTH]) * part(math.radians(float(row[PHASE]))),
                lengths_s[row["recording"], row["attempt"], row["block"]],
            )
            for row in fitted
        )
        for part in (lambda _: 1.0, math.cos, math.sin)
    )
    above = pool(
        ((row["group"], row["condition"], row["pair"]), row["subject"], row.get(ABOVE_CHANCE), row["duration_s"])
        for row in counted(tables["pairs"])
        if band_of(row["pair"])
    )
    rates = breathing_rates(tables, "group", "condition")
    for where in sorted({key[:2] for key in depths}):
        keys = [key for key in depths if key[:2] == where]
        tested = within(matrix(above, keys, sorted({subject for key in keys for subject in depths[key]})))
        p_values = np.where(tested.difference > 0, tested.p_corrected, np.where(tested.p_corrected >= 0, 1, np.nan))
        rows = [
            {"group": key[0], "condition": key[1], "band": band_of(key[2]), "electrode": electrode_of(key[2])}
            | {"subjects": len(depths[key]), "breathing_per_min": mean_of(rates.get(where, {}), depths[key])}
            | {"p_corrected": float(p_value)}
            for key, p_value in zip(keys, p_values, strict=True)
        ]
        for key, row in zip(keys, rows, strict=True):
            yield row | {"measure": DEPTH, "mean": mean_of(depths[key]), "deviation": deviation_of(depths[key])}
        for key, row in zip(keys, rows, strict=True):
            # Each subject's phase counts by its depth, so that a phase that is only noise counts little.
            phase = math.atan2(sum(up[key].values()), sum(across[key].values()))
            yield row | {"measure": PHASE, "mean": math.degrees(phase) % 360}
