"""The folder that a session writes into. Earlier results are never lost."""

import json
import logging
import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from breathsync.dsp.kinds import KINDS
from breathsync.dsp.paced.hrv_names import HRV
from breathsync.stream.core.errors import InputError, naming_flags, plain, setting
from breathsync.stream.core.wording import Wording
from breathsync.stream.files.writing import unfinished, write_result

SESSIONS = Path("sessions")
REHEARSALS = "rehearsals"
SUMMARY = "summary.json"
_TALLY = "cues followed missed extra lag_s rate_error_per_min"
_OF_A_NIGHT = (
    "monitored_s lost_s apnoeas hypopnoeas desaturations events_per_hour longest_apnoea_s lowest_spo2_percent alerts "
    "heart_rate_bpm breathing_per_min median_gamma"
)
_COLUMNS = {
    "beats": "time_s interval_ms dropped edited",
    "breaths": "time_s",
    # The fields of any other measure follow these.
    "windows": "time_s pair cycles breaths gamma p_value delta_mcr direction reason p_corrected chance_level null "
    "band_low_hz band_high_hz gamma_by_ratio mcr_resp_given_other mcr_other_given_resp mcr_p_value mcr_time_s "
    "mcr_reason note phase_direction phase_reason followed_share breathing_source clean_share evidence_s "
    "evidence_gamma mcr_direction direction_reason gain_from_resp gain_to_resp gain_p_value",
    "epochs": "pair start_s end_s cycles breaths p_corrected null",
    "quality": "channel start_s end_s reason",
    "events": "start_s end_s kind effort lowest_percent fall_percent",
    "hours": f"start_s end_s time_of_day {_OF_A_NIGHT}",
    "sleep_stages": f"stage spells duration_s {_OF_A_NIGHT}",
    "verdicts": "pair kind own_hz range_low_hz range_high_hz range_low_min_hz range_low_max_hz range_high_min_hz "
    "range_high_max_hz p_value mixing mixing_ratio power_ratio harmonic_following longest_epoch_s coherence "
    "coherence_p_corrected evidence own_min_hz own_max_hz quality quality_min quality_max for_pull for_sustained",
    "blocks": "pair start_s end_s breathing_hz cycles breaths share reason",
    "markers": "time_s source text duration_s breathing_phase_deg cardiac_phase_deg",
    "marker_tests": "kind phase value events phase_deg size p_value p_corrected reason",
    "marker_values": "time_s kind name number breathing_phase_deg cardiac_phase_deg",
    "alerts": "time_s state kind signal group priority text",
    "following": "time_s cued_per_min answer onsets lag_s rate_error_per_min",
    "lapses": f"start_s end_s {_TALLY}",
    "swings": "time_s breathing_per_min swing_bpm phase_lag_deg depth steady",
    "protocol": f"attempt block name kind start_s end_s duration_s cued_per_min breathing_per_min {_TALLY} intervals "
    "heart_rate_bpm sdnn_ms rmssd_ms lf_ms2 hf_ms2 swing_bpm phase_lag_deg reason beat_source inhale_s exhale_s depth "
    "rsa_ms {of_kinds} inhale_hold_s exhale_hold_s " + " ".join(HRV),
    "protocol_pairs": (
        "attempt block name pair windows median_gamma significant_share median_delta_mcr direction reason "
        "gamma cycles breaths p_value p_corrected null clean_share gamma_reason"
    ),
    "breath_cycles": "time_s exhale_onset_s inhale_s exhale_s depth rsa_ms inhale_hold_s exhale_hold_s",
    "heart_cycle": "attempt block name part share heart_rate_bpm error_bpm breaths",
    "modulation": "attempt block name pair band electrode amplitude depth phase_deg modulation_index gamma p_value "
    "p_corrected null clean_share caution reason",
}
REPORT, FIGURES = "report.html", "figures"
PAIR_RESULTS, SPELLS = "pair.json", "spells.csv"


def table_columns() -> dict[str, list[str]]:
    """Return each table's columns, with the tables and the columns that the kinds of signal add."""
    measures = [kind.by_block for kind in KINDS.values() if kind.by_block]
    added = " ".join(column for own in measures for column in (*own.columns, own.reason_column))
    shared = {name: [*dict.fromkeys(columns.format(of_kinds=added).split())] for name, columns in _COLUMNS.items()}
    return shared | {name: [*kind.table] for name, kind in KINDS.items() if kind.table}


def table_files() -> list[str]:
    return [f"{name}.csv" for name in table_columns()]


def _result_files() -> tuple[str, ...]:
    return SUMMARY, *table_files(), REPORT, PAIR_RESULTS, SPELLS


def is_result(path: Path) -> bool:
    """Say whether it has a result's name, and lies among results."""
    among_results = any(path.with_name(name).exists() for name in ("windows.csv", PAIR_RESULTS))
    return among_results and path.name in _result_files()


