"""What each command writes into its `--out` folder, so that none replaces a file that it did not write."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from ecg2ecg.atomic import has_mark, in_the_way
from ecg2ecg.errors import InputError


class _Outputs(NamedTuple):
    """The files that a command may replace or delete, and how to recognize a folder that it wrote.

    Each key of `marks` is a pattern of file names, and its value a regular expression. One match is enough.
    """

    files: tuple[str, ...]
    marks: Mapping[str, str]


_SCORES = ("metrics.json", "exhibits.npz", "report.html")
_FIT_MARK = r'"format_version": \d+,\s*"command": "fit"'
_SWEEP_MARK = r"^\W?recording\W+patient\W.*status\W+cause\W+correlation\W"
_REVIEW = ("episodes.csv", "shapes.csv", "beats.csv", "report.html")
_COMMANDS = {
    "demo": _Outputs(
        (
            *(*_SCORES, "model.safetensors", "patient/model.safetensors", "icd.yaml"),
            *(f"{record}.{suffix}" for record in ("simulated", "lab") for suffix in ("hea", "dat", "atr")),
            *("episodes/episode_[0-9][0-9].*", *(f"review/{name}" for name in _REVIEW)),
        ),
        {"simulated.hea": r"ecg2ecg start=\S+ simulated"},
    ),
    "fit": _Outputs(
        (*_SCORES, "model.safetensors", "config.yaml", "csv/metrics.csv", "tensorboard/events.out.*"),
        {"metrics.json": _FIT_MARK},
    ),
    "evaluate": _Outputs(_SCORES, {"metrics.json": _FIT_MARK.replace("fit", "evaluate")}),
    "sweep": _Outputs(
        (
            *("results.csv", "results.new.csv", "report.html", "best.yaml", "best[0-9]*.yaml"),
            *("jobs/results.csv", "tables/*", "figures/*.pdf", "tensorboard/sweep", ".staging/*"),
        ),
        {"results*.csv": _SWEEP_MARK, "jobs/results.csv": _SWEEP_MARK, "jobs/*.json": r'"status": "ok"'},
    ),
    "review": _Outputs(_REVIEW, {"episodes.csv": r"^\W?episode\W+status\W+cause\W+findings\W"}),
}


def check_output_folder(folder: Path, command: str, reading: Iterable[Path] = ()) -> None:
    """Refuse a folder in which `command` would replace another's file, or one that it is `reading`.

    The results of an earlier run of the same command may be replaced.
    """
    replaced = [file for pattern in _COMMANDS[command].files for file in sorted(folder.glob(pattern))]
    if not replaced:
        return
    for file in filter(Path.exists, reading):
        if any(other.exists() and file.samefile(other) for other in replaced):
            raise InputError(f"{file} is an input, and the results would replace it. Choose another --out.")
    if _wrote(command, folder):
        return
    for other in _COMMANDS:
        if _wrote(other, folder):
            raise InputError(
                f"{folder} holds the results of `{other}`, whose {replaced[0].name} would be replaced. "
                f"Choose another --out, such as {folder / command}."
            )
    raise in_the_way(replaced[0])


def _wrote(command: str, folder: Path) -> bool:
    # The demo's scores look like those of a fit, but only a fit writes its settings.
    if command == "demo" and (folder / "config.yaml").exists():
        return False
    if command == "fit" and _wrote("demo", folder):
        return False
    marks = _COMMANDS[command].marks.items()
    return any(has_mark(file, mark) for pattern, mark in marks for file in folder.glob(pattern))
