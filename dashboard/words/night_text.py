"""A night's summary in words, for a report, a terminal and a bed's page alike."""

from collections import Counter
from collections.abc import Callable

from breathsync.dashboard.words.finding import Finding, capitalised
from breathsync.dashboard.words.number_text import counted
from breathsync.dsp.apnoea.night_summary import LEAST_MONITORED_S, NightSummary
from breathsync.dsp.stages.breathing_event import ABSENT, MIXED, PRESENT

NO_DIAGNOSIS = "This is research, and no diagnosis."

TimeText = Callable[[float], str]
"""Writes a moment as its reader knows it, such as by the time of day."""

_EFFORTS = {PRESENT: "; the belts kept moving", ABSENT: "; the belts were still", MIXED: "; the belts moved in part"}
_ALERT_WORDS = {"spo2": "oxygen", "resp": "breathing", "ecg": "ECG", "eeg": "EEG"}


def length_text(seconds: float) -> str:
    """Unlike "7:30", this cannot be taken for a time of day."""
    minutes, second = divmod(round(seconds), 60)
    if minutes >= 60:
        return "{} h {} min".format(*divmod(round(seconds / 60), 60)).removesuffix(" 0 min")
    return f"{minutes} min {second} s".removesuffix(" 0 s") if minutes >= 2 else f"{round(seconds)} s"


def alerts_text(counts: Counter[str]) -> str:
    """Take how many there were of each kind."""
    names = {kind: " ".join(_ALERT_WORDS.get(word, word) for word in kind.split("_")) for kind in counts}
    listed = ", ".join(f"{names[kind]} ({count})" for kind, count in counts.most_common())
    return f"{counts.total()}: {listed}" if counts else "None"


def _counts(night: NightSummary) -> str:
    by_noun = {"apnoea": night.apnoeas, "hypopnoea": night.hypopnoeas}
    return " and ".join(counted(count, noun) for noun, count in by_noun.items() if count is not None)


def _events(night: NightSummary) -> str:
    if night.apnoeas is None:
        return "Unknown: no breathing could be judged"
    if night.events_per_hour is None:
        return f"Unknown in under {length_text(LEAST_MONITORED_S)}: {_counts(night)}"
    return f"{night.events_per_hour:.1f}: {_counts(night)}"


def _pause(night: NightSummary, at: TimeText) -> str:
    if pause := night.longest_pause:
        return f"{length_text(pause.end_s - pause.start_s)}, at {at(pause.start_s)}{_EFFORTS.get(pause.effort, '')}"
    return "Unknown" if night.apnoeas is None else "No apnoea was found"


def _oxygen(night: NightSummary, at: TimeText) -> str:
    if night.lowest_at_s is None:
        return "Unknown: no oximeter gave a reading"
    falls = counted(night.desaturations or 0, "desaturation")
    return f"{night.lowest_percent:.0f}%, at {at(night.lowest_at_s)}; {falls}"


def _while_asleep(asleep: NightSummary | None) -> list[tuple[str, str]]:
    if not asleep or asleep.events_per_hour is None:
        return []
    return [("While asleep", f"{asleep.events_per_hour:.1f} events an hour, in {length_text(asleep.monitored_s)}")]


def night_facts(night: NightSummary, at: TimeText, asleep: NightSummary | None = None) -> list[tuple[str, str]]:
    """Return each line's name and text."""
    lost = f"{length_text(night.lost_s)} lost" if round(night.lost_s) else "none lost"
    return [
        ("Monitored", f"{length_text(night.monitored_s)}; {lost}"),
        ("Events an hour", _events(night)),
        *_while_asleep(asleep),
        ("Longest pause", _pause(night, at)),
        ("Lowest oxygen", _oxygen(night, at)),
        ("Alerts", alerts_text(night.alerts)),
        *([("Not shown", night.cannot_show)] if night.cannot_show else []),
    ]


def night_finding(night: NightSummary) -> Finding | None:
    """Return the headline, or None if neither breathing nor oxygen could be judged."""
    parts = []
    if night.apnoeas is not None:
        rate = f", {night.events_per_hour:.1f} an hour" if night.events_per_hour else ""
        parts.append(_counts(night) + rate if night.apnoeas or night.hypopnoeas else "no apnoea was found")
    if night.lowest_percent is not None:
        parts.append(f"oxygen {'fell to' if night.desaturations else 'was at least'} {night.lowest_percent:.0f}%")
    pause = night.longest_pause
    longest = f"The longest pause lasted {length_text(pause.end_s - pause.start_s)}." if pause else ""
    text = " ".join(filter(None, (longest, night.cannot_show, NO_DIAGNOSIS)))
    return Finding(f"{capitalised('; '.join(parts))}.", text) if parts else None
