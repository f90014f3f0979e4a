"""The 12 networks of `tdnn_direct` and the Wiener filter, fitted by us and by the peers."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import torch
import torch_levenberg_marquardt as tlm
from mne.decoding import TimeDelayingRidge
from sklearn.model_selection import GridSearchCV
from sklearn.neural_network import MLPRegressor
from torch import Tensor, nn

import ecg2ecg
from ecg2ecg.evaluation.reference import reference
from ecg2ecg.leads import LEADS
from ecg2ecg.nn.delay_lines import FIR, TDNN, MinMaxScaler, delayed
from ecg2ecg.solvers.bayesian import Search, TrainingSet, nguyen_widrow, with_best_output
from ecg2ecg.solvers.wiener_hopf import solve_wiener_hopf
from ecg2ecg.training import PatientData, lightning_module

INPUTS, OTHER_INPUTS = ["vx", "vz"], ["vx", "vy", "vz"]
TRAINING_S, K, HIDDEN, ITERATIONS = 16, 4, 50, 60
WHOLE_FIT, PEER = "all of `ecg2ecg.fit`", "torch-levenberg-marquardt, early stopping"
Fitted = tuple[Callable[[Tensor], Tensor], int]  # from delay lines to the 12 leads, and the iterations of all


def ours(taps: Tensor, targets: Tensor, start: Tensor) -> Fitted:
    start = with_best_output(start, taps, targets)
    solver, count = Search(start, [TrainingSet(taps, targets)], curvature_samples=256, tolerance=0.02), 0
    for _ in range(ITERATIONS):
        count += len(solver.active)
        solver.step()
    networks = TDNN(taps.shape[1], len(targets), 1, HIDDEN)
    networks.load_flat_weights(solver.weights)
    return lambda taps: networks(taps.T), count


def peer(taps: Tensor, targets: Tensor, start: Tensor, *, validate: bool) -> Fitted:
    """It stops by our rule; or else after six steps that do not help the last 15 %, and keeps the best."""
    networks, count, cut = [], 0, int(0.85 * len(taps)) if validate else len(taps)
    for target, weights in zip(targets[..., None], start, strict=True):
        network = nn.Sequential(nn.Linear(taps.shape[1], HIDDEN), nn.Tanh(), nn.Linear(HIDDEN, 1))
        first = weights[: -HIDDEN - 1].view(HIDDEN, -1)
        network[0].weight.data, network[0].bias.data = first[:, :-1].clone(), first[:, -1].clone()
        trainer = tlm.training.LevenbergMarquardtModule(network, tlm.loss.MSELoss(), solve_method="cholesky")
        watched = slice(cut if validate else 0, None)
        best, stalls = np.inf, 0
        for _ in range(ITERATIONS):
            trainer.training_step(taps[:cut], target[:cut])
            count += 1
            error = (network(taps[watched]) - target[watched]).square().mean().item()
            stalls = 0 if error < best * (1 if validate else 0.98) else stalls + 1
            if error < best:
                best, state = error, {key: value.clone() for key, value in network.state_dict().items()}
            if stalls == (6 if validate else 4):
                break
        network.load_state_dict(state)
        networks.append(network)
    return lambda taps: torch.cat([network(taps) for network in networks], dim=1).T, count


def scikit(taps: Tensor, targets: Tensor, start: Tensor) -> Fitted:
    """One decay for all leads, chosen on the last 15 % of lead II."""
    x, y, cut = taps.double().numpy(), targets.double().numpy(), int(0.85 * len(taps))
    network = partial(
        MLPRegressor, hidden_layer_sizes=(HIDDEN,), activation="tanh", solver="lbfgs", random_state=0
    )
    with warnings.catch_warnings(action="ignore"):
        decay = max(
            (1e-3, 1e-2, 1e-1),
            key=lambda a: network(alpha=a).fit(x[:cut], y[1, :cut]).score(x[cut:], y[1, cut:]),
        )
        networks = [network(alpha=decay).fit(x, target) for target in y]
    count = sum(network.n_iter_ for network in networks)
    return lambda taps: torch.tensor(np.array([network.predict(taps.numpy()) for network in networks])), count


SOLVERS = {
    "ecg2ecg": ours,
    "torch-levenberg-marquardt, our stopping rule": partial(peer, validate=False),
    PEER: partial(peer, validate=True),
    "scikit-learn MLPRegressor": scikit,
}


def correlation(synthesized: Tensor | np.ndarray, measured: Tensor) -> float:
    return float(np.mean([np.corrcoef(*pair)[0, 1] for pair in zip(synthesized, measured, strict=True)]))


def spans(recording: ecg2ecg.Recording, inputs: list[str] = INPUTS) -> tuple[Tensor, Tensor]:
    """The inputs and then the leads, scaled to ±1 by the training span: that span, and a later one."""
    train, test = (
        torch.tensor(reference(part.select([*inputs, *LEADS])).signals).float() for part in parts(recording)
    )
    span = MinMaxScaler(len(train))
    span.fit(train)
    return span(train), span(test)


def parts(recording: ecg2ecg.Recording) -> tuple[ecg2ecg.Recording, ecg2ecg.Recording]:
    return recording.crop(stop=TRAINING_S), recording.crop(TRAINING_S + 1, 38)


def delay_lines(signals: Tensor) -> Tensor:
    """They start from the first sample, as those of `fit` do. From zeros, each solver would draw a spike."""
    return delayed(nn.functional.pad(signals, (K - 1, 0), mode="replicate"), K - 1, 0)[K - 1 :]


def solved(recording: ecg2ecg.Recording, inputs: list[str], solver: str) -> dict[str, Any]:
    """The seconds, iterations and held-out r of one solver, from the same initial weights as the others."""
    train, test = (span.split([len(inputs), len(LEADS)]) for span in spans(recording, inputs))
    torch.manual_seed(0)
    start = nguyen_widrow(len(LEADS), len(inputs) * K, HIDDEN)
    seconds, (predict, iterations) = timed(SOLVERS[solver], delay_lines(train[0]), train[1], start)
    r = correlation(predict(delay_lines(test[0])).detach(), test[1])
    return {"solver": solver, "s": seconds, "iterations": iterations, "r": r}


def fitted(recording: ecg2ecg.Recording, inputs: list[str]) -> dict[str, Any]:
    train, test = parts(recording)
    seconds, model = timed(ecg2ecg.fit, train, inputs, LEADS, model="tdnn_direct")
    return {"solver": WHOLE_FIT, "s": seconds, "r": ecg2ecg.evaluate(model, test).correlation}


def time_delay(recordings: dict[str, ecg2ecg.Recording]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The whole fit beside the peer in each case; and the means of all solvers, on the first inputs alone."""
    rows = []
    for (name, recording), inputs in product(recordings.items(), (INPUTS, OTHER_INPUTS)):
        results = [solved(recording, inputs, solver) for solver in (SOLVERS if inputs == INPUTS else [PEER])]
        case = {"record": name, "inputs": ", ".join(inputs)}
        rows += [case | result for result in (*results, fitted(recording, inputs))]
    table = pd.DataFrame(rows)
    whole, peer = (table[table.solver == one].set_index(["record", "inputs"]) for one in (WHOLE_FIT, PEER))
    cases = {
        "`fit`, s": whole.s,
        "peer, s": peer.s,
        "times as fast": peer.s / whole.s,
        "`fit`, r": whole.r.map("{:.4f}".format),
        "peer, r": peer.r.map("{:.4f}".format),
        "difference": (whole.r - peer.r).map("{:+.4f}".format),
    }
    means = table[table.inputs == ", ".join(INPUTS)].groupby("solver", sort=False).mean(numeric_only=True)
    solvers = {
        "s for 12 networks": means.s,
        "against ours": means.s / means.s.iloc[0],
        "iterations per network": means.iterations / len(LEADS),
        "ms per iteration": 1000 * means.s / means.iterations,
        "held-out r": means.r.map("{:.4f}".format),
    }
    return pd.DataFrame(cases).reset_index(), pd.DataFrame(solvers).reset_index()


