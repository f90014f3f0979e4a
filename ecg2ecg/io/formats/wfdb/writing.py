"""Writing WFDB, in format 16. `wfdb.wrsamp` needs the whole signal in memory, so this writes the samples."""

import math
import re
import zlib
from pathlib import Path

import numpy as np

from ecg2ecg.errors import InputError
from ecg2ecg.io.contents import Signature
from ecg2ecg.io.formats.wfdb.annotations import read_annotations, write_annotations
from ecg2ecg.io.formats.wfdb.header import NAME
from ecg2ecg.io.labels import printable
from ecg2ecg.io.parts.columns import Spool, Writer, spooled

OPTIONAL_SUFFIXES = (".atr",)
_INVALID = -32768  # marks a missing sample
_CHECKSUM = "# CRC-32 of the annotations:"
_FIRST_FLAGS = {"uncertain", "novel", "saturated", "flat", "gap", "undrawn", "silent"}


def writer(path: Path) -> Writer:
    if not re.fullmatch(rf"{NAME}\.hea", path.name):
        usable = re.sub(r"[^-A-Za-z0-9_]", "_", path.stem)
        raise InputError(
            f"A WFDB name has only letters, digits, - and _, then .hea. Use {usable}.hea instead."
        )
    return spooled(path, _write)


def _scale(low: float, high: float) -> tuple[float, int]:
    """Return the gain and baseline that fit a range into 16 bits. A round gain keeps microvolts exact."""
    centre = 0.0 if low <= 0 <= high else (low + high) / 2
    most = 32760 / max(high - centre, centre - low, abs(centre) / 100, 0.03)
    decade = 10.0 ** math.floor(math.log10(most))
    gain = max((step * decade for step in (2, 4, 5, 8) if step * decade <= most), default=decade)
    return gain, -round(centre * gain)


def _write(spool: Spool, path: Path) -> None:
    first, data = spool.first, path.with_suffix(".dat")
    scales = [_scale(low, high) for low, high in spool.ranges()]
    gains, baselines = np.array(scales, np.float32).T[:, :, None]
    sums = np.zeros(len(scales), np.int16)
    with data.open("wb") as file:
        for at, block in spool.blocks():
            scaled = np.multiply(block, gains, order="C")
            np.rint(scaled, out=scaled)
            scaled += baselines
            digital = np.fmax(scaled, _INVALID, out=scaled).astype("<i2")  # fmax replaces NaN
            file.write(digital.T.tobytes())
            sums += digital.sum(axis=1, dtype=np.int16)
            if at == 0:
                initial = digital[:, 0]
    lines = [f"{path.stem} {len(scales)} {np.format_float_positional(first.rate, trim='-')} {spool.length}"]
    for (gain, baseline), unit, value, total, name in zip(
        scales, first.units, initial, sums, first.names, strict=True
    ):
        unit = re.sub(r"[^-\w^?%/]", "", unit, flags=re.ASCII) or "NU"
        lines.append(
            f"{data.name} 16 {gain:.10g}({baseline})/{unit} 16 0 {value} {total} 0 {printable(name)}"
        )
    lines.append(f"# {Signature.of(first)}")
    if spool.annotations:
        write_annotations(path.with_suffix(".atr"), spool.annotations, first.rate, first.start, spool.length)
        lines.append(_checksum_line(path.with_suffix(".atr")))
    path.write_text("\n".join([*lines, ""]), encoding="utf-8")


def foreign_files(path: Path) -> list[Path]:
    """Return the files beside this header that it does not show to be ours, such as someone's own labels."""
    header = path.read_text(encoding="utf-8", errors="replace") if path.is_file() else ""
    data, annotations = path.with_suffix(".dat"), path.with_suffix(".atr")
    foreign = []
    if data.is_file() and not (Signature.find(header) and f"\n{data.name} " in header):
        foreign.append(data)
    if annotations.is_file() and not _wrote(annotations, header):
        foreign.append(annotations)
    return foreign


def _wrote(annotations: Path, header: str) -> bool:
    if _CHECKSUM in header:
        return _checksum_line(annotations) in header
    # The first release wrote no checksum. What it wrote beside a synthesized ECG holds nothing but flags.
    if not ((signature := Signature.find(header)) and signature.synthesized):
        return False
    try:
        return {label for _, label in read_annotations(annotations, 1, 0, ours=True)} <= _FIRST_FLAGS
    except InputError:
        return False


def _checksum_line(annotations: Path) -> str:
    return f"{_CHECKSUM} {zlib.crc32(annotations.read_bytes()):08x}"
