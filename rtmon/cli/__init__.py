"""The command line. Commands import what they need when they run, so that help is quick."""

import errno
import sys
from typing import Annotated

import typer

from rtmon import __version__
from rtmon.cli import analyze, assess, compare, head, live, present, recordings, train
from rtmon.errors import InputError
from rtmon.storage.text import printable

COMMANDS = (
    live.demo,
    live.streams,
    live.run,
    assess.assess,
    live.control,
    present.present,
    live.view,
    recordings.replay,
    recordings.inspect,
    recordings.play,
    recordings.simulate,
    train.train,
    analyze.analyze,
    head.head,
    compare.compare,
    recordings.export,
    live.keys,
)
_BAD_PATH = (errno.ENAMETOOLONG, errno.ELOOP, errno.ENOTDIR, errno.EISDIR, errno.EACCES)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"rtmon {__version__}")
        raise typer.Exit


def _rtmon(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """A real-time monitor of event-related potentials. Start with: rtmon demo"""


def build_app() -> typer.Typer:
    app = typer.Typer(
        callback=_rtmon,
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for command in COMMANDS:
        # A note may begin with a minus sign.
        app.command(context_settings={"ignore_unknown_options": command is live.control})(command)
    return app


def main() -> None:
    """Run a command. Exit status: 0 done, 2 bad input or usage, 1 anything else."""
    try:
        build_app()(prog_name="rtmon")
    except InputError as error:
        _refuse(str(error))
    except OSError as error:
        if error.errno not in _BAD_PATH:
            raise
        _refuse(f"{error.filename}: {error.strerror}. Check the path.")


def _refuse(message: str) -> None:
    print("rtmon:", "\n".join(map(printable, message.split("\n"))), file=sys.stderr)
    sys.exit(2)
