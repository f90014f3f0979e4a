"""A user's own network, as the members of an ensemble. docs/own-model.md has its contract."""

import inspect
import json
import math
from contextlib import ExitStack, suppress
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial
from numbers import Integral
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ecg2ecg.errors import InputError, warn
from ecg2ecg.methods.method import Examples, Inputs, Markers, Shape
from ecg2ecg.methods.parts.ensemble import Ensemble, EnsembleOptions
from ecg2ecg.methods.parts.side_by_side import Entries, SideBySide, as_entries
from ecg2ecg.nn.pca import PCA
from ecg2ecg.nn.streaming import Clock, Signal, local
from ecg2ecg.torch_state import detached_copy, forked, generator
from ecg2ecg.user_code import check_arguments, find, name_of, parameters

_DEFAULT_REACH_S, _MAX_REACH_S = 1, 60
_SHORTEST_WINDOW_S = 0.25  # A shorter one holds only part of a beat.
_TRIAL_LENGTHS = (256, 301, 1536)  # a crop, an odd length, and a long one
_LONGEST_STRIDE = 128  # that a warning can name
_LENGTH_REMEDY = (
    "If its length must be a multiple of a number, state that `stride`; if it is fixed, that `window`."
)
_SHAPE_ERRORS = (RuntimeError, IndexError, ValueError, AssertionError)  # of a network, at a wrong length
_PROBES = 16
_SCATTER_MARGIN = 1.5  # times the largest difference between two runs
_TOLERANCE = 0.05  # of a lead's standard deviation


@dataclass(kw_only=True)
class NetworkOptions(EnsembleOptions):
    """`network` is the name of the class, and `arguments` are its constructor's, after the two sizes.

    `stated_layout` says whether its attributes `stride` and `window` mean what docs/own-model.md says.
    """

    network: str
    stated_layout: bool = True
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
    """Return whether a model file can hold the value."""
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


