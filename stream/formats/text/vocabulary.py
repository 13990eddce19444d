"""The words that exports use in their headings: for time, for units, and to state a sampling rate."""

import re
from collections.abc import Sequence

from breathsync.stream.formats.text.numbers import to_number

_SECONDS = {
    "s|secs?|seconds?|sek|seg|с|сек|秒": 1.0,
    "ms|msecs?|milli ?sec(ond)?s?|millis|мс": 1e-3,
    "[uµμ]s(ec)?|micro ?sec(ond)?s?|micros": 1e-6,
    "ns|nano ?sec(ond)?s?": 1e-9,
    "mins?|minutes?|мин": 60.0,
    "hrs|hours?": 3600.0,
}
_TIME_UNIT = "|".join(_SECONDS)
_TIME_WORD = (
    "times?|time[ _]?stamps?|date[ _/]?time|clock|(uhr)?zeit(stempel)?|tiempo|temps|tempo|tijd|tid|aika|czas|čas|idő|"
    "zaman|время|час|時間|時刻|时间|시간"
)
_TIME = re.compile(
    r"((elapsed|phone|sensor|clock|local|unix|utc|lsl|sample|rel(ative)?)[ _]?)?"
    rf"(t|{_TIME_WORD}|(?=sec|ms|milli))[ _/,]*(in )?[\[(]?(?P<unit>{_TIME_UNIT}|utc|h+:mm:ss[.,\w]*)?[\])]?"
)
_WITH_UNIT = re.compile(r".*[\[(]([^\])]{1,12})[\])]")
_UNIT = re.compile(
    rf"{_TIME_UNIT}|[mµμunkм]?(v|в|hz|s|siemens)|(milli|micro)?volts?|a\.?u\.?|n|%|-|cm|m?l(/(s|min))?|adc|mmhg|"
    r"bpm|k?pa|cmh2o|k?ohms?|°c|g|m/\(?s\^?2\)?|deg/s|no.?units?|ticks|(yyyy|hh?:).*|"
)

_NUMBER = r"(?<![\d.a-z])(?<!\d,)(?P<number>\d+([.,]\d+)?(e[-+]?\d\d?)?)(?![.,]?\d)"
_RATE_WORD = (
    r"sampl(e|ing)[ _]*(rate|freq\w*)|abtast(rate|frequenz)|muestreo|"
    r"chantillonnage|campionamento|amostragem|bemonstering\w*|próbkowania|дискретизации|サンプリング|采样|샘플링"
)
_STATED_RATES = [
    re.compile(rf"(?:{_RATE_WORD})(?P<between>(\([^)]*\)|[^\d(]){{0,20}}){_NUMBER} ?(?P<kilo>k(?=hz))?"),
    re.compile(
        rf"(\b(s_?rate|sfreq|f_?s)|^\W*(rate|frequency))(?P<between>([^\w,]|k?hz)*){_NUMBER} ?(?P<kilo>k(?=hz))?"
    ),
    re.compile(rf"{_NUMBER} ?(?P<kilo>k)?(samples?|pts|points) ?(/|per) ?s(ec(ond)?)?\b"),
]
_STATED_STEPS = [
    re.compile(rf"{_NUMBER} ?(?P<unit>{_TIME_UNIT}) ?(/|per) ?sample"),
    re.compile(rf"sampl(e|ing)[ _]*(interval|period)\D{{0,6}}{_NUMBER} ?(?P<unit>{_TIME_UNIT})\b"),
]


def seconds_in(unit: str) -> float | None:
    """Return the length of a unit of time, such as `ms`. µS is one of conductance."""
    if re.fullmatch("[uµμmn]S", unit):
        return None
    return next((size for pattern, size in _SECONDS.items() if re.fullmatch(pattern, unit.lower())), None)


def names_time(label: str) -> bool:
    return bool(_TIME.fullmatch(label.lower()))


def has_time_word(label: str) -> bool:
    return bool(re.search(rf"timestamp|(?<![^\W_])({_TIME_WORD})(?![^\W_])", label.lower()))


def unit_in(label: str) -> str:
    """Return the unit of `ECG (mV)` or `time_ms`, or nothing."""
    if found := _WITH_UNIT.fullmatch(label):
        return found[1]
    return (found["unit"] or "") if (found := _TIME.fullmatch(label.lower())) else ""


def is_unit(cell: str) -> bool:
    return cell[:1] in ("[", "(") or bool(_UNIT.fullmatch(cell.lower()))


def rate_in_row(row: Sequence[str]) -> float | None:
    """The rate is within one cell, or in a cell that follows its name. Spaces may have been taken for separators."""
    worded = [cell for cell in row if cell]
    by_cells = (stated_rate_hz(cell) for cell in worded)
    is_setting = len(worded) <= 3 or not any(" " in cell for cell in worded)
    numbered = is_setting and any(cell[0].isdigit() for cell in worded[1:])
    return next(filter(None, by_cells), None) or (stated_rate_hz(" ".join(worded)) if numbered else None)


def stated_rate_hz(line: str) -> float | None:
    """Return the rate that a heading's line states. One like 1,000 could be one or a thousand, so it does not count."""
    line = line.lower()[:300]
    for pattern in _STATED_STEPS:
        if (found := pattern.search(line)) and (step := to_number(found["number"])):
            return float(f"{1 / (step * (seconds_in(found['unit']) or 1)):.9g}")
    for pattern in _STATED_RATES:
        if (found := pattern.search(line)) and not re.fullmatch(r"[1-9]\d?[.,]\d{3}", found["number"]):
            kilo = found["kilo"] or "khz" in found.groupdict().get("between", "")
            return to_number(found["number"]) * (1000 if kilo else 1) or None
    return None
