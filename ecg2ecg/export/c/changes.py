"""The part of the C source that finds a changed P, QRS, ST or T. It follows `trust.changes`."""

import torch
from torch import Tensor
from torch.nn import functional as F

from ecg2ecg.beats import departure
from ecg2ecg.beats.thresholds import THRESHOLDS as BEATS
from ecg2ecg.export.c.part import Field, Part
from ecg2ecg.export.prototypes import PROTOTYPE_COUNTS, centres
from ecg2ecg.trust.changes import Changes
from ecg2ecg.trust.thresholds import THRESHOLDS as T

_MEDIAN_BEATS = 5  # about as many as `changes.LASTING_S` holds
# Fewer prototypes are taken if the usual departure from them is at most this many times the least.
_TOLERATED_GROWTH = 1.15


def changed_segments(module: Changes, feature_age: int) -> Part:
    """Return the part that compares each beat with the calibration. A model of format 1 or 2 has none.

    Its limits are the model's own, or higher if the calibration beats depart further from the prototypes.
    """
    bank = module.bank.float()
    if len(bank) < 2:
        return Part("")
    usuals = {
        count: _usual_departure(module, count).maximum(module.usual[:, 0]) for count in PROTOTYPE_COUNTS
    }
    growth = {
        count: float((usual / module.usual[:, 0]).log().mean().exp()) for count, usual in usuals.items()
    }
    count = next(
        count for count in PROTOTYPE_COUNTS if growth[count] <= _TOLERATED_GROWTH * min(growth.values())
    )
    single, lasting = usuals[count]
    cuts, (_, channels, length) = _prototypes(bank, count), bank.shape
    spans = departure.P, departure.QRS, departure.ST, departure.T, departure.PQ
    # No beat counts as premature if the calibration's rhythm was irregular.
    cycle = float(module.cycle.nan_to_num(0.0))
    return Part(
        "changes.c",
        constants={
            "CUT_BEFORE": departure.BEFORE,
            "CUT_LENGTH": length,
            "CUT_JITTER": departure.JITTER,
            "MOST_GAIN": BEATS.gain,
            "USUAL_CYCLE": cycle,
            "EARLY": BEATS.early if cycle else 0.0,
        },
        tables={
            "segments": torch.tensor([(span.start, span.stop - span.start) for span in spans]).short(),
            "usual_cuts": cuts,
            "one_beat_limit": module.limit(T.one_beat, single),
            "premature_limit": module.limit(T.premature_beat, single),
            "lasting_limit": module.lasting_limit(lasting),
        },
        state={
            "linear": Field(
                "each input below 45 Hz",
                (channels,),
                length=feature_age + departure.BEFORE + departure.JITTER + 1,
            ),
            "departure": Field("of the judged beat from the usual ones", (channels, length)),
            "departures": Field("the same of the last beats", length=_MEDIAN_BEATS, width=channels * length),
            "cycle_drift": Field("the recent RR interval less the usual one"),
        },
        multiply_adds=cuts.numel() * (2 + departure.JITTER),  # at one beat a second
    )


def _prototypes(bank: Tensor, count: int) -> Tensor:
    return centres(bank.flatten(1), count).unflatten(1, bank.shape[1:])


def _usual_departure(module: Changes, count: int) -> Tensor:
    """Return `Changes.usual` for so many prototypes: each half of the bank is compared with the other's."""
    halves, found, jitter = module.bank.float().chunk(2), [], departure.JITTER
    for half, other in zip(halves, halves[::-1], strict=True):
        cuts = F.pad(half, (jitter, jitter), mode="replicate")
        beats = torch.arange(len(cuts)) * cuts.shape[2] + jitter + departure.BEFORE
        found.append(departure.departures(_prototypes(other, count), cuts.transpose(0, 1).flatten(1), beats))
    parts = [torch.cat(pair) for pair in zip(*found, strict=True)]
    medians = [part.unfold(0, min(_MEDIAN_BEATS, len(part)), 1).median(dim=-1).values for part in parts]
    return torch.stack([departure.part_sizes(each).quantile(0.9, dim=0) for each in (parts, medians)])