class Network(Ensemble):
    options_types = (NetworkOptions,)
    networks: SideBySide
    overreach: Tensor  # the most that signal beyond the reach changed a sample, in standard deviations

    def __init__(self, options: NetworkOptions, shape: Shape) -> None:
        super().__init__(options, shape)
        network, arguments = options.network_class(), constructor_arguments(options)
        members = [network(shape.features, shape.leads, **arguments) for _ in range(options.members)]
        stated = partial(_stated_samples, members[0], options.network, _MAX_REACH_S * self.rate)
        has_layout = options.stated_layout and not _layout_means_something_else(members[0], shape)
        stride, window = (stated("stride", 1) or 1, stated("window", 2)) if has_layout else (1, None)
        if window and window % stride:
            raise InputError(
                f"{options.network}.window is {window}. Make it a multiple of the stride, {stride}."
            )
        self.networks = SideBySide(members, stride, window)
        self.past, self.ahead = (_reach(stated(side, 0), window, self.rate) for side in ("past", "ahead"))
        self.family = "linear" if getattr(members[0], "linear", None) is True else "nonlinear"
        self.register_buffer("overreach", torch.zeros(()))
        lengths = [window] if window else [stride * math.ceil(length / stride) for length in _TRIAL_LENGTHS]
        output = _try_out(members[0], shape, options.network, lengths)
        for member in members[1:]:
            _try_out(member, shape, options.network, lengths[:1])
        self.entry_names = [*output] if isinstance(output, dict) else []  # none, if it returns a tensor

    @torch.no_grad()
    def initialize(self, examples: Examples, learned: Tensor) -> None:
        """Show each member the samples that its row of `learned` marks, and fit the `PCA` layers that it has.

        A layer that the network calls is fitted to what reaches it. One that it only inverts is fitted to
        the leads.
        """
        signals = self.scaled(examples.inputs.features), examples.ecg / self.lead_scale
        for member, mask in zip(self.networks, learned, strict=True):
            features, targets = (values[:, mask] for values in signals)
            if _takes_two(getattr(member, "initialize", None)):
                self._call_initialize(member, features, targets)
            if layers := [one for one in member.modules() if isinstance(one, PCA) and one.is_unfitted]:
                with ExitStack() as hooks:
                    for layer in layers:
                        hooks.enter_context(layer.register_forward_pre_hook(_fit_to_first_input))
                    self._run_alone(member, features)
                member.train()
                for layer in layers:
                    if layer.is_unfitted and len(layer.mean) == len(targets):
                        layer.fit(targets)

    def _run_alone(self, member: nn.Module, features: Tensor) -> Tensor:
        return SideBySide([member], self.networks.stride, self.networks.window).eval()(features[None])

    def _call_initialize(self, member: Any, features: Tensor, targets: Tensor) -> None:
        """Call the member's own `initialize`, and warn if it sets what a model file would not hold."""

        def drawn(network: nn.Module) -> Tensor:
            with forked(0):
                return self._run_alone(detached_copy(network), features[:, : _TRIAL_LENGTHS[0]])

        loaded = detached_copy(member)
        member.initialize(features.clone(), targets.clone())
        with suppress(RuntimeError):
            loaded.load_state_dict(member.state_dict())
            if torch.allclose(drawn(loaded), drawn(member), atol=1e-5):
                return
        warn(
            f"{self.options.name}.initialize sets something that a saved model would lose. Let it only fill "
            "parameters and buffers that the constructor has made."
        )

    def extras(self, features: Tensor) -> Entries:
        """Return the members' mean of each signal besides the leads, as `(channels, samples)`."""
        return {
            name: values[0].float().unflatten(0, (self.options.members, -1)).mean(dim=0)
            for name, values in self.networks.entries(self._copies(features)).items()
            if name not in ("leads", "loss")
        }

    def forward(self, inputs: Inputs) -> Tensor:
        members = super().forward(inputs)
        if not torch.compiler.is_compiling() and not members.isfinite().all():
            raise InputError(
                f"{self.options.name} returned NaN or infinity, though its inputs are finite. Correct the "
                "network, or if its training diverged, lower optimizer.lr."
            )
        return members

    def stream(self, features: Signal, electrograms: Signal, markers: Markers) -> Signal:
        return local(self._part_of_whole, features, Clock(features.rate), past=self.past, ahead=self.ahead)

    def _part_of_whole(self, features: Tensor, clock: Tensor) -> Tensor:
        """Run on a span, padded in front so that strides and windows fall where they do in the whole."""
        early = int(clock[0]) % self.networks.period
        return self(Inputs(F.pad(features, (early, 0)), features))[..., early:]

    @torch.no_grad()
    def finish(self, examples: Examples) -> None:
        """Measure `overreach`: predict some samples again, with all beyond their stated reach set to zero.

        A network that samples differs between any two runs, and only what goes beyond that counts.
        """
        features = examples.inputs.features
        whole, usable = self(examples.inputs).mean(dim=0), examples.usable.nonzero()[:, 0]
        scatter = ((self(examples.inputs).mean(dim=0) - whole).abs() / self.lead_scale).max()
        self.overreach.zero_()
        for sample in usable[torch.linspace(0, len(usable) - 1, _PROBES).long()].tolist():
            first, last = max(sample - self.past - self.rate, 0), sample + self.ahead + self.rate
            clock = torch.arange(first, min(last, features.shape[1]))
            part = features[:, first:last] * ((clock >= sample - self.past) & (clock <= sample + self.ahead))
            alone = self._part_of_whole(part, clock).mean(dim=0)[:, sample - first]
            change = ((alone - whole[:, sample]).abs() / self.lead_scale[:, 0]).max()
            self.overreach.copy_(self.overreach.maximum(change - _SCATTER_MARGIN * scatter))

    def caveat(self) -> str:
        if self.overreach <= _TOLERANCE:
            return ""
        differ = (
            f"so blocks and the whole differ, by up to {self.overreach:.0%} of a lead's standard deviation"
        )
        if (stride := self._true_stride()) != self.networks.stride:
            return (
                f"What {self.options.name} predicts depends on where its input begins, {differ}. "
                f"State `stride = {stride}` on the class, and fit again."
            )
        return (
            f"{self.options.name} sees further than its reach of {self.past} samples past and {self.ahead} "
            f"ahead, {differ}. State a longer `past` and `ahead` on the class, or the `window` that it is to "
            "get, and fit again."
        )

    @torch.no_grad()
    def _true_stride(self) -> int:
        """Return the least multiple of the stated stride by which a delay only delays the output."""
        stated, length = self.networks.stride, _TRIAL_LENGTHS[-1]
        burst = self.feature_scale * torch.randn(self.shape.features, _LONGEST_STRIDE, generator=generator(0))

        def response(delay: int) -> Tensor:
            first = length // 2 + delay
            features = F.pad(burst, (first, length - first - _LONGEST_STRIDE))
            return self(Inputs(features, features))[..., first : first + _LONGEST_STRIDE] / self.lead_scale

        undelayed = response(0)
        strides = () if self.networks.window else range(stated, _LONGEST_STRIDE + 1, stated)
        return next((one for one in strides if torch.allclose(response(one), undelayed, atol=1e-3)), stated)


