"""An Excel workbook. Its first sheet that holds a table is read as that table would be in CSV."""

import csv
import datetime
import re
import tempfile
import zipfile
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from ecg2ecg.errors import InputError
from ecg2ecg.io import limits, text
from ecg2ecg.io.contents import Contents, Hints
from ecg2ecg.io.formats import table
from ecg2ecg.io.formats.table.layout import find_layout
from ecg2ecg.io.parts.libraries import guarded, require

_ROWS = 2**20  # of a sheet, in Excel
_CELLS_PER_BYTE = 100  # An empty cell takes no room in the file.


def files(path: Path) -> list[Path]:
    if text.first_bytes(path, 4) != b"PK\x03\x04":
        return []
    with suppress(zipfile.BadZipFile, ValueError, NotImplementedError), zipfile.ZipFile(path) as archive:
        return [path] if "xl/workbook.xml" in archive.namelist() else []
    return [path] if path.suffix.lower() == ".xlsx" else []


def holds_signals(path: Path) -> bool:
    """Tell a recording from a workbook that lists patients or results."""
    with suppress(InputError), tempfile.TemporaryDirectory() as folder:
        return table.holds_signals(_as_text(path, Path(folder), rows=400))
    return False


def read(path: Path, hints: Hints) -> Contents:
    with tempfile.TemporaryDirectory() as folder:
        return table.read(_as_text(path, Path(folder)), hints)


def _as_text(path: Path, folder: Path, rows: int | None = None) -> Path:
    openpyxl, copy, size = require("openpyxl", "xlsx"), folder / path.name, path.stat().st_size
    with guarded("a workbook"), path.open("rb") as file:
        members = zipfile.ZipFile(file).infolist()
        limits.check_unpacked(sum(member.file_size for member in members), size)
        # Only the sheets are streamed.
        limits.check_unpacked(sum(m.file_size for m in members if "worksheets/" not in m.filename), 0)
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book:
            for sheet in book.worksheets:
                _write_sheet(sheet, copy, rows, most_cells=_CELLS_PER_BYTE * size)
                with suppress(InputError):
                    if len(find_layout(copy).rows) > 1:
                        return copy
    raise InputError("No sheet has a table: a row of channel names, then a row of numbers for each sample.")


def _write_sheet(sheet: Any, copy: Path, rows: int | None, most_cells: int) -> None:
    sheet.reset_dimensions()  # They may be wrong either way.
    width = cells = 0
    with copy.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        for number, row in enumerate(sheet.iter_rows(max_row=rows, values_only=True)):
            words = [_text(value) for value in row]
            while words and not words[-1]:
                words.pop()
            limits.check_shape((width := max(width, len(words))) - 1, 0)
            if number >= _ROWS or (cells := cells + max(width, len(row))) > most_cells:
                raise InputError(
                    "Its sheet is beyond the limit of rows or of empty cells. Save the table alone."
                )
            writer.writerow(words + [""] * (width - len(words)))


def _text(value: object) -> str:
    if isinstance(value, float):  # 1.234 could pass for a thousand.
        return f"{value!r}0" if re.search(r"\.\d{3}$", repr(value)) else repr(value)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else " ".join(str(value).splitlines())
