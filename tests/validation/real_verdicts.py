"""What the verdict says of real people's HRV under ramped breathing: their own, and one another's."""

from collections import Counter
from functools import cache

import numpy as np

from breathsync.dsp.settings import SLOW_HZ
from breathsync.dsp.stages.findings import HRV_PAIR
from breathsync.dsp.sweep.decision import KINDS, LOCKED, RESONANT, Thresholds
from breathsync.dsp.sweep.verdict import VerdictMaker
from breathsync.dsp.whole.whole_recording import WholeRecording
from validation.runs import VERDICT_ONLY, analyse, marked_records, real_person
from validation.section import on_all_cores

_SHIFT_S = 150


@cache
def whole_of(data, name):
    person = real_person(data, name)
    return WholeRecording(analyse(person.resp, person.ecg, settings=VERDICT_ONLY).view)


def with_stranger(data, name, other, shift_s):
    """Return the verdict on one person's HRV, moved in time, with another's breathing."""
    heart, lungs = whole_of(data, name), whole_of(data, other)
    series = np.resize(np.roll(heart.signal(HRV_PAIR), shift_s * SLOW_HZ), len(lungs.phase))
    return VerdictMaker(lungs.phase, SLOW_HZ, lungs.varied, lungs.wave)(series, Thresholds())[0]


def _person(data, name, names):
    others = [other for other in names if other != name]
    kinds = [Counter(with_stranger(data, name, other, shift).kind for other in others) for shift in (0, _SHIFT_S)]
    return whole_of(data, name).verdict(HRV_PAIR), *kinds


def _counts(kinds):
    return ", ".join(f"{kinds[kind]} {kind}" for kind in KINDS if kinds[kind])


def measure(data, section):
    names = [name for name in marked_records(data) if name.startswith("paced")]
    found = on_all_cores(_person, [(data, name, names) for name in names])
    section.say(
        f"""The HRV of each person in `paced`, whose truth is not known. Their ramps spend only seconds near 6 a minute,
        and most never go slower, so a resonance is placed from one side. The last two columns judge the same HRV with
        each other person's breathing. All followed the same cues, so a stranger's breathing is partly one's own. With
        the HRV moved by {_SHIFT_S} s it is not. Target: at most 5% `locked` with a stranger's breathing."""
    )
    rows = [
        [
            name.removeprefix("paced/").removesuffix(".edf"),
            f"`{own.kind}`",
            "< 0.001" if own.p_value < 0.001 else f"{own.p_value:.3f}",
            "{:.1f} ({:.1f} to {:.1f})".format(*60 * np.array([own.own_hz, *own.own_interval_hz]))
            if own.own_hz
            else "",
            "{:.1f} ({:.1f} to {:.1f})".format(own.quality, *own.quality_interval) if own.kind == RESONANT else "",
            *map(_counts, strangers),
        ]
        for name, (own, *strangers) in zip(names, found, strict=True)
    ]
    totals = [sum((one[at] for one in found), Counter()) for at in (1, 2)]
    rows.append(
        ["All", *[""] * 4, *(section.judged(_counts(one), one[LOCKED] <= 0.05 * one.total()) for one in totals)]
    )
    heading = ["Person", "Verdict", "p of the pull", "Own rate, a minute", "Q", "Strangers", "Strangers, moved"]
    section.table(heading, rows)
