"""A user's network may say more than the leads, prepare itself, sample, or have complex weights."""

import re
from pathlib import Path

import numpy as np
import pytest
import torch
from torch import nn

import ecg2ecg
from ecg2ecg.nn import PCA
from ecg2ecg.training import GradientModule, PatientData, lightning_module

pytestmark = pytest.mark.filterwarnings("ignore:This model's verdict is poor", "ignore:The span is short")
INPUTS, LEADS = ["BIPOA", "BIPOVD"], ["I", "II", "V1", "V5"]
QUICK = {"steps": 3, "members": 2, "augment": "none", "frontend": "lowpass", "correction": False}


@pytest.fixture(scope="module")
def early(sinus):
    return sinus.crop(stop=15).select([*INPUTS, *LEADS])


class Plain(nn.Module):
    past = ahead = 4

    def __init__(self, inputs, outputs):
        super().__init__()
        self.filter = nn.Conv1d(inputs, outputs, 9, padding=4)

    def forward(self, x):
        return self.filter(x)


class Telling(Plain):
    """It also returns its first input, and has a weight that only its own loss moves."""

    def __init__(self, inputs, outputs, window=None):
        super().__init__(inputs, outputs)
        self.weight, self.window = nn.Parameter(torch.zeros(())), window

    def forward(self, x):
        return {"leads": self.filter(x), "first": x[:, :1], "loss": (self.weight - 2).square()}


def example(name):
    page = (Path(__file__).parents[2] / "docs/own-model.md").read_text(encoding="utf-8")
    [code] = [
        block for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL) if f"class {name}" in block
    ]
    return code


def test_the_documented_network_learns_in_which_lead_it_cannot_know_the_ecg(sinus):
    noisy = sinus.select([*INPUTS, *LEADS])
    noisy.signals[-1] += np.random.default_rng(0).normal(0, 3, noisy.samples)
    names = {
        "ecg2ecg": ecg2ecg,
        "torch": torch,
        "recording": noisy.crop(stop=15),
        "later": noisy.crop(start=17),
    }
    exec(example("WithVariance"), names)
    spread = names["ecg"].extras["log_variance"]
    assert spread["V5"].mean() > spread["II"].mean() + 1


@pytest.mark.parametrize("layout", [{}, {"members": 1}, {"window": 64}])
def test_an_entry_comes_out_on_the_ecgs_time_axis_and_the_networks_loss_is_minimized(early, sinus, layout):
    model = ecg2ecg.fit(
        early, model=Telling, **QUICK | {"steps": 60, "learning_rate": 0.2} | layout, weight_decay=0
    )
    weights = [member.weight.item() for member in model.network.modules() if isinstance(member, Telling)]
    assert weights == pytest.approx([2] * len(weights), abs=0.2) and weights
    later = sinus.crop(start=17.003)
    ecg = model.synthesize(later)
    assert list(ecg.extras) == ["first"]
    first = ecg.extras["first"]
    assert (first.start, first.rate, first.samples) == (ecg.start, ecg.rate, ecg.samples)
    features = model.network.features(later)[0, 0].numpy()
    on_grid = np.interp(
        (np.ceil(later.start * 128) + np.arange(len(features))) / 128, first.time, first.signals[0]
    )
    assert np.corrcoef(on_grid, features)[0, 1] > 0.99
    assert ecg.crop(start=20).extras["first"].start == ecg.crop(start=20).start


def test_an_entry_gives_no_gradient_where_its_network_may_not_learn(early):
    module = lightning_module(
        PatientData(early), Telling, loss=lambda outputs, targets, first: first.sum(), **QUICK
    )
    batch = module.crops(0)
    features = batch.features.requires_grad_()
    module.criterion(module(features), batch).backward()
    assert not batch.mask.all() and torch.equal(features.grad[:, :, :1].bool(), batch.mask)


def test_a_module_has_its_members_as_the_users_class(early):
    class Looking(GradientModule):
        def on_train_start(self):
            seen.extend(map(type, self.networks))

    seen = []
    ecg2ecg.fit(early, model=Telling, module=Looking, **QUICK | {"members": 3})
    assert seen == [Telling] * 3


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (lambda y: (y, y), "tuple without the key 'leads'"),
        (lambda y: {"mean": y}, "dict without the key 'leads'"),
        (lambda y: {"leads": y, "code": y[..., ::2]}, r"\(2, 4, 128\) for its code"),
        (lambda y: {"leads": y, "loss": y.sum(dim=-1)}, "take its mean"),
    ],
)
def test_what_cannot_be_carried_is_refused_with_the_remedy(early, returned, message):
    class Odd(Plain):
        def forward(self, x):
            return returned(self.filter(x))

    with pytest.raises(ecg2ecg.InputError, match=message):
        ecg2ecg.fit(early, model=Odd, **QUICK)


