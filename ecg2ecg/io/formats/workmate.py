"""Abbott EP WorkMate: `Session N Information.TXT` lists the displayed traces, each a file of integers."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecg2ecg.errors import InputError
from ecg2ecg.io import limits, text
from ecg2ecg.io.contents import Contents, Hints
from ecg2ecg.io.labels import millivolts, tag_repeats

_TRACE_FILE = r"(?i)(.*)\.(Session \d+) - Page [\d.]+\.TXT"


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
    """The file of that name in the same folder, in whatever case a copy from Windows has left it."""
    if re.search(r"[/\\\0]", name) or len(name.encode()) > 255:
        raise InputError("It names a file outside its folder. Keep the files of a session together.")
    if (exact := path.with_name(name)).is_file():
        return exact
    return next((file for file in path.parent.iterdir() if file.name.casefold() == name.casefold()), exact)


def _traces(path: Path) -> list[_Trace]:
    traces = []
    for line in text.read_lines(path):
        if row := re.match(rf"{_TRACE_FILE}(?=\s*([,;\t]))", line := line.replace('"', "").strip()):
            _, _, high_pass, low_pass, _, source, *pins = text.split(line[row.end() :], row[3])[1:] + [""] * 6
            origin = "-".join(pin for pin in pins if pin.strip("-")) or source
            band = f"{high_pass}-{low_pass}".replace(" ", "").replace(",", ".")
            traces.append(_Trace(_beside(path, row[0]), row[1], origin, band))
        elif text.bare(line) and "=" not in line and traces:
            raise InputError("Its list of traces is truncated or damaged. Export the session again.")
        limits.check_shape(len(traces), 0)
    return traces


def read(path: Path, hints: Hints) -> Contents:
    header = text.settings(text.read_lines(path), "=")
    step, unit = text.quantity(header, "signal resolution", "channel resolution")
    if not millivolts(unit := unit.partition("/")[0]):
        raise InputError("Its signal resolution has no unit such as nV/LSB. Export the session again.")
    kept: list[tuple[_Trace, np.ndarray]] = []
    for trace in _traces(path):
        if not trace.file.is_file():
            raise InputError(f"Its trace {trace.file.name} is missing. Put it in the same folder.")
        signal = text.read_samples(trace.file, 0, 1)[0]
        if kept and len(signal) != len(kept[0][1]):
            raise InputError(
                f"A trace is truncated: {trace.file.name} has {len(signal)} samples, and "
                f"{kept[0][0].file.name} has {len(kept[0][1])}. Export the session again."
            )
        # A signal that was displayed on several pages is exported once for each.
        shown = (values for other, values in kept if (other.label, other.pins) == (trace.label, trace.pins))
        if not any(np.array_equal(signal, values, equal_nan=True) for values in shown):
            kept.append((trace, signal))
            limits.check_memory(len(kept) * len(signal))
    if not kept:
        raise InputError("It is truncated: it lists no traces. Export the session again.")
    traces, signals = zip(*kept, strict=True)
    labels = tag_repeats([trace.label for trace in traces], [trace.pins for trace in traces])
    labels = tag_repeats(labels, [trace.band for trace in traces])
    return Contents.in_memory(
        np.array(signals) * step, labels, [unit] * len(labels), text.hertz(header, "sample rate")
    )
