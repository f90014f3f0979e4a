"""The model file: safetensors, with JSON in its metadata. docs/python.md describes the format."""

import hashlib
import json
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save

from ecg2ecg import __version__
from ecg2ecg.atomic import staged_file
from ecg2ecg.correction.layer import Correction
from ecg2ecg.errors import InputError
from ecg2ecg.methods import options_type
from ecg2ecg.methods.network import NetworkOptions, checked_class
from ecg2ecg.methods.parts.ensemble import EnsembleOptions
from ecg2ecg.model.fingerprint import LearnedSpan
from ecg2ecg.model.pipeline import Blueprint, Pipeline
from ecg2ecg.model.synthesis import Synthesizer
from ecg2ecg.model.usual_beat import UsualBeat
from ecg2ecg.passband import MONITOR
from ecg2ecg.torch_state import building
from ecg2ecg.trust.changes import Changes
from ecg2ecg.trust.expectation import Expectation
from ecg2ecg.user_code import find, is_dotted, name_of

FILE_NAME = "model.safetensors"
FORMAT_VERSION = 4  # It has the tensors of version 3, and more keys in its metadata.
_MAX_BYTES = 500_000_000
# Files before version 3 list these settings of the optimizer and the augmentation, which no model reads.
_FORMER_OPTIONS = ("learning_rate", "weight_decay", "remix", "jitter", "dropout")


@dataclass(frozen=True)
class FittedSpan:
    """What was fitted of one recording, and the correlation on what was held back of it."""

    start: float
    stop: float
    fingerprint: str
    correlation: float | None = None


@dataclass(frozen=True)
class Assessment:
    """What a fit found out about its model, and what that model was fitted on.

    Of several recordings, `recordings` has each. `start`, `stop` and `fingerprint` are then the first one's.
    """

    correlation: float | None
    verdict: str
    advice: str
    evidence: str
    start: float
    stop: float
    rate: float
    beats: int
    fingerprint: str
    recordings: Sequence[FittedSpan] = ()
    learned: Sequence[LearnedSpan] = ()
    patients: int = 1
    sees: dict[str, float] | None = None
    implant: dict[str, Any] | None = None  # the description of the device that it was fitted for
    hyperparameters: dict[str, dict[str, float]] | None = None  # α, β and γ, each by the name of its network
    copies: Sequence[str] = ()  # the targets that are not scored, as they copy an input

    @property
    def spans(self) -> Sequence[FittedSpan]:
        return self.recordings or [FittedSpan(self.start, self.stop, self.fingerprint, self.correlation)]

    @property
    def learned_spans(self) -> Sequence[LearnedSpan]:
        """What this fit learned, and every fit that it went on from. Older files know only the former."""
        return self.learned or [
            LearnedSpan(span.start, span.stop, (span.fingerprint,)) for span in self.spans
        ]


def write_model(path: Path, synthesizer: Synthesizer, assessment: Assessment) -> None:
    # A copy of each, since safetensors refuses weights that a user's network ties together.
    state, blueprint = synthesizer.state_dict(), synthesizer.pipeline.blueprint
    state |= {name: torch.view_as_real(tensor) for name, tensor in state.items() if tensor.is_complex()}
    tensors = {name: tensor.clone(memory_format=torch.contiguous_format) for name, tensor in state.items()}
    header = {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "blueprint": asdict(blueprint) | {"solver": blueprint.options.solver},
        "assessment": asdict(assessment),
        "sha256": _checksum(tensors),
    }
    # One key, as safetensors writes several in no fixed order, and equal models should be equal files.
    with staged_file(path) as staged:
        staged.write_bytes(save(tensors, {"ecg2ecg": json.dumps(header)}))


