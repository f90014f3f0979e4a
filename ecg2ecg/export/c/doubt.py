"""The check of trust in C. It follows `trust.monitor`, with a few prototypes in place of its beats."""

import warnings

import numpy as np
import torch
from scipy.cluster.vq import kmeans2
from torch import Tensor
from torch.nn import functional as F

from ecg2ecg.export.c.part import Field, Part
from ecg2ecg.model.synthesis import Synthesizer
from ecg2ecg.nn.frontends import RATE
from ecg2ecg.trust import beat_finder, expectation, monitor
from ecg2ecg.trust.agreement import AFTER, BEFORE
from ecg2ecg.trust.verdict import GOOD, POOR

_PATCH = monitor.PATCH_BEFORE + monitor.PATCH_AFTER
_PROTOTYPE_COUNTS = (1, 2, 4, 8)
_SPARE_FLAGS = 0.02  # Fewer prototypes are taken if they flag at most this share of the training beats more.
_SHAPES = 4
_RECENT_BEATS = 16  # as many as fit into the context


def training_features(synthesizer: Synthesizer) -> Tensor:
    """Return the features of the training beats that the model keeps, end to end: `(features, samples)`."""
    patches = synthesizer.monitor.bank.float().unflatten(2, (-1, _PATCH))
    restored = patches + patches.mean(dim=-1, keepdim=True)  # A patch has lost half of its mean.
    return restored.transpose(1, 2).flatten(0, 1).flatten(1)


def doubt(synthesizer: Synthesizer, members: int) -> Part:
    """Return the part that finds each drawn beat and judges it. The output must `wait` for that."""
    judge, pipeline = synthesizer.monitor, synthesizer.pipeline
    channels, leads, ahead = len(judge.limit), len(pipeline.blueprint.targets), pipeline.method.ahead
    expected, window = judge.expectation, beat_finder.QRS_WINDOW.taps[:, 0]
    # A beat is judged once all of it has been drawn, and all of its patch of features has arrived.
    support = "none" if expected.usual.isnan() else "agreement" if members > 1 else "likeness"
    age = AFTER - 1 + max(-ahead, expectation.JITTER if support == "likeness" else 0)
    prototypes, limits = _prototypes(judge)
    rounded = _in_8_bits("prototype", prototypes.unflatten(2, (-1, _PATCH)))
    powers = (rounded["prototypes"] * rounded["prototype_step"][..., None]).square().sum(dim=(2, 3))
    part = Part(
        "doubt.c",
        constants={
            "BEAT_AGE": age,
            "FEATURE_AGE": age + ahead,
            "BEAT_BEFORE": BEFORE,
            "BEAT_LENGTH": BEFORE + AFTER,
            "PATCH_BEFORE": monitor.PATCH_BEFORE,
            "PATCH_LENGTH": _PATCH,
            "PATCH_JITTER": monitor.JITTER,
            "PROTOTYPES": prototypes.shape[1],
            "SIGNED_FEATURES": pipeline.frontend.signed,
            "REFRACTORY": beat_finder.REFRACTORY,
            "T_WAVE": beat_finder.T_WAVE,
            "SILENCE": monitor.SILENCE_S * RATE,
            "CLEARLY_REVERSED": monitor.CLEARLY,
            "VOUCHING": GOOD if expected.can_vouch else torch.inf,
            "UNVOUCHED_NOVELTY": monitor.MARGIN / monitor.VOUCHED_MARGIN if expected.can_vouch else 1.0,
        },
        tables={
            "qrs_window": window,
            "faintest_beat": beat_finder.FAINTEST * judge.finder.heights,
            "quiet_ceiling": judge.finder.ceiling[:, 0],
            **rounded,
            "prototype_power": powers,
            "novelty_limit": limits,
        },
        state={
            "features": Field(
                "the mapping's input", (channels, judge.width), length=age + ahead + _PATCH // 2
            ),
            "powers": Field("squared curvature and slopes", (2 + channels,), length=len(window)),
            "energies": Field("their RMS over a QRS complex", (3,), length=81),
            "since_beat": Field("frames since a beat", (), "int32_t"),
            "since_sharp_beat": Field("frames since a narrow one", (), "int32_t"),
            "believed": Field("the verdict on the last beat", (), "int32_t"),
        },
        # At one beat a second.
        multiply_adds=RATE * (2 + channels) * len(window) + (2 * monitor.JITTER + 1) * prototypes.numel(),
        context={"support": support, "wait": age + BEFORE},
    )
    if support != "none":
        _add_expectation(part, expected, members, leads)
    return part


