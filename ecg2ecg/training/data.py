"""From a recording to the examples that a method learns from."""

import numpy as np
import torch
from lightning import LightningDataModule

from ecg2ecg.errors import InputError
from ecg2ecg.evaluation.reference import reference
from ecg2ecg.grid import grid_span, mask_on_grid
from ecg2ecg.methods.method import Examples
from ecg2ecg.model.pipeline import Pipeline
from ecg2ecg.nn.frontends import RATE
from ecg2ecg.recording import Annotation, Recording, Source

MAX_TRAINING_S = 600
_PIECES = 20
_GAP_MARGIN_S = 0.25


class Rounds(LightningDataModule):
    """Hands the whole of one patient's examples to each of `count` rounds of a solver."""

    def __init__(self, examples: Examples, count: int) -> None:
        super().__init__()
        self.examples, self.count = examples, count

    def train_dataloader(self) -> range:
        return range(self.count)

    def transfer_batch_to_device(self, batch: int, device: torch.device, dataloader_idx: int) -> Examples:
        self.examples = self.examples.to(device)
        return self.examples


def excerpt(source: Source, first: int, last: int) -> Recording:
    """Samples `first` to `last`. Beyond ten minutes: evenly spread pieces of them, with gaps between."""
    if last - first <= MAX_TRAINING_S * source.rate:
        return source.take(first, last)
    gap = round(source.rate)
    length = int(MAX_TRAINING_S / _PIECES * source.rate) - gap
    pieces = [
        source.take(begin, begin + length) for begin in np.linspace(first, last - length, _PIECES, dtype=int)
    ]
    head = pieces[0]
    signals = np.hstack(
        [np.pad(piece.signals, ((0, 0), (0, gap)), constant_values=np.nan) for piece in pieces]
    )
    notes = [
        Annotation(time - piece.start + head.start + index * (length + gap) / source.rate, label)
        for index, piece in enumerate(pieces)
        for time, label in piece.annotations
    ]
    return Recording(
        signals[:, :-gap],
        head.names,
        head.rate,
        start=head.start,
        annotations=notes,
        simulated=head.simulated,
        units=head.units,
    )


@torch.no_grad()
def make_examples(
    pipeline: Pipeline, egm: Recording, surface: Recording, beat_times: np.ndarray | None
) -> Examples:
    """Fit the front end to `egm`, and run it. `beat_times` is None if `surface` was recorded apart."""
    first, count = grid_span(egm)
    usable = ~mask_on_grid(np.isnan(egm.signals).any(axis=0), egm, _GAP_MARGIN_S)
    ecg, beats = np.empty((len(surface.names), 0)), np.empty(0)
    if beat_times is not None:
        ecg, beats = reference(surface).signals, np.rint(beat_times * RATE) - first
        usable &= np.isfinite(ecg).all(axis=0)
    if usable.sum() < RATE:
        raise InputError(
            "Gaps leave under a second in which all the inputs and targets exist. "
            "Leave out the channels with gaps, or choose another span."
        )
    pipeline.fit_frontend(egm)
    return Examples(
        pipeline.read(egm),
        torch.from_numpy(np.nan_to_num(ecg)).float(),
        torch.from_numpy(usable),
        torch.from_numpy(beats[(beats >= 0) & (beats < count)]).long(),
        surface,
        first / RATE,
        beat_times is not None,
    )