def test_a_network_that_samples_and_keeps_its_last_tensors_gives_one_model_and_no_warning(early):
    class Variational(Plain):
        def forward(self, x):
            self.posterior = torch.distributions.Normal(self.filter(x), 0.5)
            self.kl = self.posterior.mean.square().mean()
            return self.posterior.rsample()

    settings = QUICK | {"trainer": {"limit_val_batches": 0}}
    first, second = (ecg2ecg.fit(early, model=Variational, **settings) for _ in range(2))
    assert first.correlation == second.correlation


def test_each_member_is_initialized_once_on_what_it_may_learn(early):
    class Prepared(Plain):
        def initialize(self, features, targets):
            given.append((features, targets))

    given = []
    module = lightning_module(PatientData(early), Prepared, **QUICK)
    whole = module.examples.ecg / module.examples.lead_scale()
    for (features, targets), learned in zip(given, module.division.learned, strict=True):
        assert features.shape == (2, learned.sum()) and torch.equal(targets, whole[:, learned])


@pytest.mark.parametrize("own", [False, True])
def test_our_pca_is_fitted_to_what_reaches_it_or_to_the_leads_unless_the_user_has(early, own):
    class Indirect(nn.Module):
        def __init__(self, inputs, outputs):
            super().__init__()
            self.vgm, self.map, self.vcg = PCA(inputs, 2), nn.Conv1d(2, 3, 1), PCA(outputs, 3)

        def initialize(self, features, targets):
            self.given = features + 5, targets
            if own:
                self.vgm.fit(torch.tensor([[0.0, 0, 0], [1, 2, 3]]))

        def forward(self, x):
            return self.vcg.inverse(self.map(self.vgm(x + 5)))

    for network in lightning_module(PatientData(early), Indirect, **QUICK).networks:
        for layer, signals in zip((network.vgm, network.vcg), network.given, strict=True):
            signals = [[0, 0, 0], [1, 2, 3]] if own and layer is network.vgm else signals
            axis = np.linalg.eigh(np.cov(signals))[1][:, -1]
            assert abs(axis @ layer.basis[:, 0].numpy()) == pytest.approx(1, abs=1e-4)
            np.testing.assert_allclose(layer.mean[:, 0], np.mean(np.asarray(signals), axis=1), atol=1e-4)


class Fourier(Plain):
    window = 64
    past = ahead = None

    def __init__(self, inputs, outputs):
        super().__init__(inputs, outputs)
        self.gains = nn.Parameter(torch.ones(33, dtype=torch.cfloat))

    def forward(self, x):
        return self.filter(torch.fft.irfft(torch.fft.rfft(x) * self.gains))


def test_complex_weights_are_trained_and_saved(early, tmp_path):
    model = ecg2ecg.fit(early, model=Fourier, **QUICK)
    assert all(own.gains.imag.any() for own in model.network.modules() if isinstance(own, Fourier))
    model.save(tmp_path)
    again = ecg2ecg.load(tmp_path, trust=[Fourier])
    np.testing.assert_array_equal(again.synthesize(early).signals, model.synthesize(early).signals)


def test_a_time_delay_model_keeps_its_evidence_and_other_models_have_none(early, tmp_path):
    ecg2ecg.fit(early, model="tdnn_direct", hidden=3, k=2).save(tmp_path)
    model = ecg2ecg.load(tmp_path)
    table, weights = model.hyperparameters, model.network.method.networks.flat_weights().detach()
    assert (list(table), list(table.index)) == (["alpha", "beta", "gamma"], LEADS)
    np.testing.assert_allclose(
        table.alpha, table.gamma / (2 * weights.square().sum(dim=1).numpy()), rtol=1e-4
    )
    assert ecg2ecg.fit(early, model="wiener_direct").hyperparameters is None


class OnlyInTraining(Telling):
    def forward(self, x):
        return super().forward(x) if self.training else self.filter(x)


def test_a_loss_that_is_returned_only_in_training_is_minimized(early):
    model = ecg2ecg.fit(early, model=OnlyInTraining, **QUICK)
    assert all(own.weight > 0 for own in model.network.modules() if isinstance(own, OnlyInTraining))


def test_an_extra_is_missing_where_the_inputs_are(early):
    gapped = early.take(0, early.samples)
    gapped = ecg2ecg.Recording(np.where(gapped.time > 12, np.nan, gapped.signals), gapped.names, gapped.rate)
    extra = ecg2ecg.fit(early, model=Telling, **QUICK).synthesize(gapped).extras["first"]
    assert (np.isnan(extra.signals[0]) == (gapped.time > 12)).all()


class OwnStart(Plain):
    def initialize(self):
        raise AssertionError("This is no hook of a fit.")


class Forgetful(Plain):
    gain = 1.0

    def initialize(self, features, targets):
        self.gain = float(targets.abs().max())

    def forward(self, x):
        return self.gain * self.filter(x)


def test_initialize_is_called_only_if_it_takes_the_signal_and_may_set_only_what_is_saved(early):
    assert ecg2ecg.fit(early, model=OwnStart, **QUICK).targets == (*LEADS,)
    with pytest.warns(ecg2ecg.InputWarning, match="a saved model would lose"):
        ecg2ecg.fit(early, model=Forgetful, **QUICK)
