import math
from functools import partial
from typing import Annotated, Any

import typer

from breathsync.tools.commands.shared import bedside, groups, options, terminal


def replay(
    file: options.File,
    speed: Annotated[
        str | None,
        typer.Option(metavar="N|max", help="Times real time. By default 1, or max with --headless."),
    ] = None,
    *,
    signals: groups.Signals,
    analysis: groups.Analysis,
    schedule: groups.Schedule,
    stretch: groups.Stretch,
    events: groups.Events,
    limits: groups.Limits,
    reading: groups.Reading,
    config: options.Config = None,
    out: options.Out = None,
    duration: options.Duration = None,
    bed_options: groups.Bed,
    page: groups.Page,
) -> None:
    """Play, search and correct a recording. At the end it stays for as long as a page is open."""
    pace = options.parse_speed(speed or ("max" if page.headless else "1"))

    from breathsync.stream.recording.edits_file import EditsFile
    from breathsync.tools.api.file_request import FileRequest

    settings = signals | analysis | schedule | stretch | events | limits | reading
    request = FileRequest(config, duration, settings)
    recording = request.open(file)
    edits_file = EditsFile(recording, request.file.edits, may_be_new=not page.headless)

    # These come after the file has opened, so that a bad one is refused at once.
    from breathsync.stream.files.folder import choose_folder
    from breathsync.stream.outputs.tables import Tables
    from breathsync.stream.review.editor import Editor
    from breathsync.stream.review.review_session import Review
    from breathsync.stream.session.replay_session import Replay
    from breathsync.stream.ward.bed.bed_folder import REPORTS
    from breathsync.stream.ward.bed.reports import Recorded, Reports

    editor = Editor(edits_file, request.prepare)
    bed = bed_options.make("replay", editor.recording.settings.alerts) if bed_options else None
    folder, followers = choose_folder(out, "replay", replaying=recording.name), [bed.alert_log] if bed else []
    if bed:
        whole = Recorded(bed.alert_log.started, bed.alert_log.started + recording.duration_s, file)
        bed.subject = recording.settings.subject
        bed.reports = Reports(
            folder / REPORTS, lambda: [whole], partial(bedside.write_report, config=config, **settings)
        )
    playing: dict[str, Any] = {
        "analysis": request.setup.analysis,
        "speed": pace,
        "duration_s": request.until_s or math.inf,
    }
    with terminal.reserve_page(page.port, headless=page.headless, host=page.host) as dashboard:
        session: Replay | Review
        if dashboard:
            session = Review(editor, folder, followers, unattended=bool(bed), **playing)
        else:
            tables = Tables(folder)
            session = Replay(editor.recording, [tables, *followers], unattended=bool(bed), has_viewers=False, **playing)
        with terminal.stop_on_interrupt(session.stopping), bedside.attended(session, bed) as shown:
            terminal.open_page(dashboard, shown, browser=page.browser)
            with terminal.narrate(session) as said:
                if dashboard and isinstance(session, Review):
                    outcome = session.run(dashboard.watched)
                else:
                    session.run()
                    outcome = tables.outcome
    terminal.print_summary(outcome, folder, said)
