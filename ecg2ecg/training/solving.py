"""Training without a Trainer: closed forms, and any number of time-delay fits as one batch.

The batch follows HFTA (Wang et al., MLSys 2021): small fits of one shape share each operation, while each
keeps its own α, β, μ, stop and seed. The LightningModules call the same solvers one step at a time.
"""

from collections.abc import Sequence
from typing import Any

import torch

from ecg2ecg.settings.schema import FitSettings
from ecg2ecg.solvers.bayesian import Search, TrainingSet, bytes_for_a_step
from ecg2ecg.torch_state import single_precision
from ecg2ecg.training.devices import free_bytes, is_out_of_memory, running_on
from ecg2ecg.training.pending import PendingFit

_EVIDENCE = ("alpha", "beta", "gamma", "error")
_MEMORY_SHARE = 0.25  # of what is free on the card, since other workers fill it too


def needs_trainer(settings: FitSettings) -> bool:
    """Return whether the fit is trained by gradient, or has a callback, a logger or a Trainer's argument."""
    plain = isinstance(settings.trainer, dict) and settings.trainer.keys() <= {"accelerator", "devices"}
    return not plain or settings.model.solver == "gradient" or bool(settings.callbacks or settings.logger)


@single_precision()
def solve(fit: PendingFit, device: torch.device) -> None:
    """Train one fit that does not need a Trainer."""
    with running_on(device):
        if fit.settings.model.solver == "levenberg_marquardt":
            _search([fit], device)
            return
        for method, train_set in zip(fit.methods, fit.train_sets, strict=True):
            method.to(device).prepare(train_set.to(device))
        fit.device = str(device)


@single_precision()
def solve_in_batches(fits: Sequence[PendingFit], card: torch.device) -> list[PendingFit]:
    """Train time-delay fits with the same options, as many at once as the card holds, and return them.

    A batch that runs out of memory is halved. A fit that does so alone is left out.
    """
    by_taps: dict[int, list[PendingFit]] = {}
    for fit in fits:
        by_taps.setdefault(fit.methods[0].networks.hidden.in_channels, []).append(fit)
    trained: list[PendingFit] = []
    for waiting in by_taps.values():
        size = int(min(max(_MEMORY_SHARE * free_bytes(card) / max(map(_bytes, waiting)), 1), len(waiting)))
        while waiting:
            batch = waiting[:size]
            try:
                _search(batch, card)
                trained += batch
            except RuntimeError as error:
                if not is_out_of_memory(error):
                    raise
                if len(batch) > 1:
                    size = len(batch) // 2
                    continue
            waiting = waiting[len(batch) :]
    return trained


def _bytes(fit: PendingFit) -> int:
    """Return about how much of a card's memory a time-delay fit takes in a batch."""
    options, networks = fit.methods[0].options, fit.methods[0].networks
    samples = min(options.max_samples, len(fit.examples.usable))
    each = bytes_for_a_step(networks.hidden.in_channels * options.k, options.hidden, samples)
    return len(fit.methods) * networks.networks * each


def training_sets(fit: PendingFit) -> list[TrainingSet]:
    """Return the samples of a time-delay fit's method, and those of its twin."""
    pairs = zip(fit.methods, fit.train_sets, strict=True)
    return [TrainingSet(*method.samples(own, method.options.max_samples)) for method, own in pairs]


def note_evidence(fit: PendingFit, search: Search, rows: slice) -> dict[str, float]:
    """Give the fit its networks' α, β and γ. Return them and the errors to log, as `gamma/II` and so on."""
    logged = fit.note_evidence({name: getattr(search, name)[rows].tolist() for name in _EVIDENCE})
    return logged | {"train_loss": float((search.error / search.samples)[rows].mean())}


@torch.inference_mode()
def _search(fits: Sequence[PendingFit], device: torch.device) -> None:
    options: Any = fits[0].settings.model
    networks = [method.networks for fit in fits for method in fit.methods]
    search = Search(
        torch.cat([network.flat_weights() for network in networks]),
        [one for fit in fits for one in training_sets(fit)],
        curvature_samples=options.curvature_samples,
        tolerance=options.tolerance,
        device=device,
    )
    while len(search.active) and search.steps < options.iterations:
        search.step()
    weights, rows = search.weights.cpu(), dict(zip(networks, search.groups, strict=True))
    for network in networks:
        network.load_flat_weights(weights[rows[network]])
    for fit in fits:
        fit.logged |= note_evidence(fit, search, rows[fit.methods[0].networks])
        fit.device = str(device)
