import sys
import threading
from contextlib import ExitStack
from functools import cache

from breathsync.stream.core.errors import InputError
from breathsync.tools.commands.shared import groups, options, terminal


def analyze(
    file: options.File,
    out: options.Out = None,
    *,
    signals: groups.Signals,
    analysis: groups.Analysis,
    schedule: groups.Schedule,
    stretch: groups.Stretch,
    events: groups.Events,
    figures: options.Figures = None,
    phase: options.Phase = options.PhaseMethod.hilbert,
    control: options.Control = None,
    limits: groups.Limits,
    reading: groups.Reading,
    duration: options.Duration = None,
    config: options.Config = None,
) -> None:
    """Analyse a whole recording: the tables, the verdicts and report.html."""
    from breathsync.dsp.stages.measure import WrongResultError
    from breathsync.stream.core.progress import progress
    from breathsync.stream.files.folder import choose_folder
    from breathsync.tools.api import analyzing

    folder, stopping = out or choose_folder(None, "analysis"), threading.Event()
    with ExitStack() as stack, progress("Analysing") as report:
        # While the file is being read, Ctrl-C ends the program at once, and nothing is written.
        catch_interrupt = cache(lambda: stack.enter_context(terminal.stop_on_interrupt(stopping)))

        def stop_if_asked(done_s: float, total_s: float) -> bool:
            catch_interrupt()
            report(done_s, max(total_s, 1))
            return stopping.is_set()

        try:
            results = analyzing.analyze(
                file,
                out=folder,
                phase=phase.value,
                control=control,
                duration_s=duration,
                config=config,
                progress=stop_if_asked,
                **signals | analysis | schedule | stretch | events | limits | reading,
            )
        except WrongResultError as error:
            raise InputError(str(error)) from None
    terminal.print_summary(results._outcome, folder, set())
    if stopping.is_set():
        sys.exit("Stopped early. The tables cover what was analysed, and there is no report.")
    terminal.save_report(results, browser=False, figures=figures)
