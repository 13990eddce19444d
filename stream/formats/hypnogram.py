"""Sleep stages from a recording's hypnogram channel, or from a file of their own."""

import csv
import itertools
import re
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from breathsync.dsp.apnoea.sleep_stages import HYPNOGRAM, HYPNOGRAM_LABEL, REM, stage_of, stage_spells
from breathsync.dsp.stages.findings import Marker
from breathsync.stream.core.errors import InputError, setting
from breathsync.stream.core.events import plain
from breathsync.stream.core.wording import Harm, Wording
from breathsync.stream.files.decoding import read_lines
from breathsync.stream.files.folder import is_result
from breathsync.stream.formats.edf import Note, read_edf_notes
from breathsync.stream.recording.recording import Recording, TrackRecording, explained
from breathsync.stream.recording.tracks import marker_track
from breathsync.stream.recording.with_events import WithEvents

EPOCH_S = 30

HYPNOGRAM_FILE = re.compile(r"(.+?)[-_. ]+(hypno(gram)?|(sleep[-_ ]?)?stages)\.(edf|txt|csv|tsv)", re.IGNORECASE)
_STAGE_COLUMN, _TIME_COLUMNS = "stage|hypno|description|annotation|label|scor", ("onset|start|time|sec", "epoch")
_SLACK_S = 600


def _beside(path: Path) -> Path | None:
    """In Sleep-EDF, the last letter before `-PSG` is another in the hypnogram's name."""
    stem = path.stem.casefold()
    names = f"{re.escape(stem)}|{re.escape(stem.removesuffix('-psg'))}"
    names += f"|{stem[:7]}[a-z]" if re.fullmatch(r"s[ct]\d{4}[a-z]0-psg", stem) else ""
    others = sorted(own for own in path.parent.glob("*") if HYPNOGRAM_FILE.fullmatch(own.name) and not is_result(own))
    return next(
        (other for other in others if re.fullmatch(names, HYPNOGRAM_FILE.sub(r"\1", other.name).casefold())), None
    )


def _of_channel(recording: Recording) -> list[Note]:
    for track in recording.tracks if isinstance(recording, TrackRecording) else ():
        for column, channel in enumerate(track.header.channels):
            if HYPNOGRAM_LABEL.fullmatch(channel.label) and track.header.rate_hz:
                notes: list[Note] = []
                for times_s, values in track.blocks():
                    codes = np.nan_to_num(values[:, column].astype(float), nan=9).round()
                    changes = np.flatnonzero(np.diff(codes, prepend=np.inf))
                    notes += [(float(times_s[at]), 0, f"{codes[at]:z.0f}") for at in changes]
                return notes
    return []


def _column(heading: Sequence[str], words: str) -> int | None:
    return next((at for at, name in enumerate(heading) if re.search(words, name, re.IGNORECASE)), None)


def _numbers(path: Path, rows: dict[int, list[str]], column: int) -> list[float]:
    for number, cells in rows.items():
        if not re.fullmatch(r"\+?\d+([.,]\d*)?([eE][-+]?\d\d?)?", cell := "".join(cells[column : column + 1])):
            cure = "Give seconds from the recording's start, or only a stage for each 30 s."
            raise InputError(f'{path.name}, line {number}: "{plain(cell)[:40]}" is not a number of seconds. {cure}')
    return [float(cells[column].replace(",", ".")) for cells in rows.values()]


def _counts_epochs(title: str, starts: np.ndarray) -> bool:
    """The column's title decides. If it does not tell, numbers that mostly rise by one are epochs."""
    says_epochs, says_seconds = (bool(re.search(words, title, re.IGNORECASE)) for words in _TIME_COLUMNS[::-1])
    return says_epochs if says_epochs != says_seconds else len(starts) < 2 or bool(np.median(np.diff(starts)) == 1)


