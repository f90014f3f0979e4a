"""The model file: safetensors, with JSON in its metadata. docs/python.md describes the format."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save

from ecg2ecg import __version__
from ecg2ecg.atomic import staged_file
from ecg2ecg.errors import InputError
from ecg2ecg.methods import method_type
from ecg2ecg.model.pipeline import Blueprint, Pipeline
from ecg2ecg.model.synthesis import Synthesizer
from ecg2ecg.recording import Source

FILE_NAME = "model.safetensors"
FORMAT_VERSION = 1
_MAX_BYTES = 500_000_000


@dataclass(frozen=True)
class Assessment:
    """What a fit found out about its model, and what that model was fitted on."""

    correlation: float | None
    verdict: str
    advice: str
    evidence: str
    start: float
    stop: float
    rate: float
    beats: int
    fingerprint: str


def fingerprint(source: Source, inputs: Sequence[str], start: float) -> str:
    """A digest of one second of the inputs, by which the recording that was fitted is known again."""
    first = round((start - source.start) * source.rate)
    if not 0 <= first < source.samples:
        return ""
    second = source.take(first, min(first + round(source.rate), source.samples)).select(inputs)
    return hashlib.sha256(second.signals.astype("<f4").tobytes()).hexdigest()[:16]


def write_model(path: Path, synthesizer: Synthesizer, assessment: Assessment) -> None:
    tensors = {name: tensor.contiguous() for name, tensor in synthesizer.state_dict().items()}
    header = {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "blueprint": asdict(synthesizer.pipeline.blueprint),
        "assessment": asdict(assessment),
        "sha256": _checksum(tensors),
    }
    # One key, as safetensors writes several in no fixed order, and equal models should be equal files.
    with staged_file(path / FILE_NAME if path.is_dir() else path) as staged:
        staged.write_bytes(save(tensors, {"ecg2ecg": json.dumps(header)}))


def read_model(path: Path) -> tuple[Synthesizer, Assessment]:
    path = path / FILE_NAME if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"There is no model at {path}. Name the folder that `ecg2ecg fit` wrote.")
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(
            f"{path} is over {_MAX_BYTES // 10**6} MB, too large to be a model. Name another file."
        )
    try:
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
        with torch.random.fork_rng(devices=[]):
            synthesizer = Synthesizer(
                Pipeline(_blueprint(**header["blueprint"])), tensors["monitor.bank"].shape[1]
            )
        synthesizer.load_state_dict(tensors)
        return synthesizer.eval(), Assessment(**header["assessment"])
    except InputError:
        raise
    except (SafetensorError, ValueError, LookupError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} is damaged, or is no ecg2ecg model. Copy it anew, or fit again.") from error


def _blueprint(inputs: list, targets: list, frontend: str, bandwidth_hz: float, options: dict) -> Blueprint:
    if not (0 < len(inputs) <= 1024 and 0 < len(targets) <= 1024 and 20 <= bandwidth_hz <= 256):
        raise ValueError("size")
    typed = method_type(options["method"]).options_type(**options)
    return Blueprint(tuple(map(str, inputs)), tuple(map(str, targets)), frontend, bandwidth_hz, typed)


def _checksum(tensors: dict[str, torch.Tensor]) -> str:
    digest = hashlib.sha256()
    for name in sorted(tensors):
        digest.update(tensors[name].numpy().tobytes())
    return digest.hexdigest()
