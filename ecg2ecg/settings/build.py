"""Making the loss, optimizer, scheduler, augmentation, callbacks and loggers that the settings name."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from inspect import isclass
from typing import Any

from hydra.utils import instantiate

from ecg2ecg.errors import InputError
from ecg2ecg.user_code import check_arguments, find, parameters, raised_by_user

Target = Mapping[str, Any]  # `_target_`, which is a dotted name or the object itself, and its arguments
_HYDRAS_KEYS = ("_target_", "_partial_", "_convert_")


def factory(target: Target, key: str, **offered: Any) -> partial:
    """Return the target with its arguments bound, and with those of `offered` that it takes and lacks."""
    if (named := target.get("_target_")) is None:
        raise InputError(f"{key} names no class. Give it a _target_, such as torch.nn.L1Loss.")
    if not callable(found := find(named) if isinstance(named, str) else named):
        raise InputError(
            f"{key} must be a class or a function that makes one, or its name, not a {type(found).__name__}. "
            "In Python, bind its arguments with functools.partial."
        )
    arguments = {name: value for name, value in target.items() if name not in _HYDRAS_KEYS}
    if arguments:
        check_arguments(found, arguments, key)
    if inner := list(target_names(arguments)):
        for name in inner:
            find(name)  # This imports it. Hydra would not look in the working folder.
        arguments = instantiate(arguments, _convert_="all")
    make = partial(found, **arguments)
    wanted = offered.keys() & parameters(make.func).keys() - make.keywords.keys() if offered else ()
    return partial(make, **{name: offered[name] for name in wanted})


def build(make: partial, key: str, *arguments: Any) -> Any:
    """Call `make`. A value that a library refuses is an InputError; the user's own errors pass unchanged."""
    try:
        return make(*arguments)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        library = getattr(make.func, "__module__", "").partition(".")[0] in ("torch", "lightning", "ecg2ecg")
        if not library or raised_by_user(error):
            raise
        raise InputError(f"{key} cannot be made: {str(error).rstrip('.')}. Correct its keys.") from error


def build_function(target: Target, key: str) -> Callable:
    """Return a loss or an augmentation. A class is instantiated; anything else is the function itself."""
    make = factory(target, key)
    return build(make, key) if isclass(make.func) else make if make.keywords or make.args else make.func


def build_all(targets: Mapping[str, Any], group: str, **offered: Any) -> list[Any]:
    """Return the callbacks or the loggers. Those that Python gave as objects stay as they are."""
    return [
        build(factory(target, key, **offered), key) if isinstance(target, Mapping) else target
        for key, target in ((f"{group}.{name}", target) for name, target in targets.items())
    ]


def target_names(node: Any) -> Iterator[str]:
    """Yield the dotted name of every `_target_` in nested dicts and lists."""
    if isinstance(node, Mapping) and isinstance(node.get("_target_"), str):
        yield node["_target_"]
    for inner in node.values() if isinstance(node, Mapping) else node if isinstance(node, list) else ():
        yield from target_names(inner)
