"""MacKay's evidence sets the weight decay of whatever is trained by gradient."""

from functools import partial

import lightning
import numpy as np
import pytest
import torch
from lightning.pytorch.callbacks import ModelCheckpoint
from scipy.signal import lfilter
from torch import nn

import ecg2ecg
from ecg2ecg.nn.delay_lines import delayed
from ecg2ecg.settings import compose_settings
from ecg2ecg.settings.composing import compose
from ecg2ecg.solvers.bayesian import _with_constant, effective_parameters
from ecg2ecg.solvers.curvature import Curvature, correlated_samples
from ecg2ecg.solvers.jacobian import Jacobian
from ecg2ecg.study.sweep import run_sweep
from ecg2ecg.training import PatientData, lightning_module

pytestmark = [
    pytest.mark.filterwarnings("ignore::ecg2ecg.InputWarning"),
    pytest.mark.filterwarnings("ignore:::lightning"),
]
INPUTS, LEADS = ["BIPOA", "BIPOVD"], ["II", "V1", "V5"]
EVIDENCE = {"regularization": "evidence", "frontend": "lowpass"}


@pytest.fixture(scope="module")
def short(sinus):
    return sinus.crop(stop=15).select([*INPUTS, *LEADS])


class Linear(nn.Conv1d):
    past = ahead = 16

    def __init__(self, inputs, outputs):
        super().__init__(inputs, outputs, 33, padding=16)


class Unusual(nn.Module):
    """It has a recurrent layer, running statistics, a complex, a scalar and an unused weight, and dropout."""

    def __init__(self, inputs, outputs):
        super().__init__()
        self.norm, self.gru = nn.BatchNorm1d(inputs), nn.GRU(inputs, outputs, batch_first=True)
        self.turn = nn.Parameter(torch.ones(outputs, 1, dtype=torch.cfloat))
        self.gain, self.unused = nn.Parameter(torch.ones(())), nn.Parameter(torch.ones(3))

    def forward(self, x):
        hidden = self.gru(nn.functional.dropout(self.norm(x), 0.1, self.training).mT)[0].mT
        return self.gain * (self.turn * hidden).real


def trained(recording, steps, callbacks=(), ckpt_path=None, **settings):
    data = PatientData(recording, INPUTS)
    module = lightning_module(data, **EVIDENCE | settings)
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    trainer = lightning.Trainer(
        accelerator="cpu",
        max_steps=steps,
        callbacks=[*callbacks],
        enable_checkpointing=bool(callbacks),
        **quiet,
    )
    trainer.fit(module, data, ckpt_path=ckpt_path)
    return module, module.to_model().hyperparameters


def test_of_an_autoregression_so_many_samples_are_worth_one_as_bartletts_formula_says():
    noise = np.random.default_rng(0).standard_normal((40, 2000))
    for memory in (0, 0.5, 0.9):
        worth = correlated_samples(torch.from_numpy(lfilter([1], [1, -memory], noise)), lags=64)
        assert worth == pytest.approx((1 + memory**2) / (1 - memory**2), rel=0.05)


def test_the_ridge_solves_mackays_equations_in_a_case_worked_by_hand():
    # Four weights, each with a curvature of 6. At α/β = 2, γ = 4 · 6/8 = 3, and 3 · 20 / (13 − 3) / 3 = 2.
    signs = 2.0 * torch.randint(2, (4000, 1, 4), generator=torch.Generator().manual_seed(0)) - 1
    curvature = Curvature([6**0.5 * signs[:400]])
    ridge = curvature.best_ridge(error=20, squared_weights=3, samples=13)
    assert (ridge, curvature.gamma(ridge)) == pytest.approx((2, 3), rel=0.02)


def total_of_squares(outputs, targets):
    return (outputs - targets).square().sum()


@pytest.mark.parametrize("loss", ["mse", total_of_squares])
def test_a_linear_network_ends_as_the_ridge_regression_with_its_closed_form_gamma(short, loss):
    module, found = trained(short, 500, model=Linear, preset="plain", loss=loss, crop_s=6)
    examples, (network, _) = module.examples, module.networks
    taps = delayed(module.scaled(examples.inputs.features, 0), 16, 16)[examples.usable]
    design, targets = (
        _with_constant(taps).double(),
        (examples.ecg / examples.lead_scale())[:, examples.usable],
    )
    gram, ((alpha, beta, gamma),) = design @ design.T, found[["alpha", "beta", "gamma"]].values

    def solution(ridge):
        return torch.linalg.solve(gram + ridge * torch.eye(len(gram)), design @ targets.double().T).T

    eigenvalues = torch.linalg.eigvalsh(gram)
    assert gamma == pytest.approx(
        len(LEADS) * float((eigenvalues / (eigenvalues + alpha / beta)).sum()), rel=0.1
    )
    weights = torch.cat([network.weight.flatten(1), network.bias[:, None]], dim=1).detach()
    weaker, same, stronger = ((weights - solution(share * alpha / beta)).norm() for share in (0.5, 1, 2))
    assert same < min(weaker, stronger) and same < 0.1 * weights.norm()


