"""The few stretches of signal that a report shows, however long the recording."""

import math
from dataclasses import replace
from pathlib import Path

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
        known = np.isfinite(block.measured.signals + block.synthesized).any(axis=0)
        known &= (block.measured.time >= block.start) & (block.measured.time < block.stop)
        if self._strip is None and known.any():
            start = block.measured.time[known.argmax()]
            self._strip = _cut(block, start, min(start + _STRIP_S, block.stop))
        before, after = _BEAT_S
        whole = [b for b in beats if block.measured.start + before <= b.time <= block.measured.stop - after]
        ranked = sorted((beat.correlation, beat.time) for beat in whole if beat.correlation is not None)
        if ranked:
            cuts = [
                (r, _cut(block, time - before, time + after))
                for r, time in [ranked[len(ranked) // 2], *ranked[:_WORST]]
            ]
            self._medians.append(cuts[0])
            self._worst = sorted(self._worst + cuts[1:], key=lambda pair: pair[0])[:_WORST]

    def chosen(self) -> dict[str, ComparedBlock]:
        """Return the `strip` and, if there are beats, the `typical` one and `worst 1` onward."""
        chosen = {"strip": self._strip} if self._strip else {}
        if self._medians:
            chosen["typical"] = sorted(self._medians, key=lambda pair: pair[0])[len(self._medians) // 2][1]
        return chosen | {f"worst {rank}": cut for rank, (_, cut) in enumerate(self._worst, 1)}


def save_exhibits(path: Path, exhibits: dict[str, ComparedBlock]) -> None:
    arrays: dict = {}
    for key, cut in exhibits.items():
        for name, recording in (("measured", cut.measured), ("egm", cut.egm)):
            arrays |= {
                f"{key}/{name}": recording.signals.astype(np.float32),
                f"{key}/{name}_names": recording.names,
                f"{key}/{name}_axis": (recording.rate, recording.start),
            }
        arrays |= {
            f"{key}/model": np.stack([cut.synthesized, cut.half_width]).astype(np.float32),
            f"{key}/beats": [(beat.time, beat.novelty) for beat in cut.found],
            f"{key}/reasons": [beat.reason for beat in cut.found],
            f"{key}/marker_times": [time for time, _ in cut.egm.annotations],
            f"{key}/markers": [label for _, label in cut.egm.annotations],
            f"{key}/changed": [beat.changed for beat in cut.found],
            f"{key}/expected": np.array([beat.expected_r for beat in cut.found], dtype=float),
        }
    np.savez_compressed(path, **arrays)


def load_exhibits(path: Path) -> dict[str, ComparedBlock]:
    with np.load(path) as arrays:

        def recording(name: str) -> Recording:
            rate, start = arrays[f"{name}_axis"].tolist()
            return Recording(arrays[name], arrays[f"{name}_names"].tolist(), rate, start=start)

        exhibits = {}
        for key in dict.fromkeys(name.split("/")[0] for name in arrays):
            measured, (synthesized, half_width) = recording(f"{key}/measured"), arrays[f"{key}/model"]
            rows, reasons = arrays[f"{key}/beats"].tolist(), arrays[f"{key}/reasons"].tolist()
            expected = arrays.get(f"{key}/expected", np.full(len(rows), np.nan)).tolist()
            changed = arrays.get(f"{key}/changed", np.full(len(rows), "")).tolist()
            found = [
                Beat(time, novelty, reason, None if math.isnan(r) else r, segments)
                for (time, novelty), reason, r, segments in zip(rows, reasons, expected, changed, strict=True)
            ]
            columns = (
                np.asarray(arrays.get(f"{key}/{name}", ())).tolist() for name in ("marker_times", "markers")
            )
            markers = map(Annotation, *columns)
            exhibits[key] = ComparedBlock(
                measured,
                synthesized,
                half_width,
                found,
                replace(recording(f"{key}/egm"), annotations=list(markers)),
                measured.start,
                measured.stop,
            )
        return exhibits


def _cut(block: ComparedBlock, start: float, stop: float) -> ComparedBlock:
    """Return a span of the block as a copy, which does not keep the whole block alive."""
    inside = (block.measured.time >= start) & (block.measured.time < stop)
    first = float(block.measured.time[inside.argmax()])
    egm = block.egm.crop(start, stop)
    markers = [note for note in egm.annotations if note.label in MARKER_LABELS]
    return ComparedBlock(
        Recording(block.measured.signals[:, inside], block.measured.names, block.measured.rate, start=first),
        block.synthesized[:, inside],
        block.half_width[:, inside],
        [beat for beat in block.found if start <= beat.time < stop],
        Recording(egm.signals.copy(), egm.names, egm.rate, start=egm.start, annotations=markers),
        start,
        stop,
    )
