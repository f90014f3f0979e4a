"""The fixed filters of the C source: the front ends, and the resampling at both ends."""

import math
from fractions import Fraction
from typing import NamedTuple

import torch
from torch import Tensor

from ecg2ecg.errors import InputError
from ecg2ecg.export.c.part import Field, Part
from ecg2ecg.grid import HOLD_S
from ecg2ecg.model.pipeline import Pipeline
from ecg2ecg.nn.filters import Resampler
from ecg2ecg.nn.frontends import Lowpass, Raw, Wideband
from ecg2ecg.passband import MONITOR
from ecg2ecg.quality import REACH_S

# A resampler keeps its taps at this many phases for each period of its cutoff, and interpolates between
# them. That errs by less than 0.1 % of the signal.
_PHASES_PER_PERIOD = 64


class FrontEndPart(NamedTuple):
    """A front end's part of the source, and its timing in samples after the input's resampler."""

    part: Part
    stride: int  # samples for each frame of features
    lag: int  # by how many samples the features follow
    settle_s: float  # how long after the start the features differ from those of `synthesize`


def front_end(pipeline: Pipeline, rate: float) -> FrontEndPart:
    """Return the part that turns the inputs into features. Refuse a band that has no C."""
    if pipeline.band != MONITOR:
        raise InputError(
            f"There is no C for band={pipeline.band.name}. Export this model as ONNX, with --out NAME.onnx, "
            "or fit it in the default band."
        )
    frontend = pipeline.frontend
    if isinstance(frontend, Wideband):
        return _wideband(frontend, rate)
    if isinstance(frontend, Raw):
        return _raw(frontend, rate)
    assert isinstance(frontend, Lowpass)
    return _lowpass(frontend)


def _lowpass(frontend: Lowpass) -> FrontEndPart:
    taps, channels = frontend.baseline.taps[:, 0], frontend.channels
    part = Part(
        "lowpass.c",
        constants={"BASELINE_LAG": frontend.baseline.ahead},
        tables={"baseline_taps": taps / taps.sum()},
        state={"lowpassed": Field("each input below the cutoff", (channels,), length=len(taps))},
        multiply_adds=MONITOR.rate * channels * len(taps),
    )
    return FrontEndPart(part, 1, frontend.baseline.ahead, frontend.past_s)


def _raw(frontend: Raw, rate: float) -> FrontEndPart:
    each = (frontend.channels,)
    mean = Field("a moving mean's samples", each, length=round(rate))
    sums = Field("the moving means' sums", (*each, 2, 3))
    state = {"baseline": mean, "smooth_baseline": mean, "sums": sums}
    return FrontEndPart(Part("raw.c", tables={"spread": frontend.spread[:, 0]}, state=state), 1, 0, 0.1)