def test_gamma_of_a_small_time_delay_network_is_that_of_the_exact_solver(short):
    module, found = trained(short, 200, model="tdnn_direct", hidden=5, optimizer="adamw")
    method, examples = module.trained_methods[0], module.examples
    taps, _ = method.samples(examples, 100_000)
    jacobian = Jacobian.at(
        method.networks.flat_weights().detach().double(), _with_constant(taps)[None].double()
    )
    transposed = jacobian.transposed() * (method.output_span.radius / examples.lead_scale())[..., None]
    exact = effective_parameters(transposed @ transposed.mT, torch.tensor((found.alpha / found.beta).values))
    assert list(found.index) == LEADS and (exact < 0.8 * 51).all()
    np.testing.assert_allclose(found.gamma, exact, rtol=0.15)


@pytest.mark.parametrize(
    ("options", "networks"),
    [
        ({"model": "tcn", "hidden": 4, "blocks": 2, "members": 2}, ["member1", "member2"]),
        ({"model": "tdnn_indirect", "hidden": 3, "optimizer": "adamw"}, ["PC1", "PC2", "PC3"]),
        (
            {"model": Unusual, "members": 1, "crop_s": 0.1, "optimizer": partial(torch.optim.Adam)},
            ["member1"],
        ),
    ],
)
def test_every_kind_of_network_gets_its_hyperparameters_and_keeps_them_in_its_file(
    short, tmp_path, options, networks
):
    model = ecg2ecg.fit(short, INPUTS, steps=3, **EVIDENCE | options)
    model.save(tmp_path / "model.safetensors")
    found = ecg2ecg.load(tmp_path / "model.safetensors", trust=[Unusual]).hyperparameters
    assert list(found.index) == networks and found.equals(model.hyperparameters)
    assert ((found > 0) & np.isfinite(found)).all(axis=None)


def test_measuring_leaves_a_networks_running_statistics_alone(short):
    module, _ = trained(short.crop(stop=8), 2, model=Unusual, members=1, crop_s=0.1)
    assert [int(network.norm.num_batches_tracked) for network in module.networks] == [2, 2]


def test_a_fit_goes_on_from_its_checkpoint_with_the_decay_that_it_had(short, tmp_path):
    settings = {"model": Linear, "preset": "plain"}
    keeping = ModelCheckpoint(tmp_path, "{step}", every_n_train_steps=25, save_top_k=-1)
    whole, found = trained(short, 40, [keeping], **settings)
    resumed, again = trained(short, 40, ckpt_path=tmp_path / "step=25.ckpt", **settings)
    assert torch.equal(resumed.networks[0].weight, whole.networks[0].weight) and again.equals(found)


def test_a_checkpoint_keeps_the_hyperparameters(short, tmp_path):
    module, found = trained(short, 1, model=Linear, preset="plain")
    module.trainer.save_checkpoint(tmp_path / "last.ckpt")
    restored = type(module).load_from_checkpoint(tmp_path / "last.ckpt", data=module.data, model=Linear)
    assert restored.to_model().hyperparameters.equals(found)


def test_a_run_that_is_repeated_without_it_has_the_usual_decay():
    earlier = compose_settings(["regularization=evidence", "optimizer.lr=0.02"]).to_dict()
    optimizer = compose(["regularization=none"], earlier=earlier)["optimizer"]
    assert (optimizer["lr"], optimizer["weight_decay"]) == (0.02, 0.3)


def test_it_takes_the_place_of_a_fixed_decay(short, tmp_path):
    with pytest.raises(ecg2ecg.InputError, match="regularization=evidence sets the decay"):
        ecg2ecg.fit(short, INPUTS, weight_decay=0.1, **EVIDENCE)
    with pytest.raises(ecg2ecg.InputError, match="write regularization=evidence"):
        ecg2ecg.fit(short, INPUTS, model=Linear, optimizer="levenberg_marquardt")
    ecg2ecg.write(short, tmp_path / "p1.hea")
    grid = ["regularization=none,evidence", "optimizer.weight_decay=0,1", "preset=plain", "model.steps=1"]
    rows = run_sweep(tmp_path / "p1.hea", tmp_path / "study", [*grid, "model.blocks=1", "model.hidden=2"])
    assert list(rows.status) == ["ok"] * 3 and list(rows.gamma.notna()) == [False, False, True]
