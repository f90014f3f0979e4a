"""The typed settings of a fit, their checks, and the way back to a dict."""

import json
import math
import re
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import asdict, dataclass, field
from functools import lru_cache
from typing import Any, TypeVar, cast

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ecg2ecg.errors import InputError
from ecg2ecg.evaluation.splits import SPLITS, AnySplit, Split
from ecg2ecg.methods.method import Method
from ecg2ecg.methods.network import NetworkOptions, constructor_arguments
from ecg2ecg.methods.options import Options, check_range
from ecg2ecg.model.pipeline import Blueprint, Pipeline, check_lowest_rate
from ecg2ecg.nn.frontends import FRONT_ENDS, USABLE_BAND
from ecg2ecg.passband import MONITOR, PASSBANDS, Passband
from ecg2ecg.settings import model_keys
from ecg2ecg.settings.build import Target, build_function, factory
from ecg2ecg.settings.compat import REMIX, with_old_names
from ecg2ecg.settings.hydra_groups import Tree
from ecg2ecg.settings.model_keys import GRADIENT_GROUPS, GRADIENT_ONLY, Network
from ecg2ecg.torch_state import building
from ecg2ecg.user_code import check_arguments, find

MIN_GAP_S = 0.5  # between what is learned and what is scored, so that no beat lies in both
_OPTIMIZER_RANGES = {"lr": (1e-6, 1.0), "weight_decay": (0.0, 10.0)}
_Schema = TypeVar("_Schema")