def wiener(recordings: list[ecg2ecg.Recording]) -> pd.DataFrame:
    rows = []
    for train, test in map(spans, recordings):
        for taps in (4, 64):
            fir, peer = FIR(2, len(LEADS), taps - 1), TimeDelayingRidge(0, taps - 1, 1, alpha=0.01)
            usable, x, y = (
                torch.ones(train.shape[1], dtype=torch.bool),
                train[:2].T.numpy(),
                train[2:].T.numpy(),
            )
            with warnings.catch_warnings(action="ignore"):
                seconds = fastest(solve_wiener_hopf, fir, train[:2], train[2:], usable)
                rows.append(
                    (
                        taps,
                        "ecg2ecg, with its ridge search",
                        seconds,
                        correlation(fir(test[:2]).detach(), test[2:]),
                    )
                )
                seconds = fastest(peer.fit, x, y)
                r = correlation(peer.predict(test[:2].T.numpy()).T, test[2:])
                rows.append((taps, "MNE TimeDelayingRidge, one ridge", seconds, r))
                search = GridSearchCV(peer, {"alpha": np.logspace(-8, 2, 11) * len(x)}, cv=4, scoring="r2")
                seconds = fastest(search.fit, x, y)
                r = correlation(search.predict(test[:2].T.numpy()).T, test[2:])
                rows.append((taps, "MNE TimeDelayingRidge, 11 ridges × 4 folds", seconds, r))
    table = (
        pd.DataFrame(rows, columns=["taps", "solver", "ms", "held-out r"]).groupby(["taps", "solver"]).mean()
    )
    return table.assign(ms=1000 * table.ms).reset_index()


def long_wiener(train: ecg2ecg.Recording, test: ecg2ecg.Recording) -> pd.DataFrame:
    """30 wideband features with 50 taps each. Each solver runs once."""
    module = lightning_module(PatientData(train), "wiener_direct", frontend="wideband")
    examples, inputs, leads = module.examples, module.data.inputs, module.data.targets
    later, measured = (
        module.pipeline.read(test.select(inputs)).features,
        reference(test.select(leads)).signals,
    )
    x, y = examples.inputs.features, examples.ecg
    fir, peer = FIR(len(x), len(y), 25, 24), TimeDelayingRidge(-24, 25, 1, alpha=0.01 * x.shape[1])
    began = time.perf_counter()
    solve_wiener_hopf(fir, x, y, examples.usable)
    middle = time.perf_counter()
    peer.fit(x.T.numpy(), y.T.numpy())
    rows = [
        ("ecg2ecg, with its ridge search", middle - began, fir(later).detach()),
        ("MNE TimeDelayingRidge, one ridge", time.perf_counter() - middle, peer.predict(later.T.numpy()).T),
    ]
    cells = [(len(x) * 50, name, 1000 * seconds, correlation(made, measured)) for name, seconds, made in rows]
    return pd.DataFrame(cells, columns=["taps", "solver", "ms", "held-out r"])


def timed(work: Callable[..., Any], *arguments: object, **options: object) -> tuple[float, Any]:
    """The seconds of one run, and its result."""
    begin = time.perf_counter()
    result = work(*arguments, **options)
    return time.perf_counter() - begin, result


def fastest(work: Callable[..., Any], *arguments: object) -> float:
    """The seconds of the shorter of two runs, for work so brief that a hiccup would count."""
    return min(timed(work, *arguments)[0] for _ in range(2))
