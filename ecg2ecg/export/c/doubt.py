"""The check of trust in C. It follows `trust.monitor`, with a few prototypes in place of its beats."""

import torch
from torch import Tensor
from torch.nn import functional as F

from ecg2ecg.beats import drawn
from ecg2ecg.beats.drawn import AFTER, BEFORE
from ecg2ecg.export.c.part import Field, Part
from ecg2ecg.export.prototypes import PATCH, centres, prototypes
from ecg2ecg.model.synthesis import Synthesizer
from ecg2ecg.passband import MONITOR
from ecg2ecg.trust import expectation, monitor
from ecg2ecg.trust.thresholds import THRESHOLDS as T
from ecg2ecg.trust.verdict import GOOD, POOR

_SHAPES = 4  # prototypes of the measured beats, with which a single model's beats are compared
_RECENT_BEATS = 16  # as many as fit into `expectation.CONTEXT_S`
_PEAKS_BEFORE, _PEAKS_AFTER = drawn.NEIGHBOURS


def doubt(synthesizer: Synthesizer, members: int, lag: int) -> Part:
    """Return the part that finds each synthesized beat and judges it.

    Its context has `wait`: for how many frames the output must be held back until its verdict is known.

    Args:
        lag: By how many frames the correction delays the members' ECG.
    """
    judge, pipeline = synthesizer.monitor, synthesizer.pipeline
    channels, leads, ahead = len(judge.limit), len(pipeline.blueprint.targets), pipeline.method.ahead + lag
    expected, window = judge.expectation, drawn.QRS_WINDOW.taps[:, 0]
    # A beat is judged once all of it has been synthesized, and all of its patch of features has arrived.
    support = "none" if expected.usual.isnan() else "agreement" if members > 1 else "likeness"
    age = AFTER - 1 + max(-ahead, expectation.JITTER if support == "likeness" else 0)
    patches, limits = prototypes(judge)
    rounded = _in_8_bits("prototype", patches)
    powers = (rounded["prototypes"] * rounded["prototype_step"][..., None]).square().sum(dim=(2, 3))
    part = Part(
        "doubt.c",
        constants={
            "BEAT_AGE": age,
            "MEMBER_AGE": age + lag,
            "FEATURE_AGE": age + ahead,
            "ENERGY_AGE": _PEAKS_AFTER,
            "BEAT_BEFORE": BEFORE,
            "BEAT_LENGTH": BEFORE + AFTER,
            "PATCH_BEFORE": monitor.PATCH_BEFORE,
            "PATCH_LENGTH": PATCH,
            "PATCH_JITTER": monitor.JITTER,
            "PROTOTYPES": patches.shape[1],
            "SIGNED_FEATURES": pipeline.frontend.signed,
            "REFRACTORY": drawn.REFRACTORY,
            "T_WAVE": drawn.T_WAVE,
            "SILENCE": monitor.SILENCE_S * MONITOR.rate,
            "CLEARLY_REVERSED": T.reversed,
            "VOUCHING": GOOD if expected.can_vouch else torch.inf,
            "UNVOUCHED_NOVELTY": T.margin / T.vouched_margin if expected.can_vouch else 1.0,
        },
        tables={
            "qrs_window": window,
            "faintest_beat": drawn.FAINTEST * judge.finder.heights,
            "quiet_ceiling": judge.finder.ceiling[:, 0],
            **rounded,
            "prototype_power": powers,
            "novelty_limit": limits,
        },
        state={
            "features": Field(
                "the mapping's input", (channels, judge.width), length=age + ahead + PATCH // 2
            ),
            "powers": Field("squared curvature and slopes", (2 + channels,), length=len(window)),
            "energies": Field("their RMS over a QRS complex", (3,), length=_PEAKS_BEFORE + 1 + _PEAKS_AFTER),
            "since_beat": Field("frames since a beat", (), "int32_t"),
            "since_sharp_beat": Field("frames since a narrow one", (), "int32_t"),
            "believed": Field("the verdict on the last beat", (), "int32_t"),
        },
        # At one beat a second.
        multiply_adds=MONITOR.rate * (2 + channels) * len(window)
        + (2 * monitor.JITTER + 1) * patches.numel(),
        context={"support": support, "wait": age + BEFORE},
    )
    if support != "none":
        _add_expectation(part, expected, members, leads)
    return part


def _add_expectation(part: Part, expected: expectation.Expectation, members: int, leads: int) -> None:
    """Add what it takes to estimate a beat's correlation, as `trust.expectation` does."""
    usual_lack = 1 - float(expected.usual) + T.leeway
    part.constants |= {
        "DISPUTED": 1 + T.leeway - T.disputed * usual_lack if expected.can_vouch else -1.0,
        "POOR": POOR,
        "CONTEXT": expectation.CONTEXT_S * MONITOR.rate,
        "CEILING": float(expected.ceiling.nan_to_num(1.0)),
        "LEEWAY": T.leeway,
        "TOLERATED": T.tolerated * usual_lack,
    }
    part.state["recent"] = Field("age, support and reversal of beats", length=_RECENT_BEATS, width=3)
    length = int(part.constants["MEMBER_AGE"]) + BEFORE + expectation.JITTER + 1
    part.state["members"] = Field("each member's ECG", (leads, members), length=length)
    if members > 1:
        part.multiply_adds += 2 * members * leads * (BEFORE + AFTER)
    else:
        means = centres(expected.exemplars.float().flatten(1), _SHAPES)
        shapes = F.normalize(means.unflatten(1, (leads, -1)), dim=-1)
        part.constants["SHAPE_JITTER"] = expectation.JITTER
        part.tables |= _in_8_bits("shape", shapes)
        part.multiply_adds += (2 * expectation.JITTER + 1) * shapes.numel()


def _in_8_bits(name: str, rows: Tensor) -> dict[str, Tensor]:
    """Return two tables: the rows as bytes, and what one unit of each row is worth."""
    steps = rows.abs().amax(dim=-1, keepdim=True) / 127 + 1e-20
    return {f"{name}s": (rows / steps).round().to(torch.int8), f"{name}_step": steps[..., 0]}
