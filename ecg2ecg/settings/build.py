"""A loss, an optimizer, a scheduler, a callback or a logger: from a `_target_`, or as a Python object."""

from collections.abc import Callable, Mapping
from functools import partial
from inspect import isclass
from typing import Any

from hydra.utils import instantiate

from ecg2ecg.errors import InputError
from ecg2ecg.user_code import check_arguments, find, parameters, raised_by_user

Part = Any  # a dict with `_target_` and its arguments, or the object itself
_HYDRAS_KEYS = ("_target_", "_partial_", "_convert_")


def factory(part: Part, key: str, **offered: Any) -> partial:
    """What makes the part. Of the `offered` arguments, it gets those that it takes and has not been given."""
    make = _from_target(part, key) if isinstance(part, Mapping) else part
    if not callable(make):
        raise InputError(
            f"{key} must be a name, a class or a function that makes one, not a {type(part).__name__}. "
            "Bind its arguments with functools.partial."
        )
    make = partial(make)
    wanted = offered.keys() & parameters(make.func).keys() - make.keywords.keys() if offered else ()
    return partial(make, **{name: offered[name] for name in wanted})


def build(make: partial, key: str, *arguments: Any) -> Any:
    """A value that a library refuses is a mistake in the settings. The user's own errors stay as they are."""
    try:
        return make(*arguments)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        library = getattr(make.func, "__module__", "").partition(".")[0] in ("torch", "lightning")
        if not library or raised_by_user(error):
            raise
        raise InputError(f"{key} cannot be made: {str(error).rstrip('.')}. Correct its keys.") from error


def build_loss(part: Part) -> Callable:
    """A class is instantiated. Anything else is the loss itself."""
    make = factory(part, "loss")
    return build(make, "loss") if isclass(make.func) else make if make.keywords or make.args else make.func


def build_all(parts: Mapping[str, Part], group: str, **offered: Any) -> list[Any]:
    return [
        build(factory(part, key, **offered), key) if isinstance(part, Mapping) else part
        for key, part in ((f"{group}.{name}", part) for name, part in parts.items())
    ]


def _from_target(part: Mapping[str, Any], key: str) -> partial:
    if not isinstance(part.get("_target_"), str):
        raise InputError(f"{key} names no class. Give it a _target_, such as torch.nn.L1Loss.")
    target = find(part["_target_"])
    if not callable(target):
        raise InputError(f"{key}._target_ is {part['_target_']}, which is no class or function. Name one.")
    arguments = {name: value for name, value in part.items() if name not in _HYDRAS_KEYS}
    check_arguments(target, arguments, key)
    _import_targets(arguments)
    return partial(target, **instantiate(arguments, _convert_="all"))


def _import_targets(node: Any) -> None:
    """Hydra would not look in the working folder."""
    if isinstance(node, Mapping) and isinstance(node.get("_target_"), str):
        find(node["_target_"])
    for inner in node.values() if isinstance(node, Mapping) else node if isinstance(node, list) else ():
        _import_targets(inner)
