"""BIOPAC AcqKnowledge: plain `data`, `labels` and `units`, with the interval `isi` in place of a rate."""

from typing import Any

from ecg2ecg.errors import InputError
from ecg2ecg.io.labels import seconds
from ecg2ecg.io.parts.time_stamps import rate_of
from ecg2ecg.io.parts.variables import scalar, words


def with_rate(variables: dict[str, Any]) -> dict[str, Any]:
    if not {"data", "isi", "isi_units"} <= variables.keys():
        return variables
    if not (unit := seconds("".join(words(variables["isi_units"])))):
        raise InputError("Its horizontal axis is not time. Export the graph of the recording itself.")
    return variables | {"rate": rate_of(scalar(variables["isi"], "isi") * unit)}