def _wideband(frontend: Wideband, rate: float) -> FrontEndPart:
    each, bands = (frontend.channels,), frontend.bands.filters
    second, recovery = round(rate), math.ceil(0.01 * rate)
    notch, low, energy, envelope = (
        bank.taps[:, 0] for bank in (frontend.notch, frontend.low, frontend.energy, frontend.envelope)
    )
    lag, band_taps = frontend.low.ahead + frontend.energy.ahead, frontend.bands.taps.T
    means = {"rough": second // 2, "baseline": second, "smooth_baseline": second, "held": 2 * recovery}
    taps_per_sample = len(notch) + len(energy) + band_taps.numel()
    part = Part(
        "wideband.c",
        constants={
            "RECOVERY": recovery,
            "STRIDE": frontend.step,
            "FEATURE_PHASE": lag % frontend.step,
            "ENERGY_LAG": frontend.energy.ahead,
            "ENVELOPE_LAG": frontend.envelope.ahead,
            "BANDS": bands,
        },
        tables={
            "artefact_limit": frontend.limit[:, 0],
            "sharpness": frontend.sharpness[:, 0],
            "notch_taps": notch,
            "low_taps": low,
            "energy_taps": energy,
            "band_taps": band_taps,
            "envelope_taps": envelope,
            "feature_floor": frontend.floor[..., 0],
            "feature_mean": frontend.mean[..., 0],
            "feature_spread": frontend.spread[..., 0],
        },
        state={
            "previous": Field("each input's last sample", each),
            "after_jump": Field("samples until a jump is over", each, "int32_t"),
            "after_artefact": Field("samples until a jump or an excursion is over", each, "int32_t"),
            **{name: Field("a moving mean's samples", each, length=length) for name, length in means.items()},
            "sums": Field("the moving means' sums", (*each, len(means), 3)),
            "resampled": Field("each input before the mains notch", each, length=len(notch)),
            "notched": Field(
                "each input after the mains notch", each, length=len(low) + frontend.energy.ahead
            ),
            "slopes": Field("the squared slope", each, length=len(energy)),
            "far_field": Field("each input with its sharp deflections turned down", each, length=len(low)),
            "rectified": Field("each band's magnitude", (*each, bands), length=len(envelope)),
            "phase": Field("counts the samples of a frame of features", (), "int32_t"),
        },
        multiply_adds=MONITOR.rate
        * frontend.channels
        * (frontend.step * taps_per_sample + 2 * len(low) + bands * len(envelope)),
    )
    return FrontEndPart(part, frontend.step, lag, len(notch) / (MONITOR.rate * frontend.step))


def resampling(pipeline: Pipeline, rate: float, front: FrontEndPart, lag: int, wait: int) -> Part:
    """Return the part that takes each sample in and gives one out. It also defines the delay.

    Args:
        lag: By how many frames the ECG follows the features.
        wait: For how many more it is held back, so that the check of trust can judge it first.
    """
    channels, leads = len(pipeline.blueprint.inputs), len(pipeline.blueprint.targets)
    # For each push there are so many frames of the ECG, and so many resampled inputs. The C counts
    # positions as the numerators of such fractions, so that they never drift.
    frames = (MONITOR.rate / Fraction(rate)).limit_denominator(10**6)
    samples = front.stride * frames
    in_taps = _phase_table(rate, pipeline.blueprint.bandwidth_hz, samples.numerator)
    out_taps = _phase_table(MONITOR.rate, MONITOR.rate / 2, frames.denominator)
    in_reach, out_reach = in_taps.shape[1] // 2, out_taps.shape[1] // 2
    delay = in_reach + math.ceil((Fraction(front.lag, front.stride) + lag + wait) / frames)
    # Before the first push, the newest frame of the ECG has this index, and the next output lies at -delay.
    newest = -(front.lag // front.stride) - lag - 1
    behind = newest - out_reach + delay * frames
    settle_s = front.settle_s + pipeline.past_s - HOLD_S - pipeline.frontend.past_s
    return Part(
        "push.c",
        constants={
            "GAP_HOLD": math.ceil(HOLD_S * rate),
            "FAULT_REACH": round(REACH_S * rate),
            "START_UP": delay + math.ceil((front.settle_s + pipeline.method.past / MONITOR.rate) * rate),
            "IN_PERIOD": samples.numerator,
            "IN_HOP": samples.denominator,
            "OUT_PERIOD": frames.denominator,
            "OUT_HOP": frames.numerator,
            "OUT_START": int(behind * frames.denominator),
        },
        tables={"usual_level": pipeline.level[:, 0], "in_taps": in_taps, "out_taps": out_taps},
        state={
            "last_valid": Field("each input's last valid sample", (channels,)),
            "missing": Field("for how many samples it has had none", (channels,), "int32_t"),
            "unchanged": Field("for how many samples it has been flat", (channels,), "int32_t"),
            "after_fault": Field("pushes until the start, or a fault, has passed", (), "int32_t"),
            "inputs": Field("each input before resampling", (channels,), length=2 * in_reach),
            "in_position": Field("where the next resampled input lies", (), "int32_t"),
            "ecg": Field(
                "the ECG at the model's rate", length=math.ceil(behind) + 2 * out_reach + 3, width=leads
            ),
            "out_position": Field("where the next output lies", (), "int32_t"),
            "taps": Field("a resampler's taps for one position", (2 * max(in_reach, out_reach),)),
        },
        multiply_adds=2
        * (MONITOR.rate * front.stride * (channels + 1) * in_reach + rate * (leads + 1) * out_reach),
        context={"delay": delay, "settle": delay + math.ceil(settle_s * rate)},
    )


def _phase_table(source_rate: float, cutoff_hz: float, period: int) -> Tensor:
    """Return a resampler's taps, `(phases + 1, taps)`, for positions from one sample to the next."""
    table = Resampler(source_rate, MONITOR.rate, cutoff_hz).table
    phases = min(period, math.ceil(_PHASES_PER_PERIOD * cutoff_hz / source_rate))
    return table[torch.linspace(0, len(table) - 1, phases + 1).round().long()]
