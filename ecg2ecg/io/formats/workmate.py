"""Abbott EP WorkMate: `Session N Information.TXT` lists the displayed traces, each a file of integers.

A trace is text, or a `.BIN` of little-endian 32-bit integers.
"""

import filecmp
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecg2ecg.errors import DamagedFile, InputError
from ecg2ecg.io import limits, text
from ecg2ecg.io.contents import Contents, Hints
from ecg2ecg.io.labels import millivolts, tag_repeats
from ecg2ecg.io.parts.columns import interleaved
from ecg2ecg.io.parts.rows import read_samples

_TRACE_FILE = r"(?i)(.*)\.(Session \d+) - Page [\d.]+\.(?:TXT|BIN)"


class _Trace(NamedTuple):
    file: Path
    label: str
    pins: str
    band: str


def files(path: Path) -> list[Path]:
    if trace := re.fullmatch(_TRACE_FILE, path.name):
        path = _beside(path, f"{trace[2]} Information.TXT")
        if not path.is_file():
            raise InputError(f"Its WorkMate header, {path.name}, is missing. Put it in the same folder.")
    elif not re.search(r"(?is)(signal|channel) resolution\s*=.*\.Session \d", text.opening(path)):
        return []
    return [path, *(trace.file for trace in _traces(path))]


def _beside(path: Path, name: str) -> Path:
    """Return the file of that name in the same folder, in whatever case and spacing copying has left it."""
    if re.search(r"[/\\\0]", name) or len(name.encode()) > 255:
        raise InputError("It names a file outside its folder. Keep the files of a session together.")
    if (exact := path.with_name(name)).is_file():
        return exact
    alike = [file for file in path.parent.iterdir() if _squeezed(file.name) == _squeezed(name)]
    return alike[0] if len(alike) == 1 else exact


def _squeezed(name: str) -> str:
    return re.sub(r"[\s_]", "", name.casefold())


def _traces(path: Path) -> list[_Trace]:
    traces = []
    for line in text.read_lines(path):
        if row := re.match(rf"{_TRACE_FILE}(?=\s*([,;\t]))", line := line.replace('"', "").strip()):
            _, _, high_pass, low_pass, _, source, *pins = text.split(line[row.end() :], row[3])[1:] + [""] * 6
            origin = "-".join(pin for pin in pins if pin.strip("-")) or source
            band = f"{high_pass}-{low_pass}".replace(" ", "").replace(",", ".")
            traces.append(_Trace(_beside(path, row[0]), row[1], origin, band))
        elif text.bare(line) and "=" not in line and traces:
            raise InputError("A line in its list of traces names no .TXT or .BIN file. Correct or delete it.")
        limits.check_shape(len(traces), 0)
    return traces


def read(path: Path, hints: Hints) -> Contents:
    header = text.settings(text.read_lines(path), "=")
    step, unit = text.quantity(header, "signal resolution", "channel resolution")
    if not millivolts(unit := unit.partition("/")[0]):
        raise DamagedFile("Its signal resolution has no unit such as nV/LSB.")
    traces: list[_Trace] = []
    for trace in _traces(path):
        if not trace.file.is_file():
            raise InputError(f"Its trace {trace.file.name} is missing. Put it in the same folder.")
        # A signal that was displayed on several pages is exported once for each.
        shown = (other.file for other in traces if (other.label, other.pins) == (trace.label, trace.pins))
        if not any(filecmp.cmp(trace.file, file, shallow=False) for file in shown):
            traces.append(trace)
    if not traces:
        raise InputError("It lists no traces in .TXT or .BIN files, the kinds that are read. Export those.")
    lengths, loaders = zip(*(_open(trace.file) for trace in traces), strict=True)
    if min(lengths) != max(lengths):
        short, long = (traces[lengths.index(pick(lengths))].file.name for pick in (min, max))
        raise InputError(
            f"A trace is truncated: {short} has {min(lengths)} samples, and {long} has {max(lengths)}. "
            "Export the session again, or delete that trace from the list."
        )
    labels = tag_repeats([trace.label for trace in traces], [trace.pins for trace in traces])
    return Contents(
        tag_repeats(labels, [trace.band for trace in traces]),
        [unit] * len(labels),
        text.hertz(header, "sample rate"),
        lengths[0],
        lambda first, last: np.vstack([load(first, last) for load in loaders]) * step,
    )


def _open(file: Path) -> tuple[int, Callable[[int, int], np.ndarray]]:
    if file.suffix.lower() != ".bin":
        table = read_samples(file, 0, 1)
        return table.length, table.take
    if file.stat().st_size % 4:
        raise DamagedFile(f"A trace is truncated: {file.name} ends within a sample.")
    return interleaved(file, "<i4", 1)
