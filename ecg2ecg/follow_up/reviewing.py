"""A whole review: find the episodes, read each, and go on past those that fail."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from os import PathLike
from os.path import realpath
from pathlib import Path
from typing import Any

from ecg2ecg.busy_machine import sharing_cores
from ecg2ecg.errors import InputError, InputWarning, TruncationWarning, check_type, collected_warnings, warn
from ecg2ecg.follow_up.episode import Episode, EpisodeReader
from ecg2ecg.follow_up.findings import Finding, Limits
from ecg2ecg.follow_up.result import Review
from ecg2ecg.follow_up.shapes import Shape
from ecg2ecg.io import open_recording
from ecg2ecg.io.finding import passed_over, search
from ecg2ecg.io.scales import given_scales
from ecg2ecg.io.unread import is_unread
from ecg2ecg.model.model import Model, connect
from ecg2ecg.recording import Recording, Source
from ecg2ecg.trust.beat import Tally
from ecg2ecg.trust.wiring import Wiring

Given = Recording | str | PathLike[str]

_MOST_WARNINGS = 3


def review(
    model: Model,
    recordings: Given | Iterable[Given] | Mapping[str, Given],
    *,
    inputs: Sequence[str] | None = None,
    invert: Sequence[str] | None = None,
    fast: float = Limits.fast,
    slow: float = Limits.slow,
    pause: float = Limits.pause,
) -> Review:
    """Find which of a patient's episodes are worth seeing, and which shapes of beat they hold.

    No ECG is needed. An episode that cannot be read is a failed row, and stops none of the others.

    Args:
        recordings: Recordings, files or folders. A dict gives them their names.
        inputs, invert: As for `model.synthesize`.
        fast, slow: The rates a minute from which, and up to which, there is a finding.
        pause: The seconds without a beat from which there is one.
    """
    check_type(model, Model, "ecg2ecg.load(path)")
    limits = Limits(fast, slow, pause)
    return review_episodes(model, named_episodes(recordings), limits, inputs=inputs, invert=invert)


def named_episodes(
    recordings: Given | Iterable[Given] | Mapping[str, Given],
) -> Iterable[tuple[str, Recording | Path | None]]:
    """Yield each episode with its name, and a file only once. A generator's are not all held at a time.

    A file such as a PDF may hold an episode, so it counts as one, which will fail. All else in a folder
    comes with None.
    """
    if isinstance(recordings, Recording | str | PathLike):
        recordings = [recordings]
    check_type(recordings, Iterable, "a list of recordings or paths")
    pairs = recordings.items() if isinstance(recordings, Mapping) else ((None, one) for one in recordings)
    seen: set[str] = set()
    for number, (name, given) in enumerate(pairs, start=1):
        if not isinstance(given, str | PathLike):
            check_type(given, Recording, "ecg2ecg.read(path)")
            yield f"recording {number}" if name is None else str(name), given
            continue
        path = Path(given)
        found, others = search(path)
        for file in [*found, *filter(is_unread, others)]:
            if (real := realpath(file)) not in seen:
                seen.add(real)
                yield str(file if name is None or path.is_dir() else name), file
        yield from ((str(file), None) for file in others if not is_unread(file))


@sharing_cores()
def review_episodes(
    model: Model,
    episodes: Iterable[tuple[str, Recording | Path | None]],
    limits: Limits,
    *,
    inputs: Sequence[str] | None = None,
    invert: Sequence[str] | None = None,
    progress: Callable[[int], None] = lambda done: None,
    **reading: Any,
) -> Review:
    """Do what `review` does, for episodes that are listed already. `reading` goes to `open_recording`."""
    Wiring.of(model.inputs, inputs, invert)  # A mistake in these is the caller's, not that of every episode.
    given_scales(unit := reading.get("unit"))
    reader, read, left_out, advised = EpisodeReader(model, limits), [], [], set()
    for done, (name, given) in enumerate(episodes, start=1):
        if given is None:
            left_out.append(name)
            continue
        with collected_warnings() as warned:
            try:
                source = given if isinstance(given, Recording) else open_recording(given, **reading)
                source = connect(model, source, inputs, invert)
                episode = reader.read(name, source, 0, source.samples)
                tally = Tally(episode.start, episode.stop).add(episode.rows)
                model.explain_flags(source, tally, unit, only_unit=(kind := _kind(episode)) in advised)
                advised.add(kind)
            except (InputError, OSError) as error:
                episode = Episode(name, cause=str(error).removeprefix(f"{name}: "))
            except Exception as error:  # Nor may an unforeseen fault in one episode cost all the others.
                episode = Episode(name, cause=f"{type(error).__name__}: {error}")
        episode.notes = list(warned)
        if not episode.cause and TruncationWarning in warned.values():
            episode.findings.append(Finding("poor signal", "truncated file", episode.stop, episode.stop, 0))
        read.append(episode)
        progress(done)
    if not read:
        raise InputError("There is no episode to review. Name recordings, or a folder that holds some.")
    _pass_on_warnings(read)
    if left_out:
        warn(passed_over(left_out))
    if not reader.catalogue.calibration.legible:
        warn(
            "These electrograms hide the shape of the ventricular beats, so the model's flags sort the beats "
            "instead, and many odd ones will be missed. Calibrate on an input that sees the ventricles."
        )
    return Review(model, read, reader.catalogue, left_out)


def write_recording_page(path: Path, model: Model, name: str, source: Source, first: int, last: int) -> None:
    """Write the page of samples `first` to `last` of one source, which has the model's inputs.

    It raises no warning, as `synthesize` has raised them all.
    """
    reader = EpisodeReader(model, Limits())
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        episode = reader.read(name, source, first, last)
    Review(model, [episode], reader.catalogue).save_page(path)


def _kind(episode: Episode) -> tuple[Shape | None, bool, tuple[str, ...]]:
    """Return an episode's commonest shape, whether most of it is flagged, and the kind of its first finding.

    The search for a fault in the wiring or the filters takes longer than all the rest. Such a fault changes
    one of these, so the first episode of each kind is enough to search.
    """
    shapes = Counter(beat.shape for beat in episode.beats if beat.shape)
    commonest = max(shapes, key=shapes.__getitem__, default=None)
    return commonest, episode.believed < 0.5, tuple(one.kind for one in episode.findings[:1])


def _pass_on_warnings(episodes: Sequence[Episode]) -> None:
    """Warn once of each of the commonest notes, and not for each of a thousand episodes."""
    names: dict[str, list[str]] = {}
    for episode in episodes:
        for note in episode.notes:
            names.setdefault(note, []).append(episode.name)
    for note in sorted(names, key=lambda note: -len(names[note]))[:_MOST_WARNINGS]:
        first, *others = names[note]
        warn(f"{first}{f' and {len(others)} more' if others else ''}: {note}")
    if (rest := len(names) - _MOST_WARNINGS) > 0:
        warn(f"There are {rest} more warnings. The page shows each with its episode.")
