import sys
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from breathsync.stream.core.errors import InputError, UnsavedError
from breathsync.stream.core.supervision import reported
from breathsync.tools.commands.shared import groups, options, terminal

if TYPE_CHECKING:
    from breathsync.stream.session.experiment_session import Experiment, Run

_TIMEOUT_S = 15.0
_DEMO_RESONANCE_PER_MIN = 5.5


def _run(experiment: "Experiment", run: "Run") -> None:
    session, report, failure = run.session, None, None
    try:
        with terminal.narrate(session) as said:
            recorded = session.run(_TIMEOUT_S)
        if recorded:
            experiment.reporting()
            report = terminal.close_session(run.tables, session.path, said, report=True, browser=False)
    except (InputError, UnsavedError) as error:
        failure = str(error)
    except OSError as error:
        failure = str(UnsavedError(error, session.path))
    if failure:
        print(f"Error: {failure}", file=sys.stderr)
    experiment.finish(report, failure)


def _report_late_notes(experiment: "Experiment") -> None:
    """Put notes that were written after a run into its table and its report."""
    from breathsync.tools.api.results import Results

    for run in experiment.runs:
        if run.report and len(notes := run.session.late_notes) > run.reported_notes:
            with reported("saving of notes"):  # After a failure, the next call tries again.
                run.tables.add_late_markers(notes)
                Results(run.tables).save()
                run.reported_notes = len(notes)


def experiment(
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", readable=False, help="The set-up to load and save. By default breathsync.toml."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Each run gets a folder here. By default sessions, or sessions/rehearsals."),
    ] = None,
    protocol: options.Protocol = None,
    subject: options.Subject = None,
    session: Annotated[
        str | None, typer.Option(metavar="CODE", help="The session's code. By default, each subject's visits count up.")
    ] = None,
    subjects: Annotated[
        Path | None,
        typer.Option(metavar="FILE", readable=False, help="The table of a trial's arms. By default arms.csv."),
    ] = None,
    demo: Annotated[bool, typer.Option("--demo", help="Rehearse with a virtual subject.")] = False,
    *,
    analysis: groups.Analysis,
    triggers: groups.Triggers,
    stop_when_sure: options.StopWhenSure = None,
    lsl_out: options.LslOut = None,
    port: options.Port = None,
    host: options.Host = None,
    no_browser: options.NoBrowser = False,
    local: options.Local = False,
) -> None:
    """Run paced-breathing experiments from the page: set up, record, pace and report."""

    from breathsync.dsp.models.subject import Subject
    from breathsync.stream.config.config_file import USUAL_FILE, load_config
    from breathsync.stream.files.folder import REHEARSALS, SESSIONS, check_folder
    from breathsync.stream.lsl.library import configure
    from breathsync.stream.pacer.catalogue import find_protocol
    from breathsync.stream.practice.arms import read_arms
    from breathsync.stream.session.experiment_session import Experiment
    from breathsync.stream.simulation.rehearsal import Rehearsal

    path = config or (Path("rehearsal.toml") if demo else USUAL_FILE)
    print(f"The set-up {'comes from' if path.exists() else 'can be saved to'} {path}")
    setup = load_config(path if path.exists() else None).with_settings(
        protocol=protocol, stop_when_sure=stop_when_sure, lsl_out=lsl_out, **analysis | triggers
    )
    if protocol:
        find_protocol(protocol)
    if subjects and not read_arms(subjects):
        raise InputError(f"{subjects.name} gives nobody an arm. Head it: subject, arm, practice.")
    check_folder(out := out or (SESSIONS / REHEARSALS if demo else SESSIONS))
    configure(local=local or demo)
    rehearsal = Rehearsal(Subject(resonance_per_min=_DEMO_RESONANCE_PER_MIN)) if demo else None
    experiment_session = Experiment(
        setup, path, out, subject=subject or "", session=session or "", arms=subjects, rehearsal=rehearsal
    )
    with (
        terminal.reserve_page(port, headless=False, host=host) as dashboard,
        terminal.stop_on_interrupt(experiment_session.stopping),
        rehearsal.seated(lambda: experiment_session.snapshot().pacer_state) if rehearsal else nullcontext(),
    ):
        terminal.open_page(dashboard, experiment_session, browser=not no_browser)
        print("Ctrl-C ends the program, and completes any run that is in progress.")
        while run := experiment_session.next_run(lambda: _report_late_notes(experiment_session)):
            _run(experiment_session, run)
    for run in experiment_session.runs:
        run.session.save_drafts()
    _report_late_notes(experiment_session)
