"""The entry point, which turns users' mistakes into one-line messages."""

from __future__ import annotations

import atexit
import gc
import os
import sys
import warnings
from typing import Annotated, Any

import typer

from .._version import __version__
from ..errors import XsipfError
from . import browsing, computing, searching, sharing
from .output import say

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        say(f"xsipf {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Does this chemotaxis system blow up, when, where, and above what mass?"""


_COMMANDS: list[Any] = [
    *(computing.run, computing.solve, computing.extend, computing.sweep, computing.radial),
    *(searching.blowup, searching.critical_mass, searching.threshold, searching.stability),
    *(computing.reproduce, computing.check, browsing.recipes),
    *(browsing.ls, browsing.show, browsing.diff),
    *(sharing.plot, sharing.export, sharing.combine, sharing.gallery),
    *(browsing.relabel, browsing.rm, browsing.reindex, browsing.verify),
]
for _command in _COMMANDS:
    app.command()(_command)


def _show_warning(message: Any, *details: Any, **more: Any) -> None:
    say(f"warning: {message}", to_stderr=True)


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:  # the process ends here, and need not first collect all that it imported
        atexit.register(gc.freeze)
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="xsipf")
        except BrokenPipeError:  # the reader, such as `head`, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (XsipfError, OSError, MemoryError) as error:
            say(f"error: {str(error) or 'out of memory; lower particles or modes'}", to_stderr=True)
            sys.exit(1)
        except SystemExit as leaving:
            if leaving.code == 130:
                say("interrupted; the same command continues from here", to_stderr=True)
            raise