def _takes_two(method: Any) -> bool:
    """Return whether it can be called with two arguments. A class may use the name for something else."""
    with suppress(TypeError):
        return bool(inspect.signature(method).bind(None, None))
    return False


def _fit_to_first_input(layer: PCA, arguments: tuple[Tensor, ...]) -> None:
    if layer.is_unfitted:
        layer.fit(arguments[0])


@torch.no_grad()
def _try_out(network: nn.Module, shape: Shape, name: str, lengths: list[int]) -> Tensor | Entries:
    """Return an output of the network, or refuse it if it does not keep these lengths.

    Running it also gives lazy layers their weights.
    """
    network.eval()
    for given in ((2, shape.features, samples) for samples in lengths):
        try:
            output = network(torch.zeros(given))
        except _SHAPE_ERRORS as error:
            error.add_note(f"{name} was given an input of shape {given}. {_LENGTH_REMEDY}")
            raise
        _check_output(output, given, shape.leads, name)
    network.train()
    if not any(parameter.requires_grad for parameter in network.parameters()):
        raise InputError(f"{name} has no weights to train. Give it a layer, or an nn.Parameter.")
    return output


def _check_output(output: Any, given: tuple[int, int, int], leads: int, name: str) -> None:
    entries, (batch, _, samples) = as_entries(output), given
    if "leads" not in entries or isinstance(output, tuple | list):
        raise InputError(
            f"{name} returned a {type(output).__name__} without the key 'leads'. Return the leads as a "
            "tensor or, to say more, a dict such as {'leads': mean, 'log_variance': spread, 'loss': kl}."
        )
    for key, values in entries.items():
        found = tuple(values.shape) if isinstance(values, Tensor) else f"a {type(values).__name__}"
        wanted = (batch, found[1] if key != "leads" and len(found) == 3 else leads, samples)
        if key == "loss" and found != ():
            raise InputError(f"{name}'s loss is {found}. It must be a tensor of one number: take its mean.")
        if key != "loss" and found != wanted:
            raise InputError(
                f"{name} turned an input of shape {given} into {found} for its {key}. It must return "
                f"(batch, outputs, samples), here {wanted}: pad its layers to match. {_LENGTH_REMEDY}"
            )


def _layout_means_something_else(network: nn.Module, shape: Shape) -> bool:
    """Return whether `stride` and `window` are implausible as a layout, in a network that needs none.

    A class may keep the size of a kernel or of a moving mean under these names.
    """
    stride, window, past, ahead = (
        int(value) if isinstance(value := getattr(network, name, None), Integral) else None
        for name in ("stride", "window", "past", "ahead")
    )
    longest = _MAX_REACH_S * shape.rate
    plausible = stride is None or 1 <= stride <= longest
    if window is not None:
        is_kernel = past is not None and ahead is not None and window == past + 1 + ahead
        in_range = _SHORTEST_WINDOW_S * shape.rate <= window <= longest
        plausible &= in_range and not is_kernel and window % (stride or 1) == 0
    if plausible:
        return False
    try:
        _try_out(deepcopy(network), shape, "", list(_TRIAL_LENGTHS))
    except _SHAPE_ERRORS:
        return False
    return True


def _stated_samples(network: nn.Module, name: str, most: int, attribute: str, least: int) -> int | None:
    samples = getattr(network, attribute, None)
    if samples is None or (least and not isinstance(samples, Integral)):
        return None  # A convolution's own stride is a tuple, and a `window` may be a taper.
    if not isinstance(samples, Integral) or not least <= int(samples) <= most:
        raise InputError(
            f"{name}.{attribute} is {samples!r}. State it in whole samples, from {least} to {most}."
        )
    return int(samples)


def _reach(stated: int | None, window: int | None, rate: int) -> int:
    if window:
        return window - 1 if stated is None else min(stated, window - 1)
    return _DEFAULT_REACH_S * rate if stated is None else stated


METHOD = Network
