"""ADInstruments LabChart: one vector, `data`, and for each channel and block its place, rate and unit."""

import math
from typing import Any

import numpy as np

from ecg2ecg.errors import InputError
from ecg2ecg.io.contents import Contents
from ecg2ecg.io.parts.tracks import Track, assemble, in_sequence
from ecg2ecg.io.parts.variables import numbers, words


def wrote(variables: dict[str, Any]) -> bool:
    return {"datastart", "dataend", "titles"} <= variables.keys()


def read(variables: dict[str, Any]) -> Contents:
    data, titles = numbers(variables.get("data"), "data"), words(variables["titles"])
    units, size = (
        dict(enumerate(words(variables.get("unittext", "")), start=1)),
        np.size(variables["datastart"]),
    )

    def table(name: str, default: float | None = None) -> np.ndarray:
        """Return a variable as `(blocks, channels)`."""
        values = numbers(variables.get(name, None if default is None else np.full(size, default)), name)
        if values.size != size or not titles or size % len(titles) or not np.isfinite(values).all():
            raise InputError(f"Its variable {name} does not fit its channels and blocks. Export it again.")
        return values.reshape(len(titles), -1).T.astype(float)

    columns = [table("datastart"), table("dataend"), table("samplerate"), table("unittextmap", 0)]
    columns += [table("scaleunits", 1), table("scaleoffset", 0)]
    days = numbers(variables.get("blocktimes", math.nan), "blocktimes").tolist()
    blocks = []
    for block, rows in enumerate(np.stack(columns, axis=-1).tolist()):
        tracks = []
        for title, (first, last, rate, unit, scale, offset) in zip(titles, rows, strict=True):
            if first < 1:  # The channel is off in this block.
                continue
            if not first <= last <= len(data) or rate <= 0:
                raise InputError("A channel lies outside its data, or has no rate. Export it again.")
            raw = data[int(first) - 1 : int(last)]
            tracks.append(Track.of(title, units.get(unit, ""), rate, 0.0, raw, scale, scale * offset))
        blocks.append((days[block] * 86_400 if block < len(days) else math.nan, tracks))
    return assemble(in_sequence(blocks))
