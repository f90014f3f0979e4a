"""Tab completion: `ecg2ecg -sc install=bash`, as in any Hydra application. It never waits for torch."""

import os
import re
from contextlib import suppress
from pathlib import Path

from typer import Typer
from typer.main import get_group

from ecg2ecg._workarounds import running_hydra
from ecg2ecg.errors import InputError


def complete(app: Typer, request: list[str]) -> None:
    """Print the shell's script or, for a `query`, the words that may end the line in COMP_LINE."""
    if not re.fullmatch(r"(install|uninstall|query)=(bash|zsh|fish)", " ".join(request)):
        raise InputError("Write -sc install=SHELL or -sc uninstall=SHELL, with bash, zsh or fish.")
    if not request[0].startswith("query"):
        return _ask_hydra("fit", request)
    *before, word = re.split(r"\s+", os.environ.get("COMP_LINE", "").lstrip())[1:] or [""]
    commands = get_group(app).commands
    if not before:
        print(*(name for name in commands if name.startswith(word)), sep="\n")
    elif before[0] in commands and word.startswith("-"):
        flags = [flag for one in commands[before[0]].params for flag in one.opts]
        print(*(flag for flag in flags if flag.startswith(word)), sep="\n")
    elif before[0] in ("fit", "sweep"):
        # Hydra gets the settings alone. With no match, the shell offers files.
        settings = [item for item in before if re.fullmatch(r"[+~]*[\w./]+=[^,]*", item)]
        if "--config-dir" in before[:-1]:
            settings.append(
                f"hydra.searchpath=['{Path(before[before.index('--config-dir') + 1]).resolve()}']"
            )
        os.environ["COMP_LINE"] = " ".join(["ecg2ecg", *settings, word])
        with suppress(Exception):  # A traceback would land in the middle of the user's line.
            _ask_hydra("sweep" if {"-m", "--multirun"} & {*before} else before[0], request)
    return None


def _ask_hydra(name: str, request: list[str]) -> None:
    import hydra

    with hydra.initialize_config_module("ecg2ecg.conf", version_base="1.3"):
        running_hydra().shell_completion(name, request)
