import json

import pytest

from ecg2ecg.study.results import read_results, write_results

KINDS = {"wiener": "linear", "tdnn": "nonlinear", "tcn": "nonlinear", "template": "beatwise"}


def completed(row):
    """A recording's first letter is its patient, and a model's name gives its method, family and route."""
    method, _, route = row["model"].partition("_")
    row = {"frontend": "lowpass", "seed": 0, "validation": 0.5, "inputs": "A, B"} | row
    config = {"model": {"k": row.get("model.k", 4)} if route else {}}
    for key, value in row.items():
        if key.startswith(("split.", "electrodes.", "data.")):
            config.setdefault(key.split(".")[0], {})[key.split(".")[1]] = value
    return {
        "patient": row["recording"][0],
        "method": method,
        "family": KINDS.get(method, method),
        "route": route,
        "status": "ok",
        "evidence": "intracardiac",
        "fit_s": 1.0,
        "version": "0.1.0",
        "config": json.dumps(config),
    } | row


@pytest.fixture
def sweep_rows(tmp_path):
    """Write a results.csv from the cells that matter to a test, and read it back."""

    def sweep_rows(rows):
        rows = [completed(row) for row in rows]
        groups = ("model.", "split", "electrodes", "data")
        keys = dict.fromkeys(key for row in rows for key in row if key.startswith(groups))
        write_results(tmp_path, ["model", "frontend", *keys, "seed"], rows)
        return read_results(tmp_path)

    return sweep_rows