def read_model(path: Path, trust: Sequence[str | type] = ()) -> tuple[Synthesizer, Assessment]:
    path = path / FILE_NAME if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"There is no model at {path}. Name the folder that `ecg2ecg fit` wrote.")
    if path.suffix == ".ckpt" and zipfile.is_zipfile(path):
        raise InputError(
            f"{path} is a Lightning checkpoint, which holds a training's state and no model. Name the "
            f"{FILE_NAME} of that fit, or make one in Python: "
            "GradientModule.load_from_checkpoint(path, data=data).to_model().save(...)."
        )
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(
            f"{path} is over {_MAX_BYTES // 10**6} MB, too large to be a model. Name another file."
        )
    with _or_damaged(path):
        with safe_open(path, framework="pt") as file:
            header = json.loads(file.metadata()["ecg2ecg"])
            tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        if header["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {header['format_version']}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade ecg2ecg."
            )
        if header["sha256"] != _checksum(tensors):
            raise ValueError("checksum")
        blueprint = _blueprint(**header["blueprint"])
        if header["format_version"] == 1:
            tensors |= _added_in_2(blueprint, header["assessment"]["correlation"])
        if header["format_version"] <= 2:
            tensors |= _added_in_3(blueprint)
        spans = tuple(FittedSpan(**span) for span in header["assessment"].pop("recordings", ()))
        learned = tuple(map(LearnedSpan.from_dict, header["assessment"].pop("learned", ())))
        copies = tuple(header["assessment"].pop("copies", ()))
        assessment = Assessment(**header["assessment"], recordings=spans, learned=learned, copies=copies)
    options = blueprint.options
    if own := isinstance(options, NetworkOptions):
        options.given = _trusted(options.network, trust, path)
    with nullcontext() if own else _or_damaged(path), building():  # A user's errors keep their traceback.
        synthesizer = Synthesizer(Pipeline(blueprint))
    changed = f"The weights in {path} do not fit {options.name} as it is now. Use the code that fitted them."
    with _or_damaged(path, changed if own else ""), building():
        banks = (tensors[f"monitor.{name}"] for name in ("expectation.exemplars", "changes.bank"))
        synthesizer.monitor.make_room(tensors["monitor.bank"].shape[1], *map(len, banks))
        synthesizer.pipeline.correction = Correction.shaped_like(
            tensors, "pipeline.correction.", MONITOR.rate
        )
        complex_ones = [name for name, tensor in synthesizer.state_dict().items() if tensor.is_complex()]
        synthesizer.load_state_dict(
            tensors | {name: torch.view_as_complex(tensors[name]) for name in complex_ones}
        )
    return synthesizer.eval(), assessment


@contextmanager
def _or_damaged(path: Path, message: str = "") -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (SafetensorError, ValueError, LookupError, TypeError, AttributeError, RuntimeError) as error:
        damaged = f"{path} is damaged, or is no ecg2ecg model. Copy it anew, or fit again."
        raise InputError(message or damaged) from error


def _added_in_2(blueprint: Blueprint, correlation: float) -> dict[str, torch.Tensor]:
    """Return the tensors that a file of version 1 lacks. Its ECG stays as it was, and it gives no expected r.

    An ensemble gains the flags that its members' agreement raises. Such a file lacks their usual agreement,
    so that is estimated from its correlation r as 1 − (1 − r) / 3, which fits the files that store both.
    """
    expectation = Expectation(len(blueprint.targets))
    if blueprint.options.method == "tcn":
        expectation.usual.fill_(1 - (1 - correlation) / 3)
    neutral = {"pipeline.gain": torch.tensor(1.0), "pipeline.limit": torch.tensor(torch.inf)}
    if blueprint.options.method == "tdnn":
        neutral["pipeline.method.networks.hold"] = torch.tensor(0.0)
    return neutral | expectation.state_dict(prefix="monitor.expectation.")


def _added_in_3(blueprint: Blueprint) -> dict[str, torch.Tensor]:
    """Return the tensors that a file of version 1 or 2 lacks. It gets no correction, so its ECG stays."""
    if isinstance(blueprint.options, EnsembleOptions):
        blueprint.options.correction = False
    if isinstance(blueprint.options, NetworkOptions):
        blueprint.options.stated_layout = False
    inputs, leads = len(blueprint.inputs), len(blueprint.targets)
    usual_beat = UsualBeat(inputs, leads).state_dict(prefix="usual_beat.")
    return usual_beat | Changes(inputs).state_dict(prefix="monitor.changes.")


def _trusted(name: str, trust: Sequence[str | type], path: Path) -> type[torch.nn.Module]:
    """Return the class of that name, or refuse it before any import if the user does not trust it."""
    for item in [trust] if isinstance(trust, str | type) else trust:
        if name == (name_of(item) if isinstance(item, type) else item):
            return checked_class(item if isinstance(item, type) else find(name))
    shown = name if is_dotted(name) else ascii(name)
    raise InputError(
        f"{path} needs the class {shown}, and importing that runs its code. If you trust it, add "
        f"--trust {shown}, or in Python trust=[{name!a}]."
    )


def _blueprint(
    inputs: list,
    targets: list,
    frontend: str,
    bandwidth_hz: float,
    options: dict,
    solver: str | None = None,
    band: str = MONITOR.name,
) -> Blueprint:
    if not (0 < len(inputs) <= 1024 and 0 < len(targets) <= 1024 and 20 <= bandwidth_hz <= 256):
        raise ValueError("size")
    options = {key: value for key, value in options.items() if key not in _FORMER_OPTIONS}
    typed = options_type(options["method"], solver)(**options)
    return Blueprint(tuple(map(str, inputs)), tuple(map(str, targets)), frontend, bandwidth_hz, typed, band)


def _checksum(tensors: dict[str, torch.Tensor]) -> str:
    digest = hashlib.sha256()
    for name in sorted(tensors):
        digest.update(tensors[name].view(-1).view(torch.uint8).numpy().data)
    return digest.hexdigest()
