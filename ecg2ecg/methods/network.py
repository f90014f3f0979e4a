"""A user's own network, as the members of an ensemble. docs/own-model.md has its contract."""

import inspect
import json
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import torch
from torch import Tensor, nn

from ecg2ecg.errors import InputError
from ecg2ecg.methods.method import Examples, Inputs, Shape
from ecg2ecg.methods.parts.ensemble import Ensemble, EnsembleOptions
from ecg2ecg.nn.frontends import RATE
from ecg2ecg.user_code import check_arguments, find, name_of, parameters

_DEFAULT_REACH, _MAX_REACH = RATE, 60 * RATE
_TRIAL_LENGTHS = (256, 301)
_PROBES = 16
_TOLERANCE = 0.05  # of a lead's standard deviation


@dataclass(kw_only=True)
class NetworkOptions(EnsembleOptions):
    """`network` is the name of the class, and `arguments` are its constructor's, after the two sizes."""

    network: str
    arguments: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.given: type[nn.Module] | None = None  # The class itself: one from a notebook has no import.

    def network_class(self) -> type[nn.Module]:
        return self.given or checked_class(find(self.network))


def checked_class(found: Any) -> type[nn.Module]:
    if isinstance(found, nn.Module):
        raise InputError(
            f"Give the class, as in model={type(found).__name__}, not an instance, with its arguments beside "
            "it. Each member of the ensemble is built anew, for the sizes of the recording."
        )
    if not (isinstance(found, type) and issubclass(found, nn.Module)):
        raise InputError(f"{found!r} is no subclass of torch.nn.Module. Name a model, or such a class.")
    try:
        inspect.signature(found).bind_partial(1, 1)
    except TypeError:
        raise InputError(
            f"{name_of(found)} must take the numbers of inputs and outputs first: "
            "write __init__(self, inputs, outputs, ...)."
        ) from None
    return found


def is_plain(value: Any) -> bool:
    """Whether a model file can hold it."""
    try:
        json.dumps(value, allow_nan=False)
    except (TypeError, ValueError):
        return False
    return True


def constructor_arguments(options: NetworkOptions) -> dict[str, Any]:
    network = options.network_class()
    check_arguments(network, options.arguments, "model", skip=2)
    arguments = dict(options.arguments)
    for name, parameter in parameters(network, skip=2).items():
        if name not in arguments and parameter.default is parameter.empty:
            raise InputError(f"{options.network} needs its argument {name}. Give it as model.{name}=VALUE.")
        if isinstance(parameter.default, tuple) and isinstance(arguments.get(name), list):
            arguments[name] = tuple(arguments[name])  # Neither JSON nor YAML has tuples.
    return arguments


class SideBySide(nn.ModuleList):
    """Runs each network on its own share of the channels."""

    def forward(self, features: Tensor) -> Tensor:
        shares = features.chunk(len(self), dim=1)
        return torch.cat([member(share.contiguous()) for member, share in zip(self, shares, strict=True)], 1)


class Network(Ensemble):
    options_types = (NetworkOptions,)
    overreach: Tensor  # the most that signal beyond the reach changed a sample, in standard deviations

    def __init__(self, options: NetworkOptions, shape: Shape) -> None:
        super().__init__(options, shape)
        network, arguments = options.network_class(), constructor_arguments(options)
        members = [network(shape.features, shape.leads, **arguments) for _ in range(options.members)]
        for member in members:
            _try_out(member, shape, options.network)
        self.networks = SideBySide(members)
        self.past, self.ahead = (_reach(members[0], side, options.network) for side in ("past", "ahead"))
        self.family = "linear" if getattr(members[0], "linear", None) is True else "nonlinear"
        self.register_buffer("overreach", torch.zeros(()))

    @torch.no_grad()
    def finish(self, examples: Examples) -> None:
        """Draw some samples again, with all that lies beyond their stated reach set to zero."""
        features, electrograms, _ = examples.inputs
        whole, usable = self(examples.inputs).mean(dim=0), examples.usable.nonzero()[:, 0]
        self.overreach.zero_()
        for sample in usable[torch.linspace(0, len(usable) - 1, _PROBES).long()].tolist():
            first, last = max(sample - self.past - RATE, 0), sample + self.ahead + RATE
            lags = torch.arange(first, min(last, features.shape[1])) - sample
            part = features[:, first:last] * ((lags >= -self.past) & (lags <= self.ahead))
            alone = self(Inputs(part, electrograms)).mean(dim=0)[:, sample - first]
            change = ((alone - whole[:, sample]).abs() / self.lead_scale[:, 0]).max()
            self.overreach.copy_(self.overreach.maximum(change))

    def caveat(self) -> str:
        if self.overreach <= _TOLERANCE:
            return ""
        return (
            f"{self.options.name} sees further than its reach of {self.past} samples past and {self.ahead} "
            f"ahead, so blocks and the whole differ, by up to {self.overreach:.0%} of a lead's standard "
            "deviation. State a longer `past` and `ahead` on the class, and fit again."
        )


@torch.no_grad()
def _try_out(network: nn.Module, shape: Shape, name: str) -> None:
    """This also gives lazy layers their weights."""
    network.eval()
    for samples in _TRIAL_LENGTHS:
        output, wanted = network(torch.zeros(2, shape.features, samples)), (2, shape.leads, samples)
        found = tuple(output.shape) if isinstance(output, Tensor) else f"a {type(output).__name__}"
        if found != wanted:
            raise InputError(
                f"{name} turned an input of shape {(2, shape.features, samples)} into {found}. It must "
                f"return (batch, outputs, samples), here {wanted}: pad its layers to keep any length."
            )
    network.train()
    if not any(parameter.requires_grad for parameter in network.parameters()):
        raise InputError(f"{name} has no weights to train. Give it a layer, or an nn.Parameter.")


def _reach(network: nn.Module, side: str, name: str) -> int:
    samples = getattr(network, side, _DEFAULT_REACH)
    if not isinstance(samples, Integral) or not 0 <= int(samples) <= _MAX_REACH:
        raise InputError(f"{name}.{side} is {samples!r}. State it in whole samples, from 0 to {_MAX_REACH}.")
    return int(samples)


METHOD = Network
