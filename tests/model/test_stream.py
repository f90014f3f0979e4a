"""Small pushes take other paths through the filters than a whole recording does."""

import gc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from torch.utils.flop_counter import FlopCounterMode

import ecg2ecg
from ecg2ecg.nn import filters

INPUTS = ["BIPOA", "BIPOVD"]
STORED = Path(__file__).parents[1] / "stored" / "3"

pytestmark = pytest.mark.filterwarnings("ignore::ecg2ecg.InputWarning")


@pytest.mark.parametrize(
    ("name", "options", "rate"),
    [("tcn", {}, 1000), ("tcn", {"lookahead_ms": 50}, 976.5625), ("tdnn_indirect", {}, 500)],
)
def test_pushes_of_20_ms_give_the_ecg_band_and_rows_of_the_whole(fitted, name, options, rate):
    egm = ecg2ecg.simulate("premature", duration=11, rate=rate).select(INPUTS).crop(start=0.3)
    gap = (egm.time > 3) & (egm.time < 3.4)
    egm = replace(egm, signals=np.where(gap, np.nan, egm.signals * np.where(egm.time > 6, -1, 1)))
    model, size = fitted(name, **options), round(rate / 50)
    whole, stream = model.synthesize(egm, interval=True), model.stream(rate, interval=True)
    blocks = [stream.push(egm.take(first, first + size)) for first in range(0, egm.samples, size)]
    blocks.append(stream.flush())
    np.testing.assert_allclose(np.hstack([block.signals for block in blocks]), whole.signals, atol=1e-3)
    rows = [(beat.time, beat.reason, beat.changed) for block in blocks for beat in block.beats]
    assert rows == [(beat.time, beat.reason, beat.changed) for beat in whole.beats]
    reasons = {reason for _, reason, _ in rows}
    assert "gap" in reasons and reasons & {"novel", "uncertain"}


def test_the_networks_do_not_run_over_their_whole_reach_at_each_push(fitted, sinus):
    egm, stream, work = sinus.select(INPUTS).signals, fitted("tcn", correction=False).stream(1000), []
    stream.push(egm[:, :10_000])
    for first, last in ((10_000, 11_000), (11_000, 11_020)):
        with FlopCounterMode(display=False) as counter:
            stream.push(egm[:, first:last])
        work.append(counter.get_total_flops())
    assert 0 < work[1] < work[0] / 30


def test_the_caller_may_fill_one_array_anew_for_each_push(fitted, sinus):
    egm, stream, buffer = sinus.select(INPUTS).crop(stop=2), fitted("tcn").stream(1000), np.empty((2, 100))
    blocks = []
    for part in np.split(egm.signals, 20, axis=1):
        buffer[:] = part
        blocks.append(stream.push(buffer).signals)
    joined = np.hstack([*blocks, stream.flush().signals])
    np.testing.assert_allclose(joined, fitted("tcn").synthesize(egm).signals, atol=1e-4)


def test_pushes_may_come_from_inside_and_outside_inference_mode(fitted, sinus):
    egm, stream, blocks = sinus.select(INPUTS).crop(stop=1), fitted("tcn").stream(1000), []
    for number, part in enumerate(np.split(egm.signals, 50, axis=1)):
        with torch.inference_mode(number < 25):
            blocks.append(stream.push(part).signals)
    joined = np.hstack([*blocks, stream.flush().signals])
    np.testing.assert_allclose(joined, fitted("tcn").synthesize(egm).signals, atol=1e-4)


@pytest.mark.parametrize(("rate", "target", "first"), [(1000, 512, 0.7), (128, 1000, -0.4), (256, 512, 40.5)])
def test_the_resampler_gives_a_long_span_as_it_gives_short_ones(rate, target, first):
    resampler = filters.Resampler(rate, target, 45)
    signals, count = torch.randn(2, 1500, generator=torch.Generator()), int(1500 * target / rate)
    short = [resampler(signals, first + begin * rate / target, 100) for begin in range(0, count, 100)]
    expected = torch.cat(short, dim=1)[:, :count]
    torch.testing.assert_close(resampler(signals, first, count), expected, atol=5e-4, rtol=0)


def bytes_in_tensors():
    tensors = (found for found in gc.get_objects() if type(found) is torch.Tensor)
    return sum(tensor.untyped_storage().nbytes() for tensor in tensors)


@pytest.mark.parametrize("interval", [False, True])
@pytest.mark.parametrize("name", ["wiener_implant", "tcn", "tcn_diagnostic"])
def test_a_stream_holds_no_more_as_it_goes_on_and_nothing_once_it_is_dropped(name, interval):
    model = ecg2ecg.load(STORED / f"{name}.safetensors")
    block, held = ecg2ecg.simulate(duration=10).select(model.inputs).signals, []
    model.stream(1000, interval=interval).push(block)  # This designs the resamplers, which are kept.
    gc.collect()
    gc.disable()
    try:
        before, stream = bytes_in_tensors(), model.stream(1000, interval=interval)
        for count in (3, 6):
            for _ in range(count):
                stream.push(block)
            held.append(bytes_in_tensors() - before)
        del stream
        assert bytes_in_tensors() == before
    finally:
        gc.enable()
    assert held[1] < 1.03 * held[0]
