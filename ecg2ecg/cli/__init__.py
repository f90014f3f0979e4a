"""The `ecg2ecg` command. Each command imports what it needs when it runs, so that `--help` is instant."""

import gc
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from io import TextIOWrapper

import typer

from ecg2ecg import __version__
from ecg2ecg.cli.completion import complete
from ecg2ecg.cli.options import with_hydras_flags
from ecg2ecg.errors import InputError, InputWarning
from ecg2ecg.user_code import raised_by_user

_COMMANDS: tuple[str, ...] = (
    "demo",
    "inspect",
    "convert",
    "fit",
    "synthesize",
    "review",
    "evaluate",
    "sweep",
    "report",
    "export",
    "fetch",
    "vcg",
)

_INTERRUPTIONS = {128 + signal.SIGINT: "Interrupted", 128 + signal.SIGTERM: "Interrupted by SIGTERM"}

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
    """Synthesize the surface ECG from intracardiac electrograms. For research, not diagnosis.

    For tab completion in bash or zsh: eval "$(ecg2ecg -sc install=bash)"
    """


for _name in _COMMANDS:
    app.command()(getattr(import_module(f"ecg2ecg.cli.commands.{_name}"), _name))


def process() -> int:
    """Run `main` in a process that does nothing else, and may therefore be tuned for it."""
    # After each product, numpy's threads would spin for 2²⁸ cycles, on the cores that torch's need next.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "10")
    # torch and Lightning bring a million objects that never die. Searching them for garbage, as they load and
    # again at the exit, would take over a second.
    gc.set_threshold(100_000)
    status = main()
    gc.freeze()
    return status


def main(arguments: list[str] | None = None) -> int:
    """Run a command and return its exit status: 2 for a user's mistake, 130 or 143 if it was interrupted."""
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A channel's name may lie outside its encoding.
    with warnings.catch_warnings(), _sigterm_exits():
        warnings.simplefilter("default", InputWarning)
        warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)
        try:
            words = sys.argv[1:] if arguments is None else arguments
            if {"-sc", "--shell-completion"} & {*words[:1]}:
                complete(app, words[1:])
            else:
                app(with_hydras_flags(words), prog_name="ecg2ecg")
        except SystemExit as stop:
            if stop.code in _INTERRUPTIONS:
                print(f"\n{_INTERRUPTIONS[stop.code]}, before the work was done.", file=sys.stderr)
            return int(stop.code or 0)
        except (InputError, OSError) as error:
            if isinstance(error, OSError) and raised_by_user(error):
                raise
            print(f"Error: {_explained(error)}", file=sys.stderr)
            return 2
    return 0


def _explained(error: Exception) -> str:
    from ecg2ecg.atomic import NO_SPACE

    if isinstance(error, OSError) and error.errno in NO_SPACE and error.filename:
        return f"Cannot write {error.filename}: {error.strerror}. Free some space, or choose another --out."
    return str(error)


@contextmanager
def _sigterm_exits() -> Iterator[None]:
    """Turn SIGTERM into an exception, so that half-written files are cleared away."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier)