def _add_expectation(part: Part, expected: expectation.Expectation, members: int, leads: int) -> None:
    part.constants |= {
        "POOR": POOR,
        "CONTEXT": expectation.CONTEXT_S * RATE,
        "CEILING": float(expected.ceiling.nan_to_num(1.0)),
        "LEEWAY": expectation.LEEWAY,
        "TOLERATED": expectation.TOLERANCE * (1 - float(expected.usual) + expectation.LEEWAY),
    }
    part.state["recent"] = Field("age, support and reversal of beats", length=_RECENT_BEATS, width=3)
    if members > 1:
        length = int(part.constants["BEAT_AGE"]) + BEFORE + 1
        part.state["members"] = Field("each member's ECG", (leads, members), length=length)
        part.multiply_adds += 2 * members * leads * (BEFORE + AFTER)
    else:
        centres = _centres(expected.exemplars.float().flatten(1), _SHAPES)
        shapes = F.normalize(centres.unflatten(1, (leads, -1)), dim=-1)
        part.constants["SHAPE_JITTER"] = expectation.JITTER
        part.tables |= _in_8_bits("shape", shapes)
        part.multiply_adds += (2 * expectation.JITTER + 1) * shapes.numel()


def _prototypes(judge: monitor.Monitor) -> tuple[Tensor, Tensor]:
    """Return few patches that stand for the bank, `(channels, prototypes, values)`, and each channel's limit.

    Each half of the bank is measured against the other half's prototypes. Where those lie further from it
    than the monitor's own patches do, the limit grows to match.
    """
    bank, limit = judge.bank.float(), judge.limit[:, 0]
    margin = monitor.VOUCHED_MARGIN if judge.expectation.can_vouch else monitor.MARGIN
    distances = {count: torch.stack([_held_out(one, count) for one in bank]) for count in _PROTOTYPE_COUNTS}
    flagged = {
        count: (found / limit[:, None] > monitor.MARGIN / margin).any(dim=0).float().mean()
        for count, found in distances.items()
    }
    count = next(count for count, share in flagged.items() if share <= min(flagged.values()) + _SPARE_FLAGS)
    usual = distances[count].quantile(0.9, dim=1).minimum(2 * distances[count].median(dim=1).values)
    return torch.stack([_centres(patches, count) for patches in bank]), limit.maximum(margin * usual)


def _held_out(patches: Tensor, count: int) -> Tensor:
    """Return each patch's RMS distance from the nearest prototype of the other half."""
    halves = patches.chunk(2)
    nearest = [
        torch.cdist(one, _centres(other, count)).amin(dim=1)
        for one, other in zip(halves, halves[::-1], strict=True)
    ]
    return torch.cat(nearest) / patches.shape[1] ** 0.5


def _centres(rows: Tensor, count: int) -> Tensor:
    """Return the centres of `count` clusters of the rows, or the rows themselves if they are no more."""
    if len(rows) <= count:
        return rows
    with warnings.catch_warnings(action="ignore"):  # of rows that are all alike, and so of empty clusters
        centres, _ = kmeans2(rows.double().numpy(), count, minit="++", rng=np.random.default_rng(0))
    return torch.from_numpy(centres).float()


def _in_8_bits(name: str, rows: Tensor) -> dict[str, Tensor]:
    steps = rows.abs().amax(dim=-1, keepdim=True) / 127 + 1e-20
    return {f"{name}s": (rows / steps).round().to(torch.int8), f"{name}_step": steps[..., 0]}
