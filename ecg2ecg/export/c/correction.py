"""The part of the C source that corrects the networks' ECG by the inputs. It follows `correction.layer`."""

import torch

from ecg2ecg.export.c.part import Field, Part
from ecg2ecg.model.pipeline import Pipeline

_NEGLIGIBLE = 1e-4  # of the largest singular value


def correction(pipeline: Pipeline) -> Part:
    """Return the part, whose `lag` says by how many frames it delays the ECG. It may be empty."""
    module, method_ahead = pipeline.correction, pipeline.method.ahead
    if not module:
        return Part("", context={"lag": 0})
    _, leads, inputs, taps = module.inverse.shape
    # K reaches the leads through few axes, seldom more than there are inputs, so it is stored in those.
    axes, sizes, filters = torch.linalg.svd(module.inverse.flatten(2), full_matrices=False)
    rank = max(int((sizes > _NEGLIGIBLE * sizes[:, :1]).sum(dim=1).max()), 1)
    slow, gate, baseline = module.slow_window[0], module.gate_window[0], module.baseline[0]
    smoothing = len(slow) // 2 + len(gate) // 2
    wait = max(module.baseline_ahead - method_ahead, 0)  # for the baseline, if that sees further ahead
    raw_age, lag = method_ahead + wait - module.baseline_ahead, wait + 2 * module.delay + smoothing
    each = (inputs,)
    return Part(
        "correction.c",
        constants={
            "FAR_FIELD_CHANNELS": inputs,
            "AXES": rank,
            "RAW_AGE": raw_age,
            "ECG_AGE": wait,
            "FILTER_LAG": module.delay,
            "SMOOTHING_LAG": smoothing,
        },
        tables={
            "far_field_channels": module.channels.to(torch.int16),
            "levelling_taps": baseline,
            "lead_field": module.lead_field,
            "response_taps": module.response,
            "inverse_taps": filters[:, :rank].unflatten(2, (inputs, taps)),
            "inverse_axes": (axes * sizes[:, None])[..., :rank],
            "slow_window": slow,
            "gate_window": gate,
            "gate_thresholds": module.thresholds[:, 0],
        },
        state={
            "raw": Field("the inputs that see the far field", each, length=len(baseline) + raw_age),
            "levelled": Field("those, less their baseline", each, length=taps + module.delay + smoothing),
            "uncorrected": Field("the networks' ECG", (leads,), length=lag + 1),
            "projected": Field("that ECG in each input's direction", each, length=module.response.shape[1]),
            "unexplained": Field("what the inputs show and it lacks", each, length=taps),
            "residual": Field("the same in the leads", (leads,), length=max(smoothing + 1, len(slow))),
            "residual_power": Field("the square of its slow part", length=len(gate)),
        },
        multiply_adds=module.rate
        * (
            inputs * (len(baseline) + leads + module.response.shape[1])
            + 2 * rank * (inputs * taps + leads)
            + leads * len(slow)
            + len(gate)
        ),
        context={"lag": lag},
    )
