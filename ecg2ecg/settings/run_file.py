"""config.yaml: what it takes to repeat a fit. It names no file, as a file's name may be a patient's."""

import re
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import yaml

from ecg2ecg.errors import InputError
from ecg2ecg.settings.compat import translate_run_file

FILE_NAME = "config.yaml"
_KINDS: dict[str, Any] = {"unit": str, "ecg": str, "init": bool, "implant": dict}
_KINDS |= dict.fromkeys(("inputs", "targets", "names"), list)
_KINDS |= dict.fromkeys(("start", "stop", "rate"), int | float)


@dataclass
class Choices:
    """The key `recording`: the command's flags. Of `--ecg FILE` and `--init`, only that they were given."""

    inputs: list[str] | None = None
    targets: list[str] | None = None
    start: float | None = None
    stop: float | None = None
    rate: float | None = None
    unit: str | None = None
    names: list[str] | None = None
    ecg: str | None = None  # "generic" or "file"
    init: bool = False
    implant: dict[str, Any] | None = None  # the description itself

    def overridden(self, **flags: Any) -> "Choices":
        if (self.ecg == "file" and not flags["ecg"]) or (self.init and not flags["init"]):
            flag = "--init" if self.init and not flags["init"] else "--ecg"
            raise InputError(f"That run was given {flag}, and its settings name no file. Give {flag} again.")
        return replace(self, **{key: value for key, value in flags.items() if value is not None})


def run_text(settings: dict[str, Any], choices: Choices) -> str:
    return yaml.safe_dump(settings | {"recording": asdict(choices)}, sort_keys=False, allow_unicode=True)


def read_run(path: Path) -> tuple[dict[str, Any], Choices]:
    """Return the settings and the choices. `path` is the file, or the folder that holds it."""
    path = path / FILE_NAME if path.is_dir() else path
    remedy = "Name the config.yaml that `ecg2ecg fit` wrote, or a file like it."
    try:
        settings = yaml.safe_load(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. {remedy}") from None
    except yaml.YAMLError as error:
        raise InputError(f"{path} is no YAML: {' '.join(str(error).split())[:200]}. {remedy}") from None
    if not (isinstance(settings, dict) and isinstance(settings.get("model"), dict)):
        raise InputError(f"{path} holds no settings of a model. {remedy}")
    translate_run_file(settings)
    flags = settings.pop("recording", None) or {}
    for key, value in flags.items() if isinstance(flags, dict) else [("", flags)]:
        if key not in _KINDS or not (value is None or isinstance(value, _KINDS[key])):
            raise InputError(f"recording.{key} cannot be {value!r} in {path}. {remedy}")
    return _with_exponents(settings), Choices(**flags)


def _with_exponents(node: Any) -> Any:
    """Read 1e-3 as a number, as Hydra does. PyYAML takes it for text.

    OmegaConf's loader would also turn a channel named 1e3 into a number, and refuse one with `${` in it.
    """
    if isinstance(node, dict):
        return {key: _with_exponents(value) for key, value in node.items()}
    return float(node) if isinstance(node, str) and re.fullmatch(r"\d+\.?\d*[eE][-+]?\d+", node) else node
