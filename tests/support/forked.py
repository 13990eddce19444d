"""Commands in a process that has the large libraries loaded already. That saves CI two seconds a command.

breathsync itself is imported afresh each time.
"""

import atexit
import multiprocessing
import os
import runpy
import sys

_LIBRARIES = ["numba", "pandas", "scipy.signal", "scipy.stats", "typer"]


def _command(arguments, log, environment):
    os.chdir(log.parent)
    sys.path.insert(0, str(log.parent))  # As `python -m` does.
    os.environ.clear()
    os.environ.update(environment)
    with log.open("w") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    sys.argv[1:] = arguments
    try:
        runpy.run_module("breathsync.tools.cli", run_name="__main__", alter_sys=True)
    finally:
        atexit._run_exitfuncs()  # multiprocessing skips them, and one writes the last of the output.


def run_forked(arguments, log, timeout_s):
    """Return the command's status, or None if it had to be killed. It runs in the folder of its `log`."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(_LIBRARIES)
    process = context.Process(target=_command, args=([*map(str, arguments)], log, dict(os.environ)))
    process.start()
    process.join(timeout_s)
    status = process.exitcode
    process.kill()
    return status