def _of_text(path: Path, encoding: str | None) -> list[Note]:
    """Each line is an epoch, unless a column gives its number or its onset."""
    lines = {number: line for number, line in read_lines(path, encoding) if line.strip(' \t,;"')}
    last = next(reversed(lines.values()), "")
    parting = next((mark for mark in "\t;,|" if mark in last), "\t" if stage_of(last) else " ")
    cells = (next(csv.reader([line.strip(" ")], delimiter=parting, skipinitialspace=True)) for line in lines.values())
    split = {number: [cell.strip(" \xa0'") for cell in own] for number, own in zip(lines, cells, strict=True)}
    rows = dict(itertools.dropwhile(lambda row: not any(map(stage_of, row[1])), split.items()))
    if not rows:
        raise InputError(f"{path.name} names no sleep stage. Give one a line, such as W, N1, N2, N3 or R.")
    columns = list(itertools.zip_longest(*rows.values(), fillvalue=""))
    above = [own for number, own in split.items() if number not in rows and len(own) == len(columns)]
    heading = next((own for own in reversed(above) if _column(own, _STAGE_COLUMN) is not None), [])
    likeliest = max(range(len(columns)), key=lambda at: (sum(map(bool, map(stage_of, columns[at]))), at))
    stages = likeliest if (named := _column(heading, _STAGE_COLUMN)) is None else named
    for number, text in zip(rows, columns[stages], strict=True):
        if text and not stage_of(text):
            raise InputError(
                f'{path.name}, line {number}: "{plain(text)[:40]}" is no sleep stage. Write W, N1, N2, N3, R or ?.'
            )
    guesses = [_column(heading, words) for words in _TIME_COLUMNS] if heading else [0]
    times = next((at for at in guesses if at is not None and at != stages and any(columns[at])), None)
    starts = np.arange(len(rows)) if times is None else np.array(_numbers(path, rows, times))
    if len(back := np.flatnonzero(np.diff(starts) <= 0)):
        raise InputError(f"{path.name}, line {[*rows][back[0] + 1]}: it is no later than the last. Sort the lines.")
    if not _counts_epochs(heading[times] if heading and times is not None else "", starts):
        lengths = _column(heading, "duration|length")
        lengths_s = [*np.diff(starts), EPOCH_S] if lengths is None else _numbers(path, rows, lengths)
        return list(zip(starts.tolist(), lengths_s, columns[stages], strict=True))
    starts_s = EPOCH_S * (starts - min(starts[0], 1))  # Epochs are numbered from 0 or from 1.
    return list(zip(starts_s.tolist(), [*np.diff(starts_s).tolist(), EPOCH_S], columns[stages], strict=True))


def _of_file(path: Path, recording: Recording, encoding: str | None) -> list[Note]:
    with explained(path.name, HYPNOGRAM):
        if path.suffix.lower() != ".edf":
            return _of_text(path, encoding)
        notes, began = read_edf_notes(path, encoding)
    late_s = 0.0
    if began and (first := recording.settings.began):
        late_s = (datetime.fromisoformat(began) - datetime.fromisoformat(first).replace(tzinfo=None)).total_seconds()
    return [(start_s + late_s, length_s, text) for start_s, length_s, text in notes if stage_of(text)]


def _with_notes(recording: Recording, notes: list[Note], name: str) -> Recording:
    markers = [Marker(start_s, HYPNOGRAM, text, length_s) for start_s, length_s, text in notes]
    spells = [spell for spell in stage_spells(markers, recording.duration_s) if spell.end_s > 0]
    if not spells:
        raise InputError(f"{name} has no sleep stage within {recording.name}. Check that it is the right one.")
    notices: list[str] = [Wording("The sleep stages are from {}.", name, harm=Harm.NONE)]
    if any(re.fullmatch(r"4(\.0*)?", text) for *_, text in notes) and all(spell.stage != REM for spell in spells):
        notices.append(f"{name} has stage 4 and no REM. 4 is taken as N3; if it means REM, write R or 5.")
    end_s = max(start_s + length_s if length_s else recording.duration_s for start_s, length_s, _ in notes)
    if abs(end_s - recording.duration_s) > _SLACK_S:
        notices.append(f"{name} lasts {end_s / 60:.0f} minutes, and the recording {recording.duration_s / 60:.0f}.")
    rows = [(max(start_s, 0), stage, until_s - max(start_s, 0)) for start_s, until_s, stage in spells]
    return WithEvents(recording, marker_track(HYPNOGRAM, rows), notices)


def with_hypnogram(recording: Recording, given: str | Path | None, encoding: str | None = None) -> Recording:
    """Add as markers the stages of the given file; or else of one beside the recording, or of its own channel."""
    if given == "none":
        return recording
    if given:
        return _with_notes(recording, _of_file(Path(given), recording, encoding), Path(given).name)
    if recording.path and (path := _beside(recording.path)):
        try:
            return _with_notes(recording, _of_file(path, recording, encoding), path.name)
        except InputError as error:
            raise InputError(f"{error} Or go without it: {setting('hypnogram', 'none')}.") from None
    notes = _of_channel(recording)
    has_stages = stage_spells([Marker(start_s, HYPNOGRAM, text) for start_s, _, text in notes])
    return _with_notes(recording, notes, "the hypnogram channel") if has_stages else recording
