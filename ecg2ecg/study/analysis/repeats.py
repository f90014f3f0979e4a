"""Counting each signal and each fit once, however often it was saved or swept."""

import pandas as pd

from ecg2ecg.study.analysis.fits import SPAN
from ecg2ecg.study.results import parse_config, setting_columns


def copies(rows: pd.DataFrame) -> pd.DataFrame:
    """Return each `recording` that has the signal of an earlier one, its `patient`, and that `copy_of`."""
    known = rows[["recording", "patient"]].assign(signal=rows.get("signal", ""))
    if "job" in rows:  # An older table has no digest of the signal, but there a copy shares its fits.
        shared_fit = (rows.job + rows.correlation.astype(str)).where(rows.job != "").fillna("")
        known["signal"] = known.signal.mask(known.signal == "", shared_fit)
    known = known[known.signal != ""]
    known = known.assign(copy_of=known.groupby("signal").recording.transform("first"))
    return known[known.recording != known.copy_of].drop_duplicates("recording").drop(columns="signal")


def namesakes_apart(rows: pd.DataFrame) -> pd.DataFrame:
    """Number the recordings that share a name but not a signal, as those of two sweeps may."""
    if not {"signal", "config"} <= {*rows}:
        return rows
    limits = {
        text: str((parse_config(text).get("split") or {}).get("limit_s")) for text in rows.config.unique()
    }
    signals = rows.signal.mask(rows.signal == "").groupby([rows.recording, rows.config.map(limits)])
    numbers = signals.transform(lambda own: pd.factorize(own)[0] + 1).astype(int)
    return rows.assign(
        recording=rows.recording.where(numbers <= 1, rows.recording + numbers.map(" ({})".format))
    )


def under_first_names(rows: pd.DataFrame) -> pd.DataFrame:
    """Give each copy the name of its original. Patients who share a signal become one."""
    if (found := copies(rows)).empty:
        return rows
    patients = dict(zip(rows.recording, rows.patient, strict=True))
    names = {name: name for name in patients}
    for copy, original in zip(found.recording, found.copy_of, strict=True):
        names[copy], merged = names[original], patients[copy]
        patients = {name: patients[original] if own == merged else own for name, own in patients.items()}
    return rows.assign(recording=rows.recording.map(names), patient=rows.recording.map(patients))


def each_fit_once(rows: pd.DataFrame) -> pd.DataFrame:
    """Keep one row of a fit that was repeated: that on the span which most settings share, and the latest."""
    settings = [*setting_columns(rows), "inputs"]
    fit = [*rows.filter(["recording", "fold"]), *settings]
    if not rows.duplicated(fit).any():
        return rows
    numbers = rows.groupby(settings, dropna=False).ngroup()
    sharing = numbers.groupby([*_blocks(rows), _spans(rows)]).transform("nunique")
    return rows.loc[sharing.sort_values(kind="stable").index].drop_duplicates(fit, keep="last").sort_index()


def unlike_recordings(rows: pd.DataFrame) -> int:
    """Return how many recordings have rows that were scored on different spans or leads."""
    return rows.recording[_spans(rows).groupby(_blocks(rows)).transform("nunique") > 1].nunique()


def _blocks(rows: pd.DataFrame) -> list[pd.Series]:
    """Return the columns that say which part of the cohort a row was scored on."""
    return [rows[name] for name in ("recording", "fold") if name in rows]


def _spans(rows: pd.DataFrame) -> pd.Series:
    """Number the distinct spans and sets of leads. What a row does not state is as in the others."""
    stated = rows.reindex(columns=[*SPAN, "scored_leads"]).round(5)
    stated = stated.mask(stated == "")
    stated = stated.where(stated.notna(), stated.groupby(_blocks(rows)).transform("first"))
    return stated.groupby([*stated], dropna=False).ngroup()
