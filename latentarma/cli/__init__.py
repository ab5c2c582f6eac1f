"""The command line. Commands import what they need when they run, so that --help is immediate."""

import io
import os
import sys
import warnings
from typing import Annotated

import typer

from latentarma import __version__
from latentarma.cli import analysis, answers, studies
from latentarma.cli.options import StrictCommand
from latentarma.errors import InputError

app = typer.Typer(
    help="Counts and binary series as a latent Gaussian ARMA process. Try: latentarma compare polio",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for _command in (*analysis.COMMANDS[:3], *answers.COMMANDS, *analysis.COMMANDS[3:], *studies.COMMANDS):
    app.command(cls=StrictCommand)(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"latentarma {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    pass


def main() -> None:
    os.environ.setdefault("MPLBACKEND", "agg")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a console may lack a label's letters
    warnings.showwarning = lambda message, *_, **__: print(f"Note: {message}", file=sys.stderr)
    try:
        app(prog_name="latentarma")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
