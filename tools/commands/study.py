import sys
import threading
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from breathsync.stream.core.errors import InputError, first_few, name_settings_as_flags
from breathsync.tools.commands.shared import groups, options, terminal

if TYPE_CHECKING:
    from breathsync.stream.outputs.tables import Outcome

_MOST_PRINTED = 20


def _analyze_in_worker(plugins: list[Path], path: Path, **settings: Any) -> "Outcome":
    from breathsync.tools.api.analyzing import analyze
    from breathsync.tools.api.extending import load_plugins

    name_settings_as_flags()
    load_plugins(plugins)
    if described := settings.pop("protocol", None):
        from breathsync.stream.pacer.cues import described_protocol
        from breathsync.stream.recording.scheduled import OwnCuesError

        with suppress(OwnCuesError):  # Such a recording keeps its own.
            return analyze(path, protocol=described_protocol(described), **settings)._outcome
        settings.pop("protocol_start_s", None)
    return analyze(path, **settings)._outcome


def study(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", readable=False, help="A folder of recordings, or a BIDS data set.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where results go, and a run resumes. By default sessions/study-NAME."),
    ] = None,
    subjects: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            readable=False,
            help="A table of file, subject, group and condition. By default subjects.csv or participants.tsv in DIR.",
        ),
    ] = None,
    *,
    primary: Annotated[
        str | None,
        typer.Option(metavar="MEASURE", help="The outcome that is tested alone, such as sdnn_ms or rest/sdnn_ms."),
    ] = None,
    covariates: Annotated[
        str, typer.Option(metavar="A,B", help="Columns of the subjects' table to allow for, such as age,sex.")
    ] = "",
    signals: groups.Signals,
    analysis: groups.Analysis,
    schedule: groups.Schedule,
    stretch: groups.Stretch,
    figures: options.Figures = None,
    reading: groups.Reading,
    config: options.Config = None,
    duration: options.Duration = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=256, help="On this machine. By default, one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, whose workers can read DIR.")
    ] = None,
    plugin: options.Plugin = None,
) -> None:
    """Analyse many recordings: tidy tables, and the group's report. Run it again to resume."""
    from importlib.metadata import version

    from breathsync.dsp.settings import AnalysisSettings
    from breathsync.stream.files.folder import REPORT, SESSIONS
    from breathsync.stream.pacer.cues import describe_protocol
    from breathsync.stream.study.cluster import Cluster, StoppedError
    from breathsync.stream.study.file_search import RESULTS, UNKNOWN, search
    from breathsync.stream.study.outcomes import Primary
    from breathsync.stream.study.rounds import analyse_all, prepare, swap_all
    from breathsync.stream.study.store import Store
    from breathsync.stream.study.subjects import USUAL_TABLES, identify
    from breathsync.tools.api.file_request import FileRequest

    name, stopping = folder.resolve().name, threading.Event()
    out = out or SESSIONS / f"study-{name}"
    if folder.resolve() == out.resolve():
        raise InputError("--out is the recordings' own folder. Choose another folder, such as one within DIR.")
    table = subjects or next((path for table in USUAL_TABLES if (path := folder / table).is_file()), None)
    found = search(folder, [out, *filter(None, [table])])
    names = [path.relative_to(folder).as_posix() for path in found.recordings]
    passed_over = [
        {"file": path.relative_to(folder).as_posix(), "reason": reason}
        for path, reason in sorted(found.passed_over.items(), key=lambda item: item[1] != UNKNOWN)
    ]
    entries, warnings = identify(names, table, reading["encoding"], [*filter(str.strip, covariates.split(","))])
    outcome = Primary.parse(primary) if primary else None
    # Bad settings are refused once, and not for each recording.
    request = FileRequest(config, duration, signals | analysis | schedule | stretch | reading)
    setup = request.setup
    analysis_settings = setup.analysis.over(AnalysisSettings())
    settings = setup.signals.model_dump(exclude_none=True) | setup.analysis.model_dump(exclude_none=True)
    # These are held as text, as a subjects table gives them.
    settings |= {
        key: str(value) for key, value in (("rate", reading["rate_hz"]), ("encoding", reading["encoding"])) if value
    }
    if "flip_belt" in settings:
        settings["flip_belt"] = "yes" if settings["flip_belt"] else "no"
    if request.protocol:
        # Its blocks go in place of its name: a changed file is then analysed again, and no worker needs to read it.
        settings |= schedule | {"protocol": describe_protocol(request.protocol)}
    settings |= {key: value for key, value in stretch.items() if value is not None}
    if (edits := stretch["edits"]) and edits.lower() != "none":
        if not Path(edits).exists():
            raise InputError(f"There is no folder {edits}. Give --edits the folder that holds the files of edits.")
        settings["edits"] = str(Path(edits).absolute())
    plugins = [path.resolve() for path in plugin or ()]
    cluster, store = Cluster(scheduler, workers, stopping), Store(out, names)
    cases = prepare(folder, entries, settings, duration, partial(_analyze_in_worker, plugins), plugins)
    try:
        with terminal.stop_on_interrupt(stopping), cluster:
            analyse_all(cases, store, cluster)
            swap_all(cases, store, cluster)
    except StoppedError as error:
        sys.exit(f"{error} What was finished is kept: run the same command again to resume.")

    from breathsync.dashboard.report import study_report
    from breathsync.dashboard.report.figure_files import write_figures
    from breathsync.dashboard.words import study_text
    from breathsync.stream.study.group_results import with_group_results
    from breathsync.stream.study.models import PRIMARY
    from breathsync.stream.study.tidy import tidy_tables, write_tables

    tables = with_group_results(cases, tidy_tables(cases, store), outcome)
    if primary and not any(row["role"] == PRIMARY for row in tables["models"]):
        warnings.append(
            f"--primary {primary} fits no effect, so all results are exploratory. It needs groups, conditions or "
            "sessions to compare, and names as models.csv has them."
        )
    if uncoded := sum(not case.entry.coded for case in cases if case.digest):
        warnings.append(
            f"{uncoded} of the recordings have no subject code, so each counts as a person. If some share one, give "
            "--subjects."
        )
    warnings += study_text.cautions(tables)
    if unknown := [row["file"] for row in passed_over if row["reason"] == UNKNOWN]:
        listed = first_few(unknown, 5)
        warnings.append(f"Files of no known kind were passed over: {listed}. passed_over.csv lists them.")
    warnings += [*store.notes, *write_tables(out, tables | {"passed_over": passed_over})]
    study_report.write_study_report(out / REPORT, name, tables, warnings, analysis_settings)
    if figures:
        write_figures(out, figures, study_report.drawings(tables))
    store.describe(
        {
            "breathsync_version": version("breathsync"),
            "settings": settings | {"duration_s": duration, "primary": primary, "covariates": covariates},
            "warnings": warnings,
        }
    )
    unexpected = [row for row in passed_over if row["reason"] != RESULTS]
    for row in unexpected[:_MOST_PRINTED]:
        print(f"Passed over: {row['file']} ({row['reason']})", file=sys.stderr)
    if len(unexpected) > _MOST_PRINTED:
        print(f"{out / 'passed_over.csv'} lists all {len(passed_over)} that were passed over.", file=sys.stderr)
    for case in cases:
        if case.reason:
            print(f"Left out: {case.entry.name}. {case.reason}", file=sys.stderr)
    for warning in warnings:
        print(f"Note: {warning}", file=sys.stderr)
    if not any(case.digest for case in cases):
        raise InputError(f"No recording could be analysed. The reasons are above, and in {out / 'recordings.csv'}.")
    print(*study_text.headlines(tables), sep="\n")
    print(f"The report is {out / REPORT}")
