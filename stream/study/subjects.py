"""Each recording's subject, group and condition: from the study's table, or else from the file's name."""

import csv
import io
import math
import re
import unicodedata
from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path, PurePosixPath

from breathsync.dsp.kinds import KINDS
from breathsync.stream.core.errors import InputError, first_few, plain
from breathsync.stream.core.limits import check_size
from breathsync.stream.files.decoding import check_encoding, decode
from breathsync.stream.study.design import counted_visits

USUAL_TABLES = ("subjects.csv", "subjects.tsv", "participants.tsv")
OPTIONS = (*KINDS, "reference", "rate", "flip_belt")
# A column with only such a heading more often holds the subject's own value than a channel's label.
_VITAL_SIGNS = [name for name, kind in KINDS.items() if kind.stands_by]
_COLUMNS = {
    **dict.fromkeys(("file", "filename", "recording", "path"), "file"),
    **dict.fromkeys(("subject", "subjectid", "participant", "participantid", "sub"), "subject"),
    **dict.fromkeys(("session", "sessionid", "ses"), "session"),
    **{name.replace("_", ""): name for name in ("task", "group", "condition", *OPTIONS) if name not in _VITAL_SIGNS},
    **{f"{name}channel": name for name in _VITAL_SIGNS},
    "ratehz": "rate",
    "visit": "session",
    "arm": "group",
    "practice": "practice",
}
_EMPTY = ("", "n/a", "na", "#n/a", "nan", "null", "-", "–", "—")
# A column of 1 and 0 with blanks in it comes out of pandas as 1.0 and 0.0.
_YES, _NO = ("yes", "y", "true", "1", "1.0"), ("no", "n", "false", "0", "0.0")

_OTHER = "+"
_Row = tuple[int, dict[str, str]]


@dataclass(frozen=True)
class Entry:
    """A recording's subject, group and condition."""

    name: str
    """The recording's path within the study."""
    subject: str
    group: str
    condition: str
    options: Mapping[str, str]
    coded: bool
    """False if no subject code was found. The recording then counts as a subject of its own."""
    session: str = ""
    covariates: Mapping[str, float] = field(default_factory=dict)
    """A column of words has a 0 or 1 for each word but the first."""


def _column(title: str) -> str | None:
    return _COLUMNS.get(re.sub(r"[\W_]", "", title.casefold()))


def _other_column(title: str) -> str:
    """Return the key of a column that may be a covariate. Its mark keeps it apart from the known ones."""
    return _OTHER + _folded(title).strip() if title.strip() else ""


