"""Reading and writing results.csv. It is a stored format: later releases must open every version of it."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
from pandas.api.types import is_float_dtype

from ecg2ecg.atomic import Held, staged_file
from ecg2ecg.errors import InputError
from ecg2ecg.io import as_text

FORMAT = 1
FILE = "results.csv"
SPARE_FILE = "results.new.csv"  # It takes the place of FILE while another program holds that.
NUMBERS = ("correlation", "validation", "rmse_uv", "amplitude_ratio", "coverage", "fit_s", "electrode_count")
UNSEEN_SCORES = ("unseen_correlation", "unseen_rmse_uv", "unseen_beats")
CLINICAL = ("qrs_duration_error_ms", "st_error_uv", "axis_error_deg", "missed_beats", "invented_beats")
SIZES = ("parameters", "gamma")
_OPTIONAL_NUMBERS = ("past_ms", "ahead_ms", "test_start", "test_stop", *UNSEEN_SCORES, *CLINICAL, *SIZES)
_REQUIRED_OUTCOME = ("status", "cause", *NUMBERS, "inputs", "evidence", "warnings", "version")
_OPTIONAL_OUTCOME = (*_OPTIONAL_NUMBERS, "started_from", "libraries", "signal", "scored_leads")
OUTCOME = (*_REQUIRED_OUTCOME, *_OPTIONAL_OUTCOME)  # the columns that a finished fit fills
JOBS = "jobs"  # the folder of each fit's full scores, and of a table of the fits of earlier commands
# The columns between these two sets are the sweep's settings.
_BEFORE = ("recording", "patient")
_AFTER = (*_REQUIRED_OUTCOME, "method", "family", "route", "job", "config", "format")
# A table may lack these. They come last, so a reader that does not know them is not disturbed.
_OPTIONAL = ("device", "model_file", "trial", "fold", "tune_s", *_OPTIONAL_OUTCOME)
COLUMNS = (*_BEFORE, *_AFTER, *_OPTIONAL)  # all but the settings and the user's own metrics


def write_results(folder: Path, settings: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> Path:
    """Write the table, and return the file that it went to.

    A float under a key that the format does not know is a user's own metric, and gets a column at the end.
    """
    rows = list(rows)
    given = {"device": None} | {name: None for keys in dict.fromkeys(map(tuple, rows)) for name in keys}
    known = [*_BEFORE, *settings, *_AFTER, *(name for name in _OPTIONAL if name in given)]
    own = [
        name for name in given if name not in known and any(isinstance(row.get(name), float) for row in rows)
    ]
    columns = {name: [row.get(name) for row in rows] for name in (*known, *own)}
    return _write(folder, columns | {"format": [FORMAT] * len(rows)})


def write_table(folder: Path, table: pd.DataFrame) -> Path:
    """Write rows such as `read_results` gives, and return the file that they went to."""
    return _write(folder, {name: table[name].tolist() for name in table})


def csv_text(columns: Mapping[str, Sequence[Any]]) -> str:
    """Return the columns as a CSV file, in which a spreadsheet runs no cell as a formula."""

    @cache  # Long texts, such as a configuration, come in many rows.
    def field(text: str) -> str:
        text = as_text(cell(text))
        return '"{}"'.format(text.replace('"', '""')) if '"' in text or "," in text else text

    fields = (
        [
            cell(value)
            if isinstance(value, float)
            else field(value if isinstance(value, str) else cell(value))
            for value in (name, *values)
        ]
        for name, values in columns.items()
    )
    return "".join(",".join(line) + "\n" for line in zip(*fields, strict=True))


def _write(folder: Path, columns: Mapping[str, Sequence[Any]]) -> Path:
    text = csv_text(columns)

    def write(path: Path) -> Path:
        with staged_file(path) as staged:
            staged.write_text(text, encoding="utf-8", newline="")
        return path

    with suppress(Held):
        write(folder / FILE)
        with suppress(OSError):
            (folder / SPARE_FILE).unlink()
        return folder / FILE
    return write(folder / SPARE_FILE)


def remember_fits(folder: Path) -> None:
    """Keep the finished rows of the folder's table, before another command rewrites it."""
    with suppress(InputError):  # There is none yet, or it is damaged.
        write_table(folder / JOBS, read_results(folder, every=True))


def current_file(folder: Path) -> Path:
    """Return results.csv, or the spare file if that is newer."""
    files = [folder / name for name in (SPARE_FILE, FILE) if (folder / name).is_file()]
    return max(files, key=lambda file: file.stat().st_mtime_ns, default=folder / FILE)


