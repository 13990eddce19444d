"""Plots as a page gets them."""

import base64

import numpy as np
import pytest

from breathsync.dashboard.figures.parcels import PlotSender
from breathsync.dashboard.figures.plots import BLUE, Axis, Plot, line


def received(held, parcel):
    """Do to a line's two columns what plots.js does, and also return how many rows came."""
    for _, kept, places in parcel["plots"][0].get("rows", ()) if parcel else ():
        packed = [parcel["columns"][place] for place in places]
        added = np.array([np.frombuffer(base64.b64decode(text[1:]), f"<f{text[0]}") for text in packed])
        return np.hstack((held[:, held.shape[1] - kept :], added)), added.shape[1]
    return held, 0


@pytest.mark.parametrize("start_s", [0, 1e6])
def test_a_page_holds_each_version_of_a_trace_and_is_sent_only_its_new_rows(start_s):
    random, sender, held = np.random.default_rng(0), PlotSender(), np.empty((2, 0))
    first, second = (np.array([start_s + np.arange(500) / 250, random.normal(size=500)]) for _ in range(2))
    first[1, 110] = np.nan
    versions = first[:, :100], first[:, 20:130], first[:, 20:130], first[:, 10:50], second[:, 10:60], first[:, :0]
    counts = []
    for rows in versions:
        held, count = received(held, sender.parcel([Plot("ecg", Axis(), Axis(), [line(*rows, BLUE)])]))
        np.testing.assert_allclose(held, rows, rtol=0, atol=1e-6)
        counts.append(count)
    assert counts == [100, 30, 0, 40, 50, 0]
