"""results.csv, a stored format: later releases must open every version of it. See docs/sweeps.md."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ecg2ecg.atomic import staged_file
from ecg2ecg.errors import InputError
from ecg2ecg.io import as_text

FORMAT = 1
FILE = "results.csv"
SPARE_FILE = "results.new.csv"  # It takes the place of FILE while another program holds that.
NUMBERS = ("correlation", "validation", "rmse_uv", "amplitude_ratio", "coverage", "fit_s", "electrode_count")
OUTCOME = ("status", "cause", *NUMBERS, "inputs", "evidence", "warnings", "version")
# The columns between these two sets are the sweep's settings.
_BEFORE = ("recording", "patient")
_AFTER = (*OUTCOME, "method", "family", "route", "job", "config", "format")


def write_results(folder: Path, settings: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    columns = [*_BEFORE, *settings, *_AFTER]
    with staged_file(folder / FILE) as staged, staged.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows([*(as_text(cell(row.get(name))) for name in columns[:-1]), FORMAT] for row in rows)


def cell(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(cell, value))
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, bool):
        return str(value).lower()
    # A file name may hold bytes that are no text.
    return "" if value is None else " ".join(str(value).splitlines()).encode(errors="replace").decode()


def read_results(folder: str | Path) -> pd.DataFrame:
    """A sweep's rows. The scores are numbers; all else is text, empty where it does not apply."""
    path = Path(folder) / FILE
    again = "Run the sweep again, which rewrites it from the finished fits."
    try:
        table = pd.read_csv(path, dtype=str, keep_default_na=False)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Name a sweep's --out folder.") from None
    except ValueError:
        raise InputError(f"{path} is damaged. {again}") from None
    if "format" in table and (pd.to_numeric(table["format"], errors="coerce") > FORMAT).any():
        raise InputError(f"{path} is from a later release of ecg2ecg. Upgrade to open it.")
    if absent := [name for name in (*_BEFORE, "model", "frontend", "seed", *_AFTER) if name not in table]:
        raise InputError(f"{path} is no table of a sweep: it lacks the column {absent[0]}. {again}")
    table = table.fillna("").map(lambda text: text[1:] if as_text(text[1:]) == text != "" else text)
    try:
        return table.assign(**{name: [float(text or "nan") for text in table[name]] for name in NUMBERS})
    except ValueError:
        raise InputError(f"{path} has a score that is no number. {again}") from None


def setting_columns(table: pd.DataFrame) -> list[str]:
    columns = list(table.columns)
    return columns[columns.index("model") : columns.index("status")]
