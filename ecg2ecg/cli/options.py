"""Arguments that several commands share."""

import csv
import glob
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from ecg2ecg.errors import InputError

if TYPE_CHECKING:
    from ecg2ecg.recording import Source

RecordingPath = Annotated[Path, Argument(metavar="RECORDING", help="A recording, or any file of its set.")]
ModelPath = Annotated[Path, Argument(metavar="MODEL", help="The folder that fit wrote, or its model file.")]
Rate = Annotated[float | None, Option(metavar="HZ", help="Samples per second, if the file does not say.")]
Unit = Annotated[
    str | None,
    Option(
        metavar="mV|uV|V",
        help="The unit, if the file does not say. For ADC counts, the gain: 0.125mV, or A=0.125mV,B=62.5uV.",
    ),
]
Names = Annotated[
    str | None, Option(metavar="A,B", help="The names of the channels in order, if the file does not say.")
]
Start = Annotated[float | None, Option(metavar="S", help="Use the recording from this second on.")]
Stop = Annotated[float | None, Option(metavar="S", help="Use the recording up to this second.")]
Inputs = Annotated[
    str | None,
    Option(metavar="A,B", help="The recording's channels, in the order of the model's inputs."),
]
Invert = Annotated[
    str | None, Option(metavar="A,B", help="The recording's channels whose poles are reversed.")
]
Trust = Annotated[
    list[str] | None,
    Option(metavar="module.Class", help="Let the model import this class: your own network. It runs code."),
]
ConfigDir = Annotated[
    Path | None, Option(metavar="DIR", help="Your own group files, such as loss/mine.yaml.")
]
Cfg = Annotated[
    str | None,
    Option(
        metavar="[job|hydra|all]",
        help="Print the settings, Hydra's own, or both, and stop. Alone, it prints them as they are stored.",
    ),
]
Info = Annotated[
    str | None,
    Option(metavar="[TOPIC]", help="Print how Hydra composes them, and stop: defaults-tree, searchpath, ..."),
]
Json = Annotated[bool, Option("--json", help="Print JSON instead of a table.")]

# The words that may follow each of Hydra's flags. Without one, it takes the first.
_WORDS_AFTER = {
    "--cfg": ("stored", "job", "hydra", "all"),
    "--info": ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath"),
}


def with_hydras_flags(words: list[str]) -> list[str]:
    """Return the command line as Typer takes it: `fit -m` is a sweep, and each flag has its value."""
    if words[:1] not in (["fit"], ["sweep"]):
        return words
    rest = [word for word in words[1:] if word not in ("-m", "--multirun")]
    command = words[0] if rest == words[1:] else "sweep"
    for at, word in enumerate(rest):
        flag, equals, value = word.partition("=")
        if allowed := _WORDS_AFTER.get(flag):
            if equals and value not in allowed:
                raise InputError(f"There is no {word}. Choose one of: {', '.join(allowed)}.")
            if not equals and not {*rest[at + 1 : at + 2]} & {*allowed}:
                rest[at] = f"{flag}={allowed[0]}"
    return [command, *rest]


def spare_recording(path: Path, *outputs: Path) -> None:
    """Refuse to write over a file of the recording that is being read."""
    from ecg2ecg.io import recording_files

    for out in [*outputs, *(out.with_suffix(".dat") for out in outputs if out.suffix.lower() == ".hea")]:
        if out.exists() and any(out.samefile(file) for file in recording_files(path)):
            raise InputError(f"{out} is part of the recording itself. Choose another name.")


def channel_names(text: str | None, source: "Source | None") -> list[str] | None:
    """Split a list of names, and check them before the slow imports. A name with a comma goes in quotes."""
    from ecg2ecg.recording import find_channel

    if text is None:
        return None
    if source and text in source.names:
        return [text]
    cells = next(csv.reader([text.replace("\n", ",").replace("\r", ",")], skipinitialspace=True))
    names = [cell.strip() for cell in cells if cell.strip()]
    return [source.names[find_channel(source.names, name)] for name in names] if source else names


def paths_and_settings(arguments: list[str] | None) -> tuple[list[Path], list[str]]:
    """Tell the two apart. A path may hold `=` too."""
    pattern = r"[+~]*\w[\w./@]*=|=|~\w[\w./]*$"
    settings = [item for item in arguments or [] if re.match(pattern, item) and not Path(item[:200]).exists()]
    paths = [Path(item) for item in arguments or [] if item not in settings]
    for path in paths:
        if not (path.exists() or any(path.parent.glob(f"{glob.escape(path.name)}.*"))):
            raise InputError(
                f"There is no file or folder {path}. Check the path; write a setting as key=value or key=a,b."
            )
    return paths, settings
