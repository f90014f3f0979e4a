"""A model as C99 for a device: one sample in, one out, with no heap and no double.

Each stage is a `Part`: a template of functions, with the constants, tables and state that it needs.
"""

import re
from pathlib import Path
from typing import NamedTuple

import jinja2
import torch

from ecg2ecg import __version__
from ecg2ecg.atomic import check_side_file, staged_file
from ecg2ecg.errors import InputError
from ecg2ecg.export.c.changes import changed_segments
from ecg2ecg.export.c.correction import correction
from ecg2ecg.export.c.doubt import doubt
from ecg2ecg.export.c.filters import front_end, resampling
from ecg2ecg.export.c.layers import mapping_layers
from ecg2ecg.export.c.mapping import activation, mapping
from ecg2ecg.export.c.part import c_number, c_string, c_table
from ecg2ecg.export.c.quantization import calibration, quantize
from ecg2ecg.export.c.vectors import vectors
from ecg2ecg.export.frozen import frozen_copy
from ecg2ecg.model.model import Model

_MARK = "Written by ecg2ecg"
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__name__),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
_TEMPLATES.filters |= {"c_number": c_number, "c_string": c_string, "c_table": c_table}


class ByStage(NamedTuple):
    """A cost, by stage. The filters are the front end and the resampling."""

    mapping: int
    correction: int
    filters: int
    trust: int


class Footprint(NamedTuple):
    """What the C needs on a device, besides its code and its stack."""

    rate: float
    delay: int  # samples
    flash: ByStage  # bytes of constants
    ram: int  # bytes of state
    multiply_adds: ByStage  # for each second of signal


def companions(path: Path) -> tuple[Path, Path]:
    """Return the header and the self-test that are written beside the source."""
    return path.with_suffix(".h"), path.with_name(f"{path.stem}_test.c")


@torch.no_grad()
def export_c(model: Model, path: Path, rate: float | None = None, *, int8: bool = False) -> Footprint:
    """Write the source, its header and its self-test for `rate`, by default the one that was fitted."""
    prefix, rate = _prefix(path), model.assessment.rate if rate is None else rate
    header, test = companions(path)
    check_side_file(header, _MARK)
    check_side_file(test, f"{_MARK} .*: the self-test of")  # An export may itself be named like that.
    model = frozen_copy(model, rate)
    pipeline = model.synthesizer.pipeline
    front, (layers, to_leads) = front_end(pipeline, rate), mapping_layers(pipeline)

    quantized = quantize(layers, calibration(model.synthesizer.monitor)) if int8 else {}
    network, curve = mapping(layers, to_leads, float(pipeline.limit), quantized), activation(layers)
    corrector = correction(pipeline)
    trust = doubt(model.synthesizer, int(network.constants["MEMBERS"]), corrector.context["lag"])
    changes = changed_segments(model.synthesizer.monitor.changes, int(trust.constants["FEATURE_AGE"]))
    push = resampling(
        pipeline, rate, front, pipeline.method.ahead + corrector.context["lag"], trust.context["wait"]
    )
    parts = [part for part in (front.part, curve, network, corrector, changes, trust, push) if part.template]
    context = push.context | {
        "mark": f"{_MARK} {__version__}",
        "model": model,
        "rate": float(rate),
        "int8": int8,
        "finds_changes": bool(changes.template),
        "corrected": bool(pipeline.correction),
        "width": pipeline.frontend.width,
        "prefix": prefix,
        "PREFIX": prefix.upper(),
        "files": {"source": path.name, "header": header.name, "test": test.name},
        "parts": parts,
        "vectors": vectors(model, rate, **push.context, int8=int8),
    }
    with staged_file(path) as staged:
        for file, template in ((path, "source.c"), (header, "header.h"), (test, "test.c")):
            text = _TEMPLATES.get_template(f"{template}.jinja").render(context)
            staged.with_name(file.name).write_text(text, encoding="ascii")

    stages = [[network], [corrector], [front.part, curve, push], [changes, trust]]
    return Footprint(
        rate,
        push.context["delay"],
        flash=ByStage(*(sum(part.table_bytes for part in stage) for stage in stages)),
        ram=sum(field.bytes for part in parts for field in part.state.values()),
        multiply_adds=ByStage(*(round(sum(part.multiply_adds for part in stage)) for stage in stages)),
    )


def _prefix(path: Path) -> str:
    """Return the identifier that begins every public name: `patient_7` for `patient-7.c`."""
    if not re.fullmatch(r"\w[\w.-]*", path.stem, re.ASCII):
        raise InputError(
            f"The names in the C are made from {path.name!r}. Use only the letters A to Z, digits, _ and -, "
            "as in patient.c."
        )
    name = re.sub(r"\W", "_", path.stem)
    return name if name[0].isalpha() else f"model_{name}"
