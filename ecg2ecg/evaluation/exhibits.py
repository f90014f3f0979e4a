"""The few stretches of signal that a report shows, however long the recording."""

import math
from collections import defaultdict
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np

from ecg2ecg.evaluation.beat_scores import BeatScore
from ecg2ecg.evaluation.comparison import ComparedBlock
from ecg2ecg.recording import MARKER_LABELS, Annotation, Recording
from ecg2ecg.trust.beat import Beat

_STRIP_S = 10.0
_BEAT_S = (0.35, 0.55)
_WORST = 3


class Exhibits:
    """Keeps the first ten seconds, the worst beats, and the median beat of each block."""

    def __init__(self) -> None:
        self._strip: ComparedBlock | None = None
        self._worst: list[tuple[float, ComparedBlock]] = []
        self._medians: list[tuple[float, ComparedBlock]] = []

    def add(self, block: ComparedBlock, beats: list[BeatScore]) -> None:
        known = block.inside & np.isfinite(block.measured.signals + block.synthesized).any(axis=0)
        if self._strip is None and known.any():
            start = block.measured.time[known.argmax()]
            self._strip = _cut(block, start, min(start + _STRIP_S, block.stop))
        before, after = _BEAT_S
        whole = [b for b in beats if block.measured.start + before <= b.time <= block.measured.stop - after]
        ranked = sorted((beat.correlation, beat.time) for beat in whole if beat.correlation is not None)
        if ranked:
            median, *worst = (
                (r, _cut(block, time - before, time + after))
                for r, time in [ranked[len(ranked) // 2], *ranked[:_WORST]]
            )
            self._medians.append(median)
            self._worst = sorted(self._worst + worst, key=lambda pair: pair[0])[:_WORST]

    def chosen(self) -> dict[str, ComparedBlock]:
        """Return the `strip` and, if there are beats, the `typical` one and `worst 1` onward."""
        chosen = {"strip": self._strip} if self._strip else {}
        if self._medians:
            chosen["typical"] = sorted(self._medians, key=lambda pair: pair[0])[len(self._medians) // 2][1]
        return chosen | {f"worst {rank}": cut for rank, (_, cut) in enumerate(self._worst, 1)}


def _cut(block: ComparedBlock, start: float, stop: float) -> ComparedBlock:
    """Return a span of the block as a copy, which does not keep the whole block alive."""
    first, last = np.searchsorted(block.measured.time, [start, stop])
    drawn = block.synthesized[:, first:last], block.half_width[:, first:last]
    found, egm = [beat for beat in block.found if start <= beat.time < stop], block.egm.crop(start, stop)
    return deepcopy(ComparedBlock(block.measured.take(first, last), *drawn, found, egm, start, stop))


def save_exhibits(path: Path, exhibits: dict[str, ComparedBlock]) -> None:
    arrays = {f"{key}/{name}": array for key, cut in exhibits.items() for name, array in _arrays(cut).items()}
    np.savez_compressed(path, **arrays)


def load_exhibits(path: Path) -> dict[str, ComparedBlock]:
    by_key: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
    with np.load(path) as arrays:
        for entry, array in arrays.items():
            key, name = entry.split("/")
            by_key[key][name] = array
    return {key: _exhibit(arrays) for key, arrays in by_key.items()}


def _arrays(cut: ComparedBlock) -> dict[str, Any]:
    """Return what is stored of an exhibit. Of the annotations, which may name a patient, only the markers."""
    markers = [note for note in cut.egm.annotations if note.label in MARKER_LABELS]
    arrays = {
        "model": np.stack([cut.synthesized, cut.half_width]).astype(np.float32),
        "beats": [(beat.time, beat.novelty) for beat in cut.found],
        "reasons": [beat.reason for beat in cut.found],
        "changed": [beat.changed for beat in cut.found],
        "expected": np.array([beat.expected_r for beat in cut.found], dtype=float),
        "marker_times": [time for time, _ in markers],
        "markers": [label for _, label in markers],
    }
    for name, recording in (("measured", cut.measured), ("egm", cut.egm)):
        arrays[name] = recording.signals.astype(np.float32)
        arrays[f"{name}_names"], arrays[f"{name}_axis"] = recording.names, (recording.rate, recording.start)
    return arrays


def _exhibit(arrays: dict[str, np.ndarray]) -> ComparedBlock:
    """Undo `_arrays`. The first release stored no markers, changes or expected r."""
    count = len(arrays["beats"])
    lists: dict = {"marker_times": [], "markers": [], "changed": [""] * count, "expected": [math.nan] * count}
    lists |= {name: array.tolist() for name, array in arrays.items()}

    def recording(name: str, **rest: Any) -> Recording:
        rate, start = lists[f"{name}_axis"]
        return Recording(arrays[name], lists[f"{name}_names"], rate, start=start, **rest)

    rows = zip(lists["beats"], lists["reasons"], lists["expected"], lists["changed"], strict=True)
    found = [
        Beat(time, novelty, reason, None if math.isnan(r) else r, changed)
        for (time, novelty), reason, r, changed in rows
    ]
    measured, (synthesized, half_width) = recording("measured"), arrays["model"]
    egm = recording("egm", annotations=list(map(Annotation, lists["marker_times"], lists["markers"])))
    return ComparedBlock(measured, synthesized, half_width, found, egm, measured.start, measured.stop)
