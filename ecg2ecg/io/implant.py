"""The file that describes an implant, and `emulate`, which applies one. docs/implant.md has the keys."""

import math
import os
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import yaml

from ecg2ecg.dsp.implant import Emulated, Implant, StoredChannel
from ecg2ecg.errors import InputError, as_path, check_type
from ecg2ecg.io import text
from ecg2ecg.leads import name_key
from ecg2ecg.recording import Recording

Description = Implant | Mapping[str, Any] | str | os.PathLike[str]


def emulate(recording: Recording, implant: Description, channels: Sequence[str] | None = None) -> Recording:
    """Return a lab recording at the implant's rate, with its electrograms as that device would store them.

    Args:
        implant: The path of a description, or its content as a dict.
        channels: Those that the device stores. By default, the ones that the description names, or else
            all but the surface leads. The others are only resampled.
    """
    check_type(recording, Recording, "ecg2ecg.read(path)")
    source = Emulated(recording, read_implant(implant), channels and recording.select(channels).names)
    return source.take(0, source.samples)


def read_implant(description: Description) -> Implant:
    """Return the checked description, from the path of a YAML file or from its content."""
    if isinstance(description, Implant | Mapping):
        return _implant(asdict(description) if isinstance(description, Implant) else description)
    path = as_path(description)
    try:
        with text.open_text(path) as file:
            return _implant(yaml.load(file.read(10**6), _Loader))
    except OSError as error:
        raise InputError(f"Cannot read the implant's description {path}: {error.strerror}.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    # PyYAML passes on what Python raises for a value that only looks like a number or a date.
    except (yaml.YAMLError, ValueError, LookupError, AttributeError, RecursionError) as error:
        line = f" at line {mark.line + 1}" if (mark := getattr(error, "problem_mark", None)) else ""
        raise InputError(f"{path} is no valid YAML{line}. docs/implant.md has an example.") from None


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, of which PyYAML would keep the last."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict:
        keys = [key.value for key, _ in node.value] if isinstance(node, yaml.MappingNode) else []
        if repeated := [key for at, key in enumerate(keys) if key in keys[:at]]:
            raise InputError(f"The key {repeated[0]!r:.40} is given twice. Keep one.")
        return super().construct_mapping(node, deep)


def _implant(content: object) -> Implant:
    keys = _keys(content, ("rate", "bits", "channels"), "The implant's description")
    if "rate" not in keys:
        raise InputError("The implant's description needs its samples per second, as in `rate: 256`.")
    rate = _number(keys["rate"], "rate", 100, 100_000)
    bits = _number(keys["bits"], "bits", 4, 32) if "bits" in keys else None
    if bits is not None and not bits.is_integer():
        raise InputError(f"bits must be a whole number, not {bits:g}.")
    channels = keys.get("channels", {})
    if not isinstance(channels, Mapping):
        raise InputError("channels must give each name its keys, as in `Coil: {band_hz: [2, 100]}`.")
    if len({name_key(str(name)) for name in channels}) < len(channels):
        raise InputError("Two of the channels have the same name. Describe each once.")
    stored = {str(name): _channel(str(name), {} if own is None else own) for name, own in channels.items()}
    return Implant(rate, None if bits is None else int(bits), stored)


def _channel(name: str, content: object) -> StoredChannel:
    keys, band = _keys(content, ("band_hz", "range_mv", "blank_ms"), f"Channel {name}"), None
    if "band_hz" in keys:
        corners = keys["band_hz"] if isinstance(keys["band_hz"], list | tuple) else ()
        band = tuple(_number(corner, f"{name}: band_hz", 0, 100_000) for corner in corners)
        if len(band) != 2 or band[0] >= band[1] or any(0 < corner < 0.001 for corner in band):
            raise InputError(f"{name}: band_hz must be a lower and a higher corner, as in [2, 100].")
    return StoredChannel(
        (band[0], band[1]) if band else None,
        _number(keys["range_mv"], f"{name}: range_mv", 0.01, 1000) if "range_mv" in keys else None,
        _number(keys["blank_ms"], f"{name}: blank_ms", 0, 500) if "blank_ms" in keys else None,
    )


def _keys(content: object, known: Sequence[str], what: str) -> dict[str, Any]:
    """Return the keys that have a value, and refuse those that would be ignored."""
    if not isinstance(content, Mapping):
        raise InputError(f"{what} must consist of keys and values. Its keys are: {', '.join(known)}.")
    if unknown := [key for key in content if key not in known]:
        raise InputError(f"{what} has no key {unknown[0]!r}. Its keys are: {', '.join(known)}.")
    return {key: value for key, value in content.items() if value is not None}


def _number(value: Any, what: str, least: float, most: float) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not least <= number <= most:
        raise InputError(f"{what} must be a number from {least:g} to {most:g}, not {reprlib.repr(value)}.")
    return number
