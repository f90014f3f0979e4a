"""The `ecg2ecg` command. Each command imports what it needs when it runs, so that `--help` is instant."""

import sys
import warnings
from importlib import import_module
from io import TextIOWrapper

import typer

from ecg2ecg import __version__
from ecg2ecg.errors import InputError, InputWarning

# Each is a function in the module of the same name.
_COMMANDS: tuple[str, ...] = (
    "demo",
    "inspect",
    "convert",
    "fit",
    "synthesize",
    "evaluate",
    "sweep",
    "report",
    "export",
    "fetch",
    "vcg",
)

app = typer.Typer(
    add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False
)


def _print_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _root(
    version: bool = typer.Option(False, "--version", callback=_print_version, help="Print the version."),
) -> None:
    """Synthesize the surface ECG from intracardiac electrograms. For research, not diagnosis."""


for _name in _COMMANDS:
    app.command()(getattr(import_module(f"ecg2ecg.cli.{_name}"), _name))


def main(arguments: list[str] | None = None) -> int:
    """Run a command and return its exit status: 2 for a user's mistake."""
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A channel's name may lie outside its encoding.
    with warnings.catch_warnings():
        warnings.simplefilter("default", InputWarning)
        warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)
        try:
            app(arguments, prog_name="ecg2ecg")
        except SystemExit as stop:
            return int(stop.code or 0)
        except (InputError, OSError) as error:
            print(f"Error: {error}", file=sys.stderr)
            return 2
    return 0