@dataclass
class FrontEndOptions:
    """The keys of a YAML file in conf/frontend. The bandwidth is cut to what the recording's rate holds."""

    name: str
    bandwidth_hz: float | None

    def __post_init__(self) -> None:
        if self.name not in FRONT_ENDS:
            raise InputError(f"There is no front end {self.name!r}. Choose among: {', '.join(FRONT_ENDS)}.")

    def bandwidth_in(self, band: Passband) -> float:
        """Return the bandwidth in Hz, which is by default the front end's own in that band."""
        hertz = self.bandwidth_hz
        highest = 230 if self.name == "wideband" else min(band.rate * 15 // 32, 230)
        if hertz is not None and not 20 <= hertz <= highest:
            raise InputError(f"frontend.bandwidth_hz is {hertz:g}. Choose a value from 20 to {highest}.")
        return hertz or FRONT_ENDS[self.name].default_bandwidth_hz(band)


@dataclass(frozen=True)
class FitSettings:
    """All that says how to fit. Unless Python gave objects, it holds plain values, and can be pickled.

    Attributes:
        trainer: Arguments of Lightning's Trainer, or a Trainer.
        module: A subclass of `GradientModule`, or its name. Like the five groups before it, only training by
            gradient reads it.
        callbacks, logger: By name, each a `Target` or the object itself.
        preset: "plain" leaves out the clamps and the gain. The other settings hold the rest of its effect.
    """

    seed: int
    model: Options
    frontend: FrontEndOptions
    trainer: Any
    split: AnySplit | None = None
    loss: Target | None = None
    optimizer: Target | None = None
    scheduler: Target | None = None
    augment: Target | None = None
    regularization: Target | None = None
    module: str | type | None = None
    callbacks: dict[str, Any] = field(default_factory=dict)
    logger: dict[str, Any] = field(default_factory=dict)
    band: Passband = MONITOR
    preset: str | None = None

    @classmethod
    def from_dict(cls, tree: Tree, given: Network | None = None) -> "FitSettings":
        """Check composed settings. `given` is the class of the model's `_target_`, if Python gave it."""
        if idle := [key for key in tree if key not in cls.__dataclass_fields__]:
            raise InputError(f"There is no setting {idle[0]}, so nothing would read it. Leave it out.")
        if type(seed := tree["seed"]) is not int or not 0 <= seed < 2**63:
            raise InputError(f"seed is {seed!r}. Choose a whole number, 0 or more.")
        if tree.get("preset") not in (None, "plain"):
            raise InputError(f"There is no preset {tree['preset']!r}. Choose plain, or leave it out.")
        network = model_keys.network_class(tree["model"], given)
        options = _options(tree, network, given)
        if options.solver != "gradient" and (keys := {*(tree.get("optimizer") or ())} - {"_target_"}):
            raise InputError(f"There is no setting optimizer.{min(keys)}. Its keys are under model.")
        band = _band(tree.get("band") or {"name": MONITOR.name})
        frontend = typed(tree["frontend"], "frontend", FrontEndOptions)
        frontend.bandwidth_in(band)
        return cls(
            seed,
            options,
            frontend,
            _trainer_arguments(tree.get("trainer") or {}),
            _split(tree.get("split")),
            **_gradient_settings(tree) if options.solver == "gradient" else {},
            callbacks=_named_targets(tree.get("callbacks") or {}, "callbacks"),
            logger=_named_targets(tree.get("logger") or {}, "logger"),
            band=band,
            preset=tree.get("preset"),
        )

    def to_dict(self) -> Tree:
        """Return what `from_dict` takes."""
        tree = vars(self) | {"model": model_keys.model_group(self.model), "frontend": asdict(self.frontend)}
        tree["band"] = {"name": self.band.name}
        tree["split"] = self.split and asdict(self.split)
        return {key: tree[key] for key in tree if self.model.solver == "gradient" or key not in GRADIENT_ONLY}

    def to_stored(self) -> Tree:
        """Return the settings as config.yaml and results.csv hold them."""
        network = self.model.network_class() if isinstance(self.model, NetworkOptions) else None
        return with_old_names(self.to_dict(), network)

    def blueprint(self, inputs: list[str], targets: list[str], rate: float) -> Blueprint:
        check_lowest_rate(rate)
        if self.band != MONITOR and USABLE_BAND * rate < self.band.high_hz:
            raise InputError(
                f"band={self.band.name} reaches {self.band.high_hz:g} Hz, which a recording at "
                f"{rate:g} Hz lacks. Leave it out, or record at "
                f"{math.ceil(self.band.high_hz / USABLE_BAND)} Hz or more."
            )
        bandwidth_hz = min(self.frontend.bandwidth_in(self.band), USABLE_BAND * rate)
        if self.band != MONITOR and bandwidth_hz < self.band.high_hz:
            raise InputError(
                f"band={self.band.name} reaches {self.band.high_hz:g} Hz, but frontend.bandwidth_hz is "
                f"{bandwidth_hz:g}. Add frontend.bandwidth_hz=null, or leave out the band."
            )
        names = tuple(inputs), tuple(targets)
        return Blueprint(*names, self.frontend.name, bandwidth_hz, self.model, self.band.name)

    def receptive_s(self) -> float:
        """Return the gap to leave between a span that is fitted and one that is scored."""
        with building():  # The reach does not depend on the channels.
            return receptive_s(Pipeline(self.blueprint(["a", "b"], ["c", "d"], 1000)).method)


def receptive_s(method: Method) -> float:
    return max((method.past + 1 + method.ahead) / method.feature_rate, MIN_GAP_S)


def typed(values: Any, group: str, schema: type[_Schema]) -> _Schema:
    """Check one group against its dataclass, and return an instance of that."""
    try:
        texts = {key: json.dumps(value) for key, value in dict(values or {}).items()}
        converted = {key: _converted(key, text, cast(type, schema)) for key, text in texts.items()}
        return schema(**deepcopy(converted))
    except InputError:
        raise
    except (OmegaConfBaseException, ValueError, TypeError) as error:
        key, cause = ".".join(filter(None, [group, getattr(error, "key", "")])), str(error).splitlines()[0]
        raise InputError(f"{key} is wrong: {cause}. See docs/commands.md.") from error


@lru_cache(maxsize=4096)  # A sweep's configurations share most of their values.
def _converted(key: str, text: str, schema: type) -> Any:
    """Return a value, which is given as JSON, in the type that the dataclass has for its key."""
    merged = OmegaConf.merge(OmegaConf.structured(schema), {key: json.loads(text)})
    return OmegaConf.to_container(merged)[key]  # type: ignore[index,call-overload]


def named_cards(devices: Any) -> list[int]:
    """Return the cards that Lightning's `devices` names. A count of one names none."""
    if devices in (None, "auto", 1, "1"):
        return []
    cards = devices if isinstance(devices, list | tuple) else []
    if isinstance(devices, str) and "," in devices:
        cards = [int(card) for card in re.findall(r"\d+", devices)]
    if not (cards and all(type(card) is int and card >= 0 for card in cards)):
        raise InputError(f"trainer.devices is {devices}. A fit runs on one device: choose a card as in [0].")
    return list(cards)


def _options(tree: Tree, network: Network | None, given: Network | None) -> Options:
    kind, keys = model_keys.options_class(tree), dict(tree["model"])
    if network is None:
        return typed(keys, "model", kind)
    ours = {name: keys.pop(model_keys.key_of(name, network)) for name in model_keys.option_defaults(kind)}
    ours |= {"name": keys.pop("name"), "method": "network", "network": keys.pop("_target_")}
    options = typed(ours, "model", NetworkOptions)
    options.arguments, options.given = keys, given  # A class that has a name is not pickled for a worker.
    constructor_arguments(options)
    return options


def _band(keys: Any) -> Passband:
    if keys not in [{"name": name} for name in PASSBANDS]:
        raise InputError(f"There is no band {keys}. Choose among: {', '.join(PASSBANDS)}.")
    return PASSBANDS[keys["name"]]


def _split(keys: Any) -> AnySplit | None:
    unit = str(keys.get("unit")) if isinstance(keys, dict) else ""
    return typed(keys, "split", SPLITS.get(unit, Split)) if keys else None


def _gradient_settings(tree: Tree) -> dict[str, Any]:
    groups = {group: tree[group] or None for group in GRADIENT_GROUPS}
    for key, (low, high) in _OPTIMIZER_RANGES.items():
        check_range(f"optimizer.{key}", tree["optimizer"].get(key, low), low, high)
    for group, target in groups.items():
        if target and target.get("_target_") == REMIX:
            build_function(target, group)  # It checks its own keys, and is quick to make.
        elif target:
            factory(target, group)
    module = None if tree["module"] == "none" else tree["module"]
    if not isinstance(find(module) if isinstance(module, str) else module, type | None):
        raise InputError(f"module is {module!r}, which is no class. Name a subclass of GradientModule.")
    return groups | {"module": module}


def _trainer_arguments(arguments: dict[str, Any]) -> dict[str, Any]:
    if (accelerator := arguments.get("accelerator")) not in ("cpu", "gpu", "cuda", "auto"):
        raise InputError(f"trainer.accelerator is {accelerator!r}. Choose cpu, gpu or auto.")
    named_cards(arguments.get("devices"))
    if len(arguments) > 1:
        from lightning import Trainer  # A sweep that sets nothing here never waits for this import.

        check_arguments(Trainer, arguments, "trainer")
    if "callbacks" in arguments or arguments.get("logger"):
        raise InputError("Callbacks and loggers are groups. Write callbacks=early_stopping or logger=csv.")
    return arguments


def _named_targets(node: dict[str, Any], group: str) -> dict[str, Any]:
    """Return the targets by name. A file holds one `_target_`, or several, each under a name."""
    targets = {"own": node} if "_target_" in node else {name: one for name, one in node.items() if one}
    for name, target in targets.items():
        factory(target if isinstance(target, Mapping) else {}, f"{group}.{name}")
    return targets
