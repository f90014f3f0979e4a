"""`ecg2ecg review`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from ecg2ecg.cli.display import progress_bar
from ecg2ecg.cli.options import Inputs, Invert, ModelPath, Names, Rate, Trust, Unit, channel_names
from ecg2ecg.errors import InputError

if TYPE_CHECKING:
    from ecg2ecg.follow_up.result import Review

_MOST_PRINTED = 10


def review(
    model_path: ModelPath,
    paths: Annotated[
        list[Path], Argument(metavar="EPISODE...", help="The device's episodes: files, or folders of them.")
    ],
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write.")],
    inputs: Inputs = None,
    invert: Invert = None,
    rate: Rate = None,
    unit: Unit = None,
    names: Names = None,
    trust: Trust = None,
    fast: Annotated[float, Option(metavar="N", help="A rate of this many beats a minute is fast.")] = 130,
    slow: Annotated[float, Option(metavar="N", help="A rate of this many beats a minute is slow.")] = 45,
    pause: Annotated[float, Option(metavar="S", help="So many seconds without a beat are a pause.")] = 2,
) -> None:
    """Find the episodes that are worth seeing, and the shapes of beat in them. No ECG is needed."""
    from ecg2ecg.follow_up.findings import Limits
    from ecg2ecg.follow_up.reviewing import named_episodes, review_episodes
    from ecg2ecg.io import check_output_folder
    from ecg2ecg.model.model import load

    limits = Limits(fast, slow, pause)
    check_output_folder(out, "review", reading=paths)
    model = load(model_path, trust=trust or ())
    episodes = list(named_episodes(paths))
    with progress_bar("Reviewing") as progress:
        result = review_episodes(
            model,
            episodes,
            limits,
            inputs=channel_names(inputs, None),
            invert=channel_names(invert, None),
            progress=lambda done: progress(done / len(episodes)),
            rate=rate,
            unit=unit,
            names=channel_names(names, None),
        )
    print_review(result)
    failed = result.episodes.status == "failed"
    if failed.all() and (out / "episodes.csv").exists():
        raise InputError(f"No episode could be read, so the review in {out} is kept. Mend the causes above.")
    result.save(out)
    print(f"Wrote episodes.csv, shapes.csv and beats.csv. Open {out / 'report.html'}")
    if failed.any():
        raise Exit(1)


def print_review(result: "Review") -> None:
    """Print the first episodes that have findings, and the first that failed."""
    table = result.episodes
    for column, heading in (("findings", "With findings"), ("cause", "Failed")):
        rows = table[table[column] != ""]
        if len(rows) or column == "findings":
            print(f"{heading}: {len(rows)} of {len(table)} episodes.")
        for name, text in zip(rows.episode[:_MOST_PRINTED], rows[column], strict=False):
            print(f"  {name}: {text}")
        if len(rows) > _MOST_PRINTED:
            print(f"  and {len(rows) - _MOST_PRINTED} more")