def cell(value: Any) -> str:
    """Return a value as the table writes it."""
    if isinstance(value, list):
        return ", ".join(map(cell, value))
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.10g}"
    if isinstance(value, bool):
        return str(value).lower()
    # A file name may hold bytes that are no text.
    return "" if value is None else " ".join(str(value).splitlines()).encode(errors="replace").decode()


def read_results(folder: str | Path, *, every: bool = False) -> pd.DataFrame:
    """Return a sweep's rows. Scores and times are numbers; all else is text, empty where it does not apply.

    They are the rows of the latest command, or with `every` the finished fits of all commands.
    """
    latest, earlier = _read(current_file(Path(folder))), current_file(Path(folder, JOBS))
    return _joined([_read(earlier), latest] if earlier.exists() else [latest]) if every else latest


def setting_columns(table: pd.DataFrame) -> list[str]:
    """Return the names of the columns that hold the sweep's settings."""
    columns = list(table.columns)
    return columns[columns.index("model") : columns.index("status")]


def metric_columns(table: pd.DataFrame) -> list[str]:
    """Return the names of the user's own metrics: the further columns of floats at the table's end."""
    return [
        name for name in _further_columns(table) if is_float_dtype(table[name]) and table[name].notna().any()
    ]


def _further_columns(table: pd.DataFrame) -> list[str]:
    columns = list(table.columns)
    further = columns[columns.index("format") + 1 :] if "format" in columns else []
    return [name for name in further if name not in _OPTIONAL]


def _joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Join the finished rows of several commands. A key that one did not give gets the value it ran with."""
    settings = list(dict.fromkeys(name for table in tables for name in setting_columns(table)))
    rows = pd.concat([table[table.status == "ok"] for table in tables], ignore_index=True)
    rows = rows.drop_duplicates(["recording", "job"], keep="last", ignore_index=True)
    for name in settings:
        absent = rows[name].isna()
        rows.loc[absent, name] = [
            cell(setting_value(json.loads(config), name)) for config in rows.config[absent]
        ]
    optional = [name for name in _OPTIONAL if name in rows and name != "trial"]  # Each command counts anew.
    metrics = dict.fromkeys(name for table in tables for name in metric_columns(table))
    empty_texts = {name: "" for name in optional if name not in _OPTIONAL_NUMBERS}
    return rows[[*_BEFORE, *settings, *_AFTER, *optional, *metrics]].fillna(empty_texts)


def setting_value(config: Mapping[str, Any], key: str) -> Any:
    """Return a key's value in the resolved settings of a fit, or None where the key does not apply."""
    group, *names = key.split(".")
    value: Any = config.get(group)
    for name in names:
        if not isinstance(value, dict) or name not in value:
            return "default" if group == "trainer" else None
        value = value[name]
    if names or key == "seed":
        return "null" if value is None else value
    return "default"


def _read(path: Path) -> pd.DataFrame:
    again = "Run the sweep again, which rewrites it from the finished fits."
    try:
        with path.open("rb") as file:
            header = file.readline()
        separator = max(",;\t", key=lambda mark: header.count(mark.encode()))  # A spreadsheet may change it.
        table = pd.read_csv(path, sep=separator, dtype=str, keep_default_na=False).fillna("")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Name a sweep's --out folder.") from None
    except ValueError:
        raise InputError(f"{path} is damaged. {again}") from None
    if "format" in table and (pd.to_numeric(table["format"], errors="coerce") > FORMAT).any():
        raise InputError(f"{path} is from a later release of ecg2ecg. Upgrade to open it.")
    if absent := [name for name in (*_BEFORE, "model", "frontend", "seed", *_AFTER) if name not in table]:
        raise InputError(f"{path} is no table of a sweep: it lacks the column {absent[0]}. {again}")
    blank = table[table.status == ""].eq("").all(axis=1)
    table = table.drop(blank.index[blank]).reset_index(drop=True)
    for name, texts in table.items():
        if marked := [text for text in {*texts.tolist()} if text[:1] == "'" and as_text(text[1:]) == text]:
            table[name] = texts.mask(texts.isin(marked), texts.str[1:])
    try:
        for name in (*NUMBERS, *(name for name in _OPTIONAL_NUMBERS if name in table)):
            table[name] = _floats(table[name])
    except ValueError:
        raise InputError(f"{path} has a score that is no number. {again}") from None
    for name in _further_columns(table):
        with suppress(ValueError):  # A column of text is no metric.
            table[name] = _floats(table[name])
    return table


def _floats(texts: pd.Series) -> pd.Series:
    return pd.Series([float(text or "nan") for text in texts.tolist()], dtype=float)
