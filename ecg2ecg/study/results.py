"""Reading and writing results.csv. It is a stored format: later releases must open every version of it."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import pandas as pd
from pandas.api.types import is_float_dtype

from ecg2ecg.atomic import FileInUse, staged_file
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
OUTCOME = (*_REQUIRED_OUTCOME, *_OPTIONAL_OUTCOME, "family", "device")  # what a finished fit fills
COHORT_KEYS = ("data.records", "data.patients")  # These only say which recordings a sweep takes.
JOBS = "jobs"  # the folder of each fit's full scores, and of a table of the fits of earlier commands
# The columns between these two sets are the sweep's settings.
_BEFORE = ("recording", "patient")
_AFTER = (*_REQUIRED_OUTCOME, "method", "family", "route", "job", "config", "format")
# A table may lack these. They come last, so a reader that does not know them is not disturbed.
_OPTIONAL = ("device", "model_file", "trial", "fold", "tune_s", "study", *_OPTIONAL_OUTCOME)
COLUMNS = (*_BEFORE, *_AFTER, *_OPTIONAL)  # all but the settings and the user's own metrics


def write_results(folder: Path, settings: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Write the rows of a sweep that has these settings.

    A float under a key that the format does not know is a user's own metric, and gets a column at the end.
    """
    rows = list(rows)
    given = {"device": None} | {name: None for keys in dict.fromkeys(map(tuple, rows)) for name in keys}
    known = [*_BEFORE, *settings, *_AFTER, *(name for name in _OPTIONAL if name in given)]
    unknown = [name for name in given if name not in known]
    own = [name for name in unknown if any(isinstance(row.get(name), float) for row in rows)]
    columns = {name: [row.get(name) for row in rows] for name in (*known, *own)}
    write_table(folder, pd.DataFrame(columns, dtype=object).assign(format=FORMAT))


def write_table(folder: Path, table: pd.DataFrame) -> None:
    """Write rows such as `read_results` gives. While another program holds the file, use the spare one."""
    content = csv_text(table).encode()
    try:
        with staged_file(folder / FILE) as staged:
            staged.write_bytes(content)
        with suppress(OSError):
            (folder / SPARE_FILE).unlink()
    except FileInUse:
        with staged_file(folder / SPARE_FILE) as staged:
            staged.write_bytes(content)


def csv_text(table: pd.DataFrame) -> str:
    """Return the table as a CSV file, in which a spreadsheet runs no cell as a formula."""

    @cache  # Long texts, such as a configuration, come in many rows.
    def quoted(text: str) -> str:
        text = as_text(cell(text))
        return '"{}"'.format(text.replace('"', '""')) if '"' in text or "," in text else text

    def field(value: Any) -> str:
        if isinstance(value, float):
            return cell(value)
        return quoted(value if isinstance(value, str) else cell(value))

    columns = ([*map(field, (name, *table[name].tolist()))] for name in table)
    return "".join(",".join(line) + "\n" for line in zip(*columns, strict=True))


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
    if not every:
        return latest
    tables = [_read(earlier), latest] if earlier.exists() else [latest]
    return joined([table[table.status == "ok"] for table in tables])


def left_out(folder: Path, rows: pd.DataFrame) -> int:
    """Return how many finished fits of the folder's earlier commands are not among the rows."""
    with suppress(InputError):  # There are none, or their table is damaged.
        fit = [name for name in ("recording", "config", "inputs", "fold") if name in rows]
        earlier = _read(current_file(folder / JOBS)).reindex(columns=fit, fill_value="")
        return len({*map(tuple, earlier.to_numpy())} - {*map(tuple, rows[fit].to_numpy())})
    return 0


def read_job(folder: Path, job: str) -> dict[str, Any]:
    """Return all that a sweep's folder holds of one fit."""
    return read_json(folder.resolve() / JOBS / f"{job}.json")


def read_json(path: Path) -> dict[str, Any]:
    """Return what the file holds, or nothing if it is missing or damaged."""
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads(path.read_bytes()))
    return {}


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


def joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Join the rows of several commands, each fit once. Each command counts its trials anew, so those go."""
    rows = pd.concat(tables, ignore_index=True).drop(columns="trial", errors="ignore")
    fits = rows[rows.job != ""].sort_values("status", key=lambda status: status == "ok", kind="stable")
    return aligned(rows.drop(fits.index[fits.duplicated(["recording", "job"], keep="last")]))


def aligned(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the concatenated rows of several commands as one command would have written them.

    A key that one of them did not give gets the value that it ran with. A key that none gave gets a column
    if nothing else tells two configurations apart.
    """
    rows = rows.reset_index(drop=True)
    if not {"model", "status", "config"} <= {*rows}:  # A caller may drop columns.
        return rows
    settings = setting_columns(rows)
    # Concatenating puts the keys that the first table lacks at the end.
    if texts := [
        name for name in _further_columns(rows) if not is_float_dtype(rows[name]) and rows[name].hasnans
    ]:
        groups = {"experiment", *(group for config in rows.config.unique() for group in parse_config(config))}
        settings += [name for name in texts if name.partition(".")[0] in groups]
    rows = rows.assign(**{key: _filled(rows, key) for key in settings if rows[key].hasnans})
    unnamed = _unnamed_keys(rows, settings)
    rows = rows.assign(**{key: _filled(rows.assign(**{key: None}), key) for key in unnamed})
    order = dict.fromkeys([*rows.columns[: rows.columns.get_loc("model")], *settings, *unnamed, *rows])
    return rows[[*order]].fillna({name: "" for name in _OPTIONAL if name not in _OPTIONAL_NUMBERS})


def _filled(rows: pd.DataFrame, key: str) -> pd.Series:
    """Return a key's column, with the value that each row ran with wherever it has none."""
    configs = {text: parse_config(text) for text in rows.config.unique()}
    # A choice of a group, such as loss=huber, is known by its content wherever another row names it.
    given = rows[rows[key].notna() & ("." not in key)].drop_duplicates("config")
    names = {repr(configs[text].get(key)): name for text, name in zip(given.config, given[key], strict=True)}
    values = {
        text: names.get(repr(config.get(key)), cell(setting_value(config, key)))
        for text, config in configs.items()
    }
    return rows.config.map(values).where(rows[key].isna(), rows[key])


def _unnamed_keys(rows: pd.DataFrame, settings: list[str]) -> list[str]:
    """Return the keys in which configurations differ whose cells are equal. An experiment may set such."""
    distinct = rows.drop_duplicates([*settings, "config"])
    keys: dict[str, None] = {}
    for _, texts in distinct[distinct.duplicated(settings, keep=False)].groupby(settings).config:
        # A key that only some have is that of a later release.
        values = pd.json_normalize([*map(parse_config, texts)], max_level=1).map(repr).replace("nan", None)
        keys |= dict.fromkeys(values.columns[values.nunique() > 1])
    idle = ("trainer", "sweep", "logger", *COHORT_KEYS)
    return [key for key in keys if key not in settings and not key.startswith(idle)]


@lru_cache(maxsize=1024)
def parse_config(text: str) -> dict[str, Any]:
    """Return the resolved settings that a row's `config` holds. Callers share the result: leave it as is."""
    try:
        return dict(json.loads(text or "{}"))
    except (TypeError, ValueError):
        raise InputError("The column `config` of results.csv is damaged. Run the sweep again.") from None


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