def table_rows(path: Path, encoding: str | None = None) -> list[_Row]:
    """Try each separator, and take the row that names most columns as the heading. pandas needs both to be known."""
    try:
        check_size(path.name, "a length", path.stat().st_size)
        text = decode(path.read_bytes(), encoding)
        readers = [csv.reader(io.StringIO(text), delimiter=mark, skipinitialspace=mark != "\t") for mark in "\t;,|"]
        tables = [[(reader.line_num, [plain(cell) for cell in row]) for row in reader] for reader in readers]
    except (OSError, ValueError, csv.Error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read: {cause}. The table of subjects must be a CSV or TSV file.") from None
    headings = [
        (len({*columns} - {None}), -at, table, columns)
        for table in tables
        for at, (_, row) in enumerate(table[:30])
        if {"file", "subject"} & {*(columns := [_column(cell) for cell in row])}
    ]
    if not headings:
        raise InputError(f"{path.name} has no column `subject` or `file`. Head it: file, subject, group, condition.")
    _, before, table, columns = max(headings, key=lambda entry: entry[:2])
    if twice := next((column for column in columns if column and columns.count(column) > 1), None):
        raise InputError(f"{path.name} has two columns for `{twice}`. Rename one.")
    columns = [column or _other_column(title) for column, title in zip(columns, table[-before][1], strict=True)]
    rows = []
    for line, cells in table[1 - before :]:
        if any(cells[len(columns) :]) and not cells[0].startswith("#"):
            raise InputError(f"{path.name}, line {line}: it has more cells than the heading. Put such text in quotes.")
        row = {key: cell for key, cell in zip(columns, cells, strict=False) if key and cell.lower() not in _EMPTY}
        if any(key[0] != _OTHER for key in row) and cells != table[-before][1] and not cells[0].startswith("#"):
            if not row.keys() & {"file", "subject"}:
                raise InputError(f"{path.name}, line {line}: it names no file and no subject. Fill one in.")
            rows.append((line, _checked(row, f"{path.name}, line {line}")))
    return rows


def _checked(row: dict[str, str], place: str) -> dict[str, str]:
    """Return the row with its rate and flip_belt in one spelling."""
    if "rate" in row:
        text = re.sub(r"(?i)\s*hz$", "", row["rate"]).replace(",", ".")
        # Three digits after the mark are refused: 1,000 is a thousand to some, and one to others.
        if not (re.fullmatch(r"\d+(\.(\d{0,2}|\d{4,}))?|\d\.\d+[eE][-+]?\d\d?", text) and 0 < float(text) < math.inf):
            raise InputError(f'{place}: the rate "{row["rate"]}" is not clear. Write it as in 1000 or 62.5.')
        row["rate"] = repr(float(text))
    if "flip_belt" in row:
        if row["flip_belt"].casefold() not in _YES + _NO:
            cure = "Write yes if the belt's signal falls on inhaling, no if it rises, or nothing for the default."
            raise InputError(f'{place}: flip_belt is "{row["flip_belt"]}", which is neither yes nor no. {cure}')
        row["flip_belt"] = "yes" if row["flip_belt"].casefold() in _YES else "no"
    return row


@cache
def _folded(text: str) -> str:
    """Ignore letter case, and how an accent is stored: macOS keeps it apart from its letter."""
    return unicodedata.normalize("NFKC", text).casefold()


@cache
def code_key(code: str) -> str:
    """Make sub-01, 01 and 1 equal, since people drop the prefix and spreadsheets drop the zeros."""
    code = re.sub(r"^(sub|ses|task)-", "", _folded(code))
    return re.sub(r"^0+(?=\d+$)", "", code)


@cache
def _entity(name: str, entity: str) -> str:
    """Return the code after `entity-` in a path. Unlike a BIDS code, it may hold - and _."""
    found = re.findall(rf"(?:^|[/_]){entity}-([^/.]+?)(?=_[a-z]+-|_(?:physio|eeg)\.|[/.]|$)", name)
    return found[-1] if found else ""


def _session(name: str) -> str:
    """Words after a session's number, as in ses-2_rest, are no part of it."""
    return re.sub(r"(?<=\d)_\D.*", "", _entity(name, "ses"))


@cache
def _stem(name: str) -> str:
    return re.sub(r"\.\w+(\.gz)?$", "", name)


def _is_file(given: str, name: str) -> bool:
    given = _folded(given).replace("\\", "/").removeprefix("./")
    names = _folded(name), _folded(_stem(name))
    return any(f"/{name}".endswith(f"/{given}") or given.endswith(f"/{name}") for name in names)


def _matches(row: Mapping[str, str], name: str, subject: str) -> bool:
    if "file" in row:
        return _is_file(row["file"], name)
    codes = [subject] if subject else [PurePosixPath(_stem(name)).name, *PurePosixPath(name).parts[:-1]]
    entities = {"session": "ses", "task": "task"}
    narrowed = all(
        code_key(row[key]) == code_key(_entity(name, entity)) for key, entity in entities.items() if key in row
    )
    return narrowed and code_key(row["subject"]) in map(code_key, codes)


def _from_table(name: str, rows: Sequence[_Row], used: set[int], table: str, wanted: Sequence[str]) -> dict[str, str]:
    """Return what the table says of a recording. Rows that name its file come first, as they may give its subject."""
    known: dict[str, str] = {}
    for by_file in (True, False):
        subject = known.get("subject") or _entity(name, "sub")
        for line, row in rows:
            if ("file" in row) == by_file and _matches(row, name, subject):
                used.add(line)
                for key in ("subject", "group", "condition", "session", *OPTIONS, *wanted):
                    if key in row and code_key(known.setdefault(key, row[key])) != code_key(row[key]):
                        what = f"the {key.lstrip(_OTHER)} of {name}"
                        problem = f'{what} is "{row[key]}" here, but "{known[key]}" in another row'
                        raise InputError(f"{table}, line {line}: {problem}. Give each file's path in a column `file`.")
    return known


def _as_numbers(title: str, cells: Mapping[str, str]) -> dict[str, dict[str, float]]:
    """Take a covariate's cell for each recording, and return the numbers that stand for it."""
    if lacking := [name for name, cell in cells.items() if not cell]:
        raise InputError(f"There is no {title} for {first_few(lacking, 5)}. Fill it in, or take it off --covariates.")
    words = sorted({cell for cell in cells.values() if not re.fullmatch(r"[-+]?\d+([.,]\d+)?", cell)})
    if not words:
        return {name: {title: float(cell.replace(",", "."))} for name, cell in cells.items()}
    if len(words) < len({*cells.values()}):
        raise InputError(f'The column {title} has numbers, and also "{words[0]}". Write a plain number there.')
    levels = sorted({*map(_folded, words)})[1:]
    return {name: {f"{title} {word}": float(word == _folded(cell)) for word in levels} for name, cell in cells.items()}


def _table_notes(title: str, rows: Sequence[_Row], used: set[int], wanted: Sequence[str]) -> Iterator[str]:
    if idle := [f'"{row.get("file") or row["subject"]}" (line {line})' for line, row in rows if line not in used]:
        yield f"{title} has rows that match no recording: {first_few(idle, 10)}."
    if unused := [key[1:] for key in _other_columns(rows) if key not in wanted]:
        yield f"These columns of {title} are not used: {first_few(unused, 10)}. To allow for one, give --covariates."


def _other_columns(rows: Sequence[_Row]) -> list[str]:
    return [*dict.fromkeys(key for _, row in rows for key in row if key[0] == _OTHER)]


def identify(
    names: Sequence[str], table: Path | None, encoding: str | None = None, covariates: Sequence[str] = ()
) -> tuple[list[Entry], list[str]]:
    """Return each recording's entry, and what the user should know of the table."""
    check_encoding(encoding)
    rows, title, used = table_rows(table, encoding) if table else [], table.name if table else "", set[int]()
    spellings: dict[tuple[str, str], str] = {}
    groups: dict[str, str] = {}
    wanted, found = [*map(_other_column, covariates)], []
    if absent := [key[1:] for key in wanted if key not in _other_columns(rows)]:
        others = ", ".join(key[1:] for key in _other_columns(rows))
        cure = f"Choose from {others}." if others else "Add that column to the table of subjects."
        raise InputError(f'--covariates names "{absent[0]}", which is no further column of the subjects. {cure}')
    told = {name: _from_table(name, rows, used, title, wanted) for name in names}
    for name, known in told.items():
        code = known.get("subject", "").removeprefix("sub-") or _entity(name, "sub")
        task = known.get("condition") or _entity(name, "task")
        given = {"subject": code or _stem(name), "group": known.get("group", ""), "condition": task}
        given["session"] = known.get("session", "").removeprefix("ses-") or _session(name)
        subject, group, condition, session = (
            spellings.setdefault((key, code_key(text)), text) for key, text in given.items()
        )
        if group and groups.setdefault(subject, group) != group:
            cure = "A subject has one group; for what changes within a subject, use the column `condition`."
            raise InputError(f'{title}: "{subject}" is in the groups "{groups[subject]}" and "{group}". {cure}')
        options = {key: known[key] for key in OPTIONS if key in known}
        found.append(Entry(name, subject, group, condition, options, coded=bool(code), session=session))
    if rows and not used:
        raise InputError(f"No row of {title} matches a recording, such as {names[0]}. Name them in a column `file`.")
    counted_visits((entry.subject, entry.session) for entry in found)  # Unclear dates are refused before the work.
    numbers = [_as_numbers(key[1:], {name: known.get(key, "") for name, known in told.items()}) for key in wanted]
    entries = [
        replace(entry, group=groups.get(entry.subject, ""), covariates=ChainMap(*(own[entry.name] for own in numbers)))
        for entry in found
    ]
    return entries, [*_table_notes(title, rows, used, wanted)]
