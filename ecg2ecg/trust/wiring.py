"""Which of a recording's channels feeds each input of a model, and with which polarity."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ecg2ecg.errors import InputError
from ecg2ecg.leads import name_key
from ecg2ecg.recording import Recording, Source, find_channel, listed_names


class Wiring(NamedTuple):
    """`channels` feed the model's `inputs`, in order. They and `inverted` are named as in the recording."""

    inputs: tuple[str, ...]
    channels: tuple[str, ...]
    inverted: tuple[str, ...]

    @classmethod
    def of(
        cls, inputs: Sequence[str], channels: Sequence[str] | None = None, invert: Sequence[str] | None = None
    ) -> "Wiring":
        channels = listed_names(inputs if channels is None else channels, "inputs")
        wiring = cls(tuple(inputs), channels, listed_names(invert or (), "invert"))
        if len(wiring.channels) != len(inputs):
            raise InputError(
                f"--inputs lists {len(wiring.channels)}, but the model reads {len(inputs)}: "
                f"{', '.join(inputs)}. List one channel of the recording for each, in that order."
            )
        return wiring


class Rewired:
    """A source as a model needs it: the inputs under the model's names, then the other channels."""

    def __init__(self, source: Source, wiring: Wiring) -> None:
        try:
            rows = [find_channel(source.names, name) for name in wiring.channels]
        except InputError as error:
            raise InputError(
                f"{error} With --inputs, list those that stand for {', '.join(wiring.inputs)}."
            ) from None
        channels = tuple(source.names[row] for row in rows)
        if twice := sorted({name for name in channels if channels.count(name) > 1}):
            raise InputError(f"--inputs lists {', '.join(twice)} twice. Give each input its own channel.")
        inverted = tuple(source.names[find_channel(source.names, name)] for name in wiring.inverted)
        taken = set(map(name_key, wiring.inputs))
        others = [name for name in source.names if name not in channels and name_key(name) not in taken]
        self.source, self.wiring = source, Wiring(wiring.inputs, channels, inverted)
        self.names, self._read = (*wiring.inputs, *others), (*channels, *others)
        self.rate, self.start, self.samples = source.rate, source.start, source.samples

    def take(self, first: int, last: int) -> Recording:
        part = self.source.take(first, last)
        if self.wiring.channels == self.wiring.inputs and not self.wiring.inverted:
            return part
        part = part.select(self._read)
        signs = np.where(np.isin(self._read, self.wiring.inverted), -1, 1)
        surface = [new for new, old in zip(self.names, self._read, strict=True) if old in part.surface]
        return replace(part, signals=part.signals * signs[:, None], names=self.names, surface=surface)
