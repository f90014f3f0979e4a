"""`ecg2ecg evaluate` on a folder: a row for each recording, and the mean over the patients."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
from typer import Exit

from ecg2ecg.atomic import check_side_file, staged_file
from ecg2ecg.cli.display import print_scores, progress_bar
from ecg2ecg.errors import InputError, collected_warnings, warn
from ecg2ecg.evaluation.scores import Scores
from ecg2ecg.io.contents import Hints
from ecg2ecg.io.text import write_rows
from ecg2ecg.recording import Source
from ecg2ecg.study.cohort import CohortEntry, cohort_in

FILE_NAME = "scores.csv"
_SCORES = ("correlation", "rmse_uv", "amplitude_ratio", "coverage")
_COLUMNS = ("recording", "patient", "status", "cause", *_SCORES, "evidence", "warnings")


def evaluate_folder(
    folder: Path, hints: Hints, score: Callable[[Source], Scores], out: Path | None, *, as_json: bool
) -> None:
    if out:
        check_side_file(out / FILE_NAME, r"^\W?recording\W+patient\W+status\W+cause\W+correlation\W")
    cohort = [one for one in cohort_in([folder], hints) if not out or one.file != (out / "scores").resolve()]
    rows: list[dict[str, Any]] = []
    with progress_bar("Scoring") as progress:
        for entry in cohort:
            rows.append(_row(entry, score))
            progress(len(rows) / len(cohort))
    for row in rows:
        if message := " ".join(filter(None, [row["cause"], row["warnings"]])):
            warn(f"{row['recording']}: {message}")
    if not (done := [row for row in rows if row["status"] == "ok"]):
        raise InputError(f"No recording under {folder} could be scored. {rows[0]['cause']}")
    by_patient = (
        pd.DataFrame(done).astype(dict.fromkeys(_SCORES, float)).groupby("patient")[list(_SCORES)].mean()
    )
    means = {name: None if pd.isna(value) else value for name, value in by_patient.mean().items()}
    if out:
        with staged_file(out / FILE_NAME) as staged:
            write_rows(staged, [_COLUMNS, *map(dict.values, rows)])
    if as_json:
        print(json.dumps(means | {"patients": len(by_patient), "recordings": rows}, indent=1))
    else:
        title = f"mean of {len(by_patient)} patient{'s' * (len(by_patient) > 1)}"
        lines = {row["recording"]: row for row in done} | {title: means}
        print_scores("recording", lines)
        print(f"Evidence: {', '.join(dict.fromkeys(row['evidence'] for row in done))}")
        if out:
            print(f"Wrote {out / FILE_NAME}")
    if len(done) < len(rows):
        raise Exit(1)


def _row(entry: CohortEntry, score: Callable[[Source], Scores]) -> dict[str, Any]:
    row: dict[str, Any] = dict.fromkeys(_COLUMNS) | {"recording": entry.name, "patient": entry.patient}
    with collected_warnings() as warned:
        try:
            scores = score(entry.open())
            row |= {"status": "ok"} | {name: getattr(scores, name) for name in (*_SCORES, "evidence")}
        except InputError as error:
            row |= {"status": "failed", "cause": str(error)}
    return row | {"warnings": " ".join(warned)}
