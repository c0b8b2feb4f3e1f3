"""The `farm` command. Each command imports what it needs, so that `--help` is instant."""

import os
import sys

import typer

from farm.cli import data, results, running, setup, showing
from farm.cli.stopping import stop_on_signals
from farm.errors import FarmError

app = typer.Typer(
    help="Fit a grid of stock assessments, and pool them into Kobe probabilities and catch advice.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for module in (setup, data, running, results, showing):
    for command in module.COMMANDS:
        app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from farm import __version__

        print(f"kobe-farm {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Print the version."
    ),
) -> None:
    pass


def main() -> None:
    """Run a command, and turn its errors into a message and an exit status."""
    stop_on_signals()
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", lambda **_: None)(errors="replace")
    try:
        app(prog_name="farm")
    except FarmError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(1)
