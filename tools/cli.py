"""The `breathsync` command."""

import argparse
import errno
import gc
import io
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from breathsync.stream.core.errors import InputError, UnsavedError, name_settings_as_flags
from breathsync.tools.commands.analyze import analyze
from breathsync.tools.commands.demo import demo
from breathsync.tools.commands.experiment import experiment
from breathsync.tools.commands.export import export
from breathsync.tools.commands.monitor import monitor
from breathsync.tools.commands.pace import pace
from breathsync.tools.commands.pair import pair
from breathsync.tools.commands.play import play
from breathsync.tools.commands.protocols import protocols
from breathsync.tools.commands.replay import replay
from breathsync.tools.commands.shared.groups import with_groups
from breathsync.tools.commands.simulate import simulate
from breathsync.tools.commands.streams import streams
from breathsync.tools.commands.study import study
from breathsync.tools.commands.ward import ward

_NO_ROOM = errno.ENOSPC, errno.EFBIG, errno.EDQUOT
_LIVE = ("demo", "experiment", "monitor", "ward", "replay", "play", "pace")
_COMPUTING = ("demo", "experiment", "monitor", "replay", "analyze", "pair", "export", "simulate")

_COMMANDS = (
    demo,
    experiment,
    streams,
    monitor,
    ward,
    replay,
    analyze,
    pair,
    study,
    export,
    play,
    simulate,
    protocols,
    pace,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"breathsync {version('breathsync')}")
        raise typer.Exit


def breathsync(
    context: typer.Context,
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Monitor how heart and brain rhythms follow breathing. For research; not a medical device."""
    if context.invoked_subcommand in _LIVE and "--help" not in sys.argv:
        from breathsync.tools.commands.shared.unblocked import unblock_output

        unblock_output()
    if context.invoked_subcommand in _COMPUTING and "--help" not in sys.argv:
        from breathsync.tools.commands.shared.compiling import announce_compiling

        announce_compiling()


def _load_plugins() -> None:
    """They are loaded before the commands are built, because a kind of signal adds an option."""
    finder = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    finder.add_argument("--plugin", type=Path, action="append", nargs="?", default=[])
    if paths := [path for path in finder.parse_known_args()[0].plugin if path]:
        from breathsync.tools.api.extending import load_plugins

        load_plugins(paths)


def make_app() -> typer.Typer:
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(breathsync)
    for command in _COMMANDS:
        app.command()(with_groups(command))
    return app


def main() -> None:
    for output in (sys.stdout, sys.stderr):
        if isinstance(output, io.TextIOWrapper):
            # A Windows console or a pipe may not know γ, and a script may be waiting for a line.
            output.reconfigure(errors="replace", line_buffering=True)
    # Python looks for cycles so often that it slows the start by a fifth, and pauses the live path.
    gc.set_threshold(50_000)
    name_settings_as_flags()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # On our small matrices, its threads only spin.
    try:
        _load_plugins()
        make_app()(prog_name="breathsync")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except UnsavedError as error:
        sys.exit(f"Error: {error}")
    except OSError as error:
        place = f" ({error.filename})" if error.filename else ""
        cure = " Free some space, or choose another --out, and run it again." if error.errno in _NO_ROOM else ""
        sys.exit(f"Error: {error.strerror or error}{place}. No file is left half written.{cure}")
    finally:
        gc.freeze()  # Otherwise Python searches every library for cycles as it ends.


if __name__ == "__main__":
    main()
