"""Words for models and settings, for the tables and figures of a paper."""

import os
import re
import shlex
from collections.abc import Iterable, Mapping
from subprocess import list2cmdline
from typing import Any

import pandas as pd

_MODELS = {
    "tcn": "TCN",
    "tdnn_direct": "Direct TDNN",
    "tdnn_indirect": "Indirect TDNN",
    "wiener_direct": "Direct Wiener filter",
    "wiener_indirect": "Indirect Wiener filter",
    "loop_wiener": "Loop Wiener filter",
    "event_nlms": "Event NLMS",
    "template": "Beat template",
}
_KEYS = {
    "frontend": "front end",
    "augment": "augmentation",
    "optimizer.lr": "learning rate",
    "model.k": "taps",
    "model.hidden": "hidden units",
    "model.lookahead_ms": "look-ahead (ms)",
    "electrodes.size": "electrodes",
    "electrodes.names": "electrodes",
    "split.train": "training length",
    "split.tune_s": "calibration (s)",
    "split.test": "test length",
}
_COUNTS = ("model.k", "model.hidden", "model.blocks", "model.members", "model.steps", "electrodes.size")
_VALUES = {"lowpass": "low-pass", "adamw": "AdamW", "sgd": "SGD", "l1": "L1", "mse": "MSE", "huber": "Huber"}
_VALUES["null"] = "default"
_UNITS = {"ms": "ms", "s": "s", "hz": "Hz"}


def model_label(model: str) -> str:
    """Return a built-in model's name in words. A user's own keeps the name that they gave it."""
    return _MODELS.get(model, model)


def key_label(key: str) -> str:
    """Return a setting's name in words, with any unit in brackets: `split.gap_s` is `split gap (s)`."""
    *words, last = key.removeprefix("model.").replace(".", "_").split("_")
    return _KEYS.get(key) or " ".join([*words, f"({_UNITS[last]})" if words and last in _UNITS else last])


def value_label(value: str) -> str:
    """Return a setting's value in words. A search's long decimals are rounded."""
    is_decimal = re.fullmatch(r"-?\d+\.\d+(e[-+]\d+)?", value)
    return f"{float(value):.4g}" if is_decimal else _VALUES.get(value, value)


def setting_label(key: str, value: str) -> str:
    """Return one setting in words, such as `4 taps`, `wideband front end` or `learning rate 0.01`."""
    name, _, unit = key_label(key).removesuffix(")").partition(" (")
    if key == "model":
        return model_label(value)
    if value == "null":
        return f"default {name}"
    if value in ("true", "false"):
        return f"{'with' if value == 'true' else 'without'} {name}"
    if key in _COUNTS:
        return counted(value, name.removesuffix("s"))
    if value == "none":
        return f"no {name}"
    if "." not in key:  # It names one choice of a group.
        return f"{value_label(value).replace('_', ' ')} {name}"
    return f"{name} {value_label(value)} {unit}".rstrip()


def configuration_label(settings: Mapping[Any, str]) -> str:
    """Return these settings in words, without those that do not apply."""
    return ", ".join(setting_label(key, value) for key, value in settings.items() if value != "")


def counted(count: int | str, noun: str) -> str:
    return f"{count} {noun}{'' if str(count) == '1' else 's'}"


def cohort_size(rows: pd.DataFrame) -> str:
    return f"{counted(rows.recording.nunique(), 'recording')} of {counted(rows.patient.nunique(), 'patient')}"


def listed(words: Iterable[str], joint: str = "and") -> str:
    """Join the distinct words as in a sentence: `a, b and c`."""
    *others, last = dict.fromkeys(words)
    return f"{', '.join(others)} {joint} {last}" if others else last


def typed_command(words: list[str]) -> str:
    """Return the words as they are typed in this system's shell."""
    return list2cmdline(words) if os.name == "nt" else shlex.join(words)
