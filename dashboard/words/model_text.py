"""What a study's mixed models have found, in words."""

from collections.abc import Iterator

from breathsync.dashboard.words.finding import ALPHA, Finding
from breathsync.dashboard.words.measure_text import (
    MOST_NAMED,
    RATE_CAVEATS,
    TEST_ONE,
    TOPICS,
    Row,
    Rows,
    figure,
    hints,
    row_title,
    unit_of,
)
from breathsync.dashboard.words.number_text import counted, p_text
from breathsync.stream.study.design import step_of
from breathsync.stream.study.models import CONTEXT, EXPLORATORY, PERCENT, PRIMARY
from breathsync.stream.study.outcomes import RATE

_FEWEST_TO_TELL = 6  # With fewer, flipping their signs cannot give a p of 0.05.
_FACTORS = "group", "condition", "session"
_PLACE = (*_FACTORS, *(f"other_{factor}" for factor in _FACTORS), "term")


def tested(rows: Rows, role: str, topic: str = "") -> Rows:
    """Return what is shown of the study's own question, and then the rest. The strongest come first."""
    own = (row for row in rows if row["role"] == role and not row["reason"] and topic in ("", row["topic"]))
    return sorted(own, key=lambda row: (not (row["is_question"] and found([row])), row["p_corrected"], row["p_value"]))


def found(rows: Rows) -> Rows:
    return [row for row in rows if row["p_corrected"] <= ALPHA]


def size(row: Row) -> str:
    """Such as +8.1% a session (95%: +5.9 to +10.3)."""
    unit = "%" if row["scale"] == PERCENT else f" {unit_of(row).replace('%', 'points')}".rstrip()
    low, high = (figure(row[end], "+") for end in ("low", "high"))
    step = f" {step_of({cell.session for cell in row['outcome'].values})}" if row["slope"] else ""
    return f"{figure(row['estimate'], '+')}{unit}{step} (95%: {low} to {high})"


def what_is_compared(row: Row) -> str:
    """Such as: the change over sessions, in trained against control, in rest."""
    if not any(row[factor] for factor in _FACTORS) and not row["slope"]:
        return f"for each unit of {row['term']}"
    group, condition, session = (" against ".join(filter(None, (row[key], row[f"other_{key}"]))) for key in _FACTORS)
    parts = [
        "the change over sessions" if row["slope"] else f"session {session}" if row["other_session"] else "",
        condition if row["other_condition"] else "",
        group and f"in {group}",
        "" if row["other_condition"] else condition and f"during {condition}",
        "" if row["other_session"] else session and f"at session {session}",
    ]
    return ", ".join(filter(None, parts))


def _effect(row: Row) -> str:
    return f"{row_title(row)}, {what_is_compared(row)}: {size(row)}"


def _each_group(row: Row, rows: Rows) -> str:
    """Say how each group changes by itself, where the effect is the difference between the two."""
    same = ("pair", "measure", "condition", "other_condition", "session", "other_session", "slope")
    own = [
        f"{other['group']}: {size(other)}"
        for other in tested(rows, CONTEXT)
        if row["other_group"]
        and other["group"] in (row["group"], row["other_group"])
        and all(other[key] == row[key] for key in same)
    ]
    return f" Within {'; within '.join(own)}." if own else ""


def _rate_caveat(row: Row, rows: Rows) -> str:
    rates = [rate for rate in rows if rate["measure"] == RATE and all(rate[key] == row[key] for key in _PLACE)]
    if not rates or rates[0]["subjects"] < row["subjects"] / 2:
        return " The breathing rates are not known, and a change of rate alone can do that."
    rate = rates[0]
    differs = not rate["reason"] and hints(rates) and abs(rate["estimate"]) > (2 if rate["slope"] else 10)
    return f" The breathing rate differs too, by {size(rate)}. {RATE_CAVEATS[row['topic']]}" if differs else ""


def _primary_headline(row: Row, rows: Rows) -> Finding:
    is_found, p_value = bool(found([row])), p_text(row["p_corrected"])
    if is_found:
        verdict = f"This is the primary outcome, and the effect is shown (p = {p_value})."
    elif hints([row]):
        verdict = f"This is the primary outcome. Its interval excludes zero, but the stricter test gives p = {p_value}."
    else:
        verdict = f"This is the primary outcome. No effect is shown (p = {p_value}): any in the interval is possible."
    caveat = _rate_caveat(row, rows) if is_found else ""
    return Finding(f"{_effect(row)}.", verdict + _each_group(row, rows) + caveat, positive=is_found)


def _topic_headline(topic: str, rows: Rows, *, has_primary: bool) -> Finding:
    own, title = tested(rows, EXPLORATORY, topic), f"{TOPICS[topic]}, exploratory"
    if shown := found(own):
        row = shown[0]
        others = f" In all, {len(shown)} of {len(own)} tests show an effect." if shown[1:] else ""
        grounds = f"Corrected p = {p_text(row['p_corrected'])}.{_each_group(row, rows)}{others}"
        return Finding(f"{title}. {_effect(row)}.", grounds + _rate_caveat(row, rows), positive=not has_primary)
    if hinted := hints(own):
        cure = "" if has_primary else f" {TEST_ONE}"
        return Finding(
            f"{title}: no effect is certain among {counted(len(own), 'test')}.",
            f"The interval excludes zero in {len(hinted)}, but chance can do that among so many. The strongest is "
            f"{_effect(hinted[0])}.{cure}",
        )
    return Finding(f"{title}: no effect is shown in {counted(len(own), 'test')}.", "That does not show there is none.")


def model_headlines(rows: Rows) -> Iterator[Finding]:
    """Yield the primary outcome's effects, and then one line for each topic, with the strongest first."""
    named = [row for row in rows if row["role"] == PRIMARY]
    yield from (_primary_headline(row, rows) for row in tested(rows, PRIMARY)[:MOST_NAMED])
    if named and not tested(rows, PRIMARY):
        yield Finding(f"{row_title(named[0])}, the primary outcome, cannot be tested.", named[0]["reason"])
    topics = dict.fromkeys(row["topic"] for row in tested(rows, EXPLORATORY))
    yield from (_topic_headline(topic, rows, has_primary=bool(named)) for topic in topics)
    if asked := [row for row in rows if row["role"] != CONTEXT]:
        if not (named or topics):
            yield Finding("No effect can be tested.", max(asked, key=lambda row: row["subjects"])["reason"])
        elif len({cell.subject for row in asked for cell in row["outcome"].values}) < _FEWEST_TO_TELL:
            grounds = f"With fewer than {_FEWEST_TO_TELL} subjects, no effect can reach p = {ALPHA}, however large."
            yield Finding("This study is too small to tell.", grounds)