def moment() -> str:
    return f"{datetime.now():%Y-%m-%d_%H%M%S}"


def _made_from(folder: Path) -> str | None:
    """The summary gets its name last, so a run that was killed just before may have left it unfinished."""
    for path in (folder / SUMMARY, unfinished(folder / SUMMARY)):
        with suppress(OSError, ValueError, LookupError, TypeError):
            return json.loads(path.read_text(encoding="utf-8"))["recording"]
    return None


def check_folder(out: Path) -> None:
    if blocking := next((path for path in (out, *out.parents) if path.is_file()), None):
        raise InputError(f"{blocking} is a file, but {setting('out')} needs a folder. Choose another.")


def choose_folder(out: Path | None, purpose: str, *, replaying: str | None = None, can_overwrite: bool = False) -> Path:
    """Check `out`, or name a new folder. Only an earlier replay's tables of the same recording may be replaced."""
    if out is None:
        stem = f"{moment()}_{purpose}"
        names = (stem if number == 1 else f"{stem}_{number}" for number in range(1, 1000))
        return next(folder for name in names if not (folder := SESSIONS / name).exists())
    check_folder(out)
    earlier = [name for name in _result_files() if (out / name).exists()]
    if earlier and not (replaying and _made_from(out) == replaying and not (out / replaying).exists()):
        if can_overwrite and not naming_flags():
            raise InputError(f"{out} already holds results. Choose another folder, or give `overwrite=True`.")
        raise InputError(
            f"{out} already holds results ({earlier[0]}), and they are never overwritten. "
            f"Choose another {setting('out')}, or leave it out for a new folder."
        )
    return out


def check_code(text: str, what: str) -> str:
    """Return a subject's or a session's code, which becomes part of file names."""
    code = text.strip()
    if not re.fullmatch(r"\w[\w-]{0,39}", code):
        problem = f'"{plain(code)[:50]}" cannot be part of a file name' if code else "is missing"
        raise InputError(f"The {what} {problem}. Use up to 40 letters, digits, - or _, and no real name.")
    return code


def next_run(parent: Path, subject: str, session: str) -> tuple[str, int]:
    """Return the name and the number of the run that follows every earlier one in `parent`."""
    stem = f"sub-{check_code(subject, 'subject code')}_ses-{check_code(session, 'session')}_run-"
    # Some file systems ignore letter case, and a study folder may be copied to one.
    earlier = (re.fullmatch(rf"(?i){re.escape(stem)}(\d+)(\..*)?", path.name) for path in parent.glob("*"))
    number = 1 + max((int(found[1]) for found in earlier if found), default=0)
    return f"{stem}{number:02}", number


def choose_pair_folder(out: Path | None, recording: str, names: list[str]) -> Path:
    """Only earlier results for the same two channels of the same recording may be replaced."""
    if out and not (out / SUMMARY).exists():
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            earlier = json.loads((out / PAIR_RESULTS).read_text(encoding="utf-8"))
            if earlier["recording"] == recording and all(
                [stretch["x"], stretch["y"]] == names for stretch in earlier["stretches"].values()
            ):
                return out
    return choose_folder(out, "pair")


def unwritable(error: OSError) -> InputError:
    return _bad_place(f"{error.filename} cannot be written: {error.strerror}.")


def _bad_place(problem: str) -> InputError:
    return InputError(Wording("{} Choose another {}.", problem, setting("out")))


def clear_folder(folder: Path) -> None:
    """Make the folder, or remove from it what belongs to the tables that are about to be replaced."""
    create_folder(folder)
    for name in (REPORT, PAIR_RESULTS, SPELLS):
        with suppress(OSError):  # If another program holds it, the user is told when its successor is written.
            (folder / name).unlink()


def tell_of_stale_figures(folder: Path) -> None:
    """They are never removed, since their user may have worked on them."""
    with suppress(OSError):
        made = (folder / SUMMARY).stat().st_mtime
        if count := sum(path.stat().st_mtime < made for path in (folder / FIGURES).iterdir()):
            note = f"{folder / FIGURES} has files of an earlier run ({count}), which may be out of date."
            logging.getLogger("breathsync").warning(f"Note: {note} Delete them, or give {setting('figures')} again.")


def save_result(path: Path, content: str | bytes) -> None:
    for note in write_result(path, content):
        logging.getLogger("breathsync").warning(f"Note: {note}")


def as_json(content: object) -> str:
    return json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def write_json(path: Path, content: object) -> None:
    save_result(path, as_json(content))


def create_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _bad_place(f"{folder} cannot be created: {error.strerror}.") from None


def part_path(first: Path, part: int) -> Path:
    return first if part == 1 else first.with_name(f"{first.stem}_part{part:03}{first.suffix}")


def first_name(path: Path) -> str:
    return re.sub(r"_part\d{3,}(?=\.\w+$)", "", path.name)
