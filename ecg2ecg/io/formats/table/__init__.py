"""CSV, TSV and other text tables: a row of channel names, then one row for each sample."""

import math
import re
from pathlib import Path

import numpy as np

from ecg2ecg.errors import InputError, warn
from ecg2ecg.io import limits, text
from ecg2ecg.io.contents import Contents, Hints
from ecg2ecg.io.formats.table import markers
from ecg2ecg.io.formats.table.axis import counter_axis, role_by_values, time_axis
from ecg2ecg.io.formats.table.layout import find_columns, find_layout, stated_rate, stated_unit
from ecg2ecg.io.formats.table.writing import OPTIONAL_SUFFIXES, SIMULATED
from ecg2ecg.io.labels import identifiers, marker
from ecg2ecg.io.parts.columns import Columns
from ecg2ecg.io.parts.rows import filled, ignore, number_blocks, peek
from ecg2ecg.leads import implied_unit
from ecg2ecg.recording import Annotation

ORDER = 4
_RESULTS = ("*.beats.csv", "beats.csv", f"*{markers.SUFFIX}")
_SUFFIXES = r"(?i)\.(csv|tsv|tab|te?xt|dat|asc|ascii|prn|xls[xm])"


def files(path: Path) -> list[Path]:
    return [path, *map(path.with_suffix, OPTIONAL_SUFFIXES)] if text.opening(path) else []


def holds_signals(path: Path) -> bool:
    """Tell a recording from the licences, manuals, lists and tables of results that lie beside it."""
    if not re.fullmatch(_SUFFIXES, path.suffix) or any(map(path.match, _RESULTS)):
        return False
    try:
        layout = find_layout(path)
    except InputError:
        return False
    cells = [cell for row in layout.rows for cell in row if not marker(cell)]
    numeric = sum(text.number(cell) is not None for cell in cells) >= 0.75 * len(cells)
    return numeric and len(layout.rows) >= 20 and bool(layout.above)


def read(path: Path, hints: Hints) -> Contents:
    layout = find_layout(path)
    columns = find_columns(layout, hints.names)
    limits.check_shape(len(columns) - 1, 0)
    cells = [[row[at] for row in layout.rows if any(row[at : at + 1])] for at in range(len(columns))]
    words = [at for at, some in enumerate(cells) if some and all(text.number(c) is None for c in some)]
    marked = [at for at, column in enumerate(columns) if markers.is_marker_column(column.name, cells[at])]
    private = [at for at, column in enumerate(columns) if column.role == "private"]
    ignored = [at for at in words + private if at not in marked]
    special = dict.fromkeys(ignored, ignore) | dict.fromkeys(marked, markers.code)
    head, blocks = peek(number_blocks(path, layout.first, len(columns), layout.delimiter, special))

    clocks = [at for at, some in enumerate(cells) if some and text.is_clock(some[0])]
    roles = {
        at: "signal" if at in marked else "time" if at in clocks else role_by_values(head[at], column, not at)
        for at, column in enumerate(columns)
        if at not in ignored
    }
    signals, times, counters = ([at for at in roles if roles[at] == r] for r in ("signal", "time", "counter"))
    # Of several clocks, the finest is the sampler's.
    times.sort(key=lambda at: (-len(np.unique(head[at])), at in clocks))
    axis = (times + counters)[:1]
    table = Columns(block[signals + axis] for block in (filled(blocks) if axis else blocks))
    first, last = (0, table.length) if axis else _without_blank_ends(table)
    if not axis and last - first > 10 and (table.take(first, first + 1) == last - first - 1).all():
        first += 1  # It counts the rows below it.

    rate, start = stated_rate(layout), 0.0
    if axis and last > 1:
        stamps = Columns(block[-1:] for _, block in table.blocks())
        if times:
            rate, start = time_axis(stamps, columns[axis[0]], axis[0] in clocks, hints.rate or rate)
        else:
            counted, start = counter_axis(stamps, columns[axis[0]])
            rate = counted or rate

    known = rate or hints.rate or math.inf  # Without any rate, the file is refused.
    owns_markers = path.suffix.lower() == ".csv" or not path.with_suffix(".csv").exists()
    annotations = markers.read_beside(path, start, known) if owns_markers else []
    names, units = [columns[at].name for at in signals], [columns[at].unit for at in signals]
    repeated = identifiers(names, units, (block for _, block in table.blocks())) if layout.above else []
    kept = []
    for row, at in enumerate(signals):
        if at in marked and (found := list(markers.decode(table, row))):
            annotations += [Annotation(start + (sample - first) / known, label) for sample, label in found]
        elif row in repeated:
            ignored.append(at)
        else:
            kept.append(row)
    if ignored:
        numbers = ", ".join(str(at + 1) for at in sorted(set(ignored)))
        warn(f"Columns that hold text, or a number that may identify the patient, are left out: {numbers}.")
    rows = slice(len(kept)) if len(kept) == len(signals) else kept
    unit = stated_unit(layout)
    return Contents(
        [names[row] for row in kept],
        [units[row] or implied_unit(names[row], head[signals[row]]) or unit for row in kept],
        rate,
        last - first,
        lambda begin, end: table.take(first + begin, first + end)[rows],
        annotations=annotations,
        start=start,
        simulated=path.suffix.lower() == ".csv" and path.with_suffix(SIMULATED).is_file(),
    )


def _without_blank_ends(table: Columns) -> tuple[int, int]:
    """Return the span of rows to keep. Empty rows are gaps, except at the ends of a table without others."""
    first, last, rows = table.length, 0, 0
    for done, block in table.blocks():
        missing = np.isnan(block)
        kept = np.flatnonzero(~missing.all(axis=0))
        if missing[:, kept].any():
            return 0, table.length
        if kept.size:
            first, last, rows = min(first, done + int(kept[0])), done + int(kept[-1]) + 1, rows + len(kept)
    if rows and (empty := last - first - rows):
        warn(f"Rows of empty cells are taken for gaps: {empty}. Delete them if they are only spacing.")
    return min(first, last), last
