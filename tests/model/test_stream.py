"""Small pushes take other paths through the filters than a whole recording does."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import ecg2ecg
from ecg2ecg.nn import filters, tcn

INPUTS = ["BIPOA", "BIPOVD"]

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


def test_a_push_convolves_only_its_own_samples_and_each_layers_reach(fitted, sinus, monkeypatch):
    egm, lengths = sinus.select(INPUTS).signals, []
    few = tcn._few_of_block
    monkeypatch.setattr(
        tcn, "_few_of_block", lambda *given: lengths.append(given[2].shape[-1]) or few(*given)
    )
    stream = fitted("tcn").stream(1000)
    stream.push(egm[:, :10_000])
    stream.push(egm[:, 10_000:10_020])
    assert len(lengths) == 5 and max(lengths) <= 4 * 16 + 3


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
def test_the_resamplers_one_matrix_equals_its_taps_sample_by_sample(rate, target, first, monkeypatch):
    resampler, signals = (
        filters.Resampler(rate, target, 45),
        torch.randn(2, 1500, generator=torch.Generator()),
    )
    count = int(1500 * target / rate)
    quick = resampler(signals, first, count)
    monkeypatch.setattr(filters, "_LONGEST_PERIOD", 0)
    torch.testing.assert_close(quick, resampler(signals, first, count), atol=5e-4, rtol=0)
