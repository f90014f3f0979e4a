"""A user's own network gets all that tcn gets."""

import sys
import warnings
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import torch

import ecg2ecg
from ecg2ecg import InputError, InputWarning
from ecg2ecg.methods.parts.side_by_side import SideBySide
from ecg2ecg.training import PatientData, lightning_module

pytestmark = [
    pytest.mark.filterwarnings("ignore:This model's verdict is poor"),
    pytest.mark.usefixtures("my_nets"),
]
QUICK = {"steps": 40, "remix": 0}


@pytest.mark.parametrize("frontend", ["wideband", "lowpass"])
def test_it_is_fitted_judged_and_streamed(early, sinus, frontend):
    model = ecg2ecg.fit(early, model="my_nets.Small", frontend=frontend, hidden=12, steps=100)
    scores = ecg2ecg.evaluate(model, sinus.crop(start=17))
    assert scores.correlation > 0.7 and scores.correlation == pytest.approx(model.correlation, abs=0.05)
    assert scores.coverage == pytest.approx(0.9, abs=0.07)
    stream = model.stream(sinus.rate)
    blocks = [stream.push(sinus.take(*edges)) for edges in pairwise([0, 7000, 7100, 16_000, sinus.samples])]
    joined = np.hstack([block.signals for block in [*blocks, stream.flush()]])
    np.testing.assert_allclose(joined, model.synthesize(sinus).signals, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "settings"),
    [("UNet", {"members": 2, "crop_s": 1.01}), ("Transformer", {"members": 1, "batch_size": 32})],
)
def test_a_stride_or_a_window_is_kept_to_and_streams_as_the_whole(early, sinus, name, settings):
    model = ecg2ecg.fit(early, model=f"my_nets.{name}", steps=80, remix=0, **settings)
    later = sinus.crop(start=17.003)
    assert ecg2ecg.evaluate(model, later).correlation == pytest.approx(model.correlation, abs=0.05)
    assert model.correlation > 0.8
    stream, edges = model.stream(later.rate), [*range(0, later.samples, 333), later.samples]
    blocks = [stream.push(later.take(*pair)) for pair in pairwise(edges)]
    joined = np.hstack([block.signals for block in [*blocks, stream.flush()]])
    np.testing.assert_allclose(joined, model.synthesize(later).signals, atol=1e-4)


@pytest.mark.parametrize("window", [2, 7, 48])
def test_joined_windows_of_the_identity_are_the_signal(window):
    signal = torch.randn(2, 3, 101, generator=torch.Generator().manual_seed(0))
    torch.testing.assert_close(SideBySide([torch.nn.Identity()], window=window)(signal), signal)


def test_an_unstated_stride_or_window_is_named(early):
    with pytest.warns(InputWarning, match="where its input begins.*stride = 8"):
        ecg2ecg.fit(early, model="my_nets.UnstatedUNet", members=2, **QUICK)
    with pytest.raises(RuntimeError, match="if it is fixed, that `window`"):
        ecg2ecg.fit(early, model="my_nets.UnstatedTransformer")


def test_a_single_network_is_judged_by_a_twin_and_gives_gradients(early, sinus):
    module = lightning_module(PatientData(early), members=1, crop_s=0.5, remix=0)
    assert module.crops(0).features.shape[1::2] == (2, 64)
    assert not (module.pending.masks[1] & module.division.held_back[0]).any()
    model = ecg2ecg.fit(early, model="my_nets.Small", members=1, **QUICK)
    features = model.network.features(sinus).requires_grad_()
    leads = model.network(features)
    synthesized = model.synthesize(sinus)
    at_128_hz = np.interp(np.arange(leads.shape[-1]) / 128, synthesized.time, synthesized["V1"])
    assert np.corrcoef(leads[0, -1].detach(), at_128_hz)[0, 1] > 0.99
    leads[0, 0, 1000].backward()
    assert features.grad[0].abs().sum(dim=0).nonzero()[[0, -1], 0].tolist() == [984, 1016]


