"""A study's figures of subjects: one for each strong contrast or effect."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from breathsync.dashboard.figures.course_plot import COLOURS, course_plot
from breathsync.dashboard.figures.plots import Plot
from breathsync.dashboard.report.rendering import Section, Table
from breathsync.dashboard.words import model_text
from breathsync.dashboard.words.measure_text import TOPICS, Row, Rows, measure_name, row_title, unit_of
from breathsync.dashboard.words.number_text import p_text
from breathsync.dashboard.words.study_text import MOST_CONTRASTS, Contrast, difference
from breathsync.stream.study.design import in_order, session_numbers
from breathsync.stream.study.models import CONTEXT, EXPLORATORY, PRIMARY

_MOST_PLOTTED, _MOST_LISTED = 4, 10


def _label(row: Row) -> str:
    return ", ".join(filter(None, (measure_name(row), unit_of(row))))


def _contrast_plot(row: Row) -> Plot:
    subjects: defaultdict[str, dict[str, float]] = defaultdict(dict)
    names = {side: f"{row[side]} ({row[f'{side}_subjects']})" for side in ("first", "second")}
    for side, name in names.items():
        for subject, value in row[f"{side}_values"].items():
            subjects[subject][name] = value
    places = {name: float(at) for at, name in enumerate(names.values())}
    return course_plot({"": subjects}, places, ("", _label(row)), row_title(row))


def contrast_sections(contrasts: Sequence[Contrast]) -> list[Section]:
    """Return those with a finding first."""
    shown = [
        (contrast, topic)
        for topic in TOPICS
        for contrast in contrasts
        if contrast.tested(topic) and (contrast.has_finding or len(contrasts) <= MOST_CONTRASTS)
    ]
    sections = []
    for contrast, topic in sorted(shown, key=lambda pair: not pair[0].differing(pair[1])):
        rows = contrast.tested(topic)[:_MOST_LISTED]
        table = [
            ["Measure", "Difference (95%)", "Corrected p"],
            *([row_title(row), difference(row), p_text(row["p_corrected"])] for row in rows),
        ]
        title, text = f"{TOPICS[topic]}: {contrast.title}", "These are the strongest. comparisons.csv has all."
        sections.append(Section(title, [text], [*map(_contrast_plot, rows[:_MOST_PLOTTED])], [table]))
    return sections


def _effect_plot(row: Row, groups: Sequence[str]) -> Plot:
    """Along it goes what the effect changes with: the sessions, the conditions, or else the groups."""
    conditions = {row["condition"], row["other_condition"] or row["condition"]}
    values = {cell: value for cell, value in row["outcome"].values.items() if cell.condition in conditions}
    along = "condition" if row["other_condition"] else "session" if any(cell.session for cell in values) else "group"
    pooled: defaultdict[tuple[str, str, str], list[float]] = defaultdict(list)
    for cell, value in values.items():
        pooled[cell.group, cell.subject, getattr(cell, along)].append(value)
    courses: dict[str, dict[str, dict[str, float]]] = {group: {} for group in groups}
    for (group, subject, place), own in pooled.items():
        courses[group].setdefault(subject, {})[place] = sum(own) / len(own)
    names = in_order(key[2] for key in pooled)
    numbers = session_numbers(names) if along == "session" else {}
    return course_plot(
        courses,
        {name: numbers.get(name, float(at)) for at, name in enumerate(names)},
        (along, ", ".join(filter(None, (_label(row), "" if row["other_condition"] else row["condition"])))),
        row_title(row),
        log_scale=row["outcome"].on_log_scale,
    )


def _effect_table(rows: Rows) -> Table:
    cells = (
        [row_title(row), model_text.what_is_compared(row), model_text.size(row), p_text(row["p_corrected"])]
        for row in rows[:_MOST_LISTED]
    )
    return [["Measure", "Effect", "Size", "Corrected p"], *cells]


def model_sections(rows: Rows) -> Iterator[Section]:
    groups = in_order(cell.group for row in rows for cell in row["outcome"].values)
    key = [(colour, f"━ {group}") for colour, group in zip(COLOURS, groups, strict=False) if group]
    topics = dict.fromkeys(row["topic"] for row in model_text.tested(rows, EXPLORATORY))
    parts = [
        ("The primary outcome", model_text.tested(rows, PRIMARY)),
        *((f"{TOPICS[topic]}, exploratory", model_text.tested(rows, EXPLORATORY, topic)) for topic in topics),
    ]
    for title, own in parts:
        if own:
            figures = [_effect_plot(row, groups) for row in own[:_MOST_PLOTTED]]
            yield Section(title, ["These are the strongest. models.csv has all."], figures, [_effect_table(own)], key)
    if context := model_text.tested(rows, CONTEXT):
        text = (
            "These describe the study, and answer no question of it: a change within one group may be shared by all. "
            "They are the strongest, and models.csv has all."
        )
        yield Section("Within each group, covariates, and breathing", [text], [], [_effect_table(context)])