def test_its_file_opens_only_for_one_who_trusts_that_name(early):
    model = ecg2ecg.fit(early, model="my_nets.Small", hidden=3, **QUICK)
    model.save("run/")
    del sys.modules["my_nets"]
    for trust in ([], ["my_nets.GRU"], ["my_nets"]):
        with pytest.raises(InputError, match=r"--trust my_nets\.Small"):
            ecg2ecg.load("run", trust=trust)
    assert "my_nets" not in sys.modules
    loaded = ecg2ecg.load("run/model.safetensors", trust=["my_nets.Small"])
    np.testing.assert_array_equal(loaded.synthesize(early).signals, model.synthesize(early).signals)

    del sys.modules["my_nets"]
    Path("my_nets.py").write_text(Path("my_nets.py").read_text().replace("33, padding=16", "5, padding=2"))
    with pytest.raises(InputError, match="as it is now"):
        ecg2ecg.load("run", trust=["my_nets.Small"])


def test_a_class_that_no_import_can_reach_with_lazy_tied_and_normed_layers(early):
    class Local(torch.nn.Module):
        past, ahead = 6, 6

        def __init__(self, inputs, outputs, kernels=(5, 5), activation=torch.nn.GELU):
            super().__init__()
            assert isinstance(kernels, tuple)
            twice = torch.nn.Conv1d(4, 4, kernels[1], padding="same")
            first = torch.nn.LazyConv1d(4, kernels[0], padding="same")
            last = torch.nn.Conv1d(4, outputs, 1)
            self.layers = torch.nn.Sequential(
                first, torch.nn.BatchNorm1d(4), twice, activation(), twice, last
            )

        def forward(self, x):
            return self.layers(x)

    model = ecg2ecg.fit(early, model=Local, kernels=(3, 5), **QUICK)
    model.save("local")
    again = ecg2ecg.load("local", trust=[Local])
    np.testing.assert_array_equal(again.synthesize(early).signals, model.synthesize(early).signals)
    with pytest.warns(InputWarning, match="flatters"):
        assert ecg2ecg.fit(early.crop(start=1), init=again, steps=5).name == model.name
    with pytest.raises(InputError, match="holds no code"):
        ecg2ecg.fit(early, model=Local, activation=torch.nn.ReLU)


def test_the_constructor_has_first_claim_on_a_name(early):
    module = lightning_module(PatientData(early), "my_nets.Small", dropout=0.3, training_dropout=0.2, **QUICK)
    assert (module.pipeline.method.networks[0][2].p, module.crops.augment.dead_channels) == (0.3, 0.2)


def test_a_network_that_sees_beyond_its_reach_is_named(early):
    with pytest.warns(InputWarning, match="sees further than its reach"):
        model = ecg2ecg.fit(early, model="my_nets.Farsighted", **QUICK)
    with pytest.warns(InputWarning, match="blocks and the whole differ"):
        model.stream(1000)
    with warnings.catch_warnings(action="error"):
        ecg2ecg.fit(early, model="my_nets.Small", **QUICK)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "my_nets.Short"}, r"into \(2, 3, 252\).*\(batch, outputs, samples\)"),
        ({"model": "my_nets.Gru"}, "my_nets has no Gru.*GRU"),
        ({"model": "our_nets.GRU"}, "no module our_nets.*working folder"),
        ({"model": "my_nets.quartic"}, "no subclass of torch.nn.Module"),
        ({"model": "my_nets.GRU", "hiden": 3}, "Did you mean model.hidden"),
        ({"model": "my_nets.Needy"}, "model.depth=VALUE"),
        ({"model": "my_nets.GRU", "members": 0}, "model.members is 0"),
        ({"model": "my_nets.HalfNaN", **QUICK}, "HalfNaN returned NaN"),
        ({"model": torch.nn.GRU(2, 2)}, "not an instance"),
    ],
)
def test_a_mistake_names_its_remedy(early, arguments, message):
    with pytest.raises(InputError, match=message):
        ecg2ecg.fit(early, **arguments)


def test_an_error_in_the_users_code_keeps_its_traceback(run, early):
    ecg2ecg.write(early, "early.hea")
    with pytest.raises(FileNotFoundError, match="my own mistake") as caught:
        run("fit", "early.hea", "--out", "run", "model=my_nets.Broken")
    assert caught.traceback[-1].path.name == "my_nets.py"
    Path("other.py").write_text("import no_such_package\n")
    with pytest.raises(ModuleNotFoundError, match="no_such_package"):
        ecg2ecg.fit(early, model="other.Net")
