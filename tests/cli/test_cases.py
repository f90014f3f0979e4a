"""Files in the layouts of other software, against the answers that lie beside them."""

import json
import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

LISTED = Path(os.environ.get("ECG2ECG_DATA", "."), "cases/expected.json")
CASES = json.loads(LISTED.read_text()) if LISTED.is_file() else []
PRIVATE = r"(?i)test0001|patient, test|test[\^_ ]patient|1950-?01-?01|2000-?01-?01|01/15/2020|946728000"


def key(name):
    return re.sub(r"\s|\[.*\]", "", name).casefold()


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_each_case_gives_its_answer(run, data, tmp_path, case):
    out = tmp_path / "out.csv"
    result = run(case["command"], data / "cases" / case["file"], "--out", out, *case["args"])
    assert result.status == 0, result.err
    assert re.search(case.get("warns", r"\A(Warning: .*left out.*\n)?\Z"), result.err, re.IGNORECASE)
    assert not re.search(PRIVATE, out.read_text() + result.out + result.err)
    table = pd.read_csv(out, index_col="time").rename(columns=key)

    if case["command"] == "convert":
        assert len(table) == case["samples"]
        assert (len(table) - 1) / np.ptp(table.index) == pytest.approx(case["rate"], rel=1e-4)
        assert {*map(key, case["names"])} <= {*table} and not {*map(key, case["absent"])} & {*table}
        for name, probes in case["probe"].items():
            values = table[key(name)].iloc[list(map(int, probes))]
            np.testing.assert_allclose(values, list(probes.values()), rtol=0, atol=case["tolerance_mv"])
    elif case["same_as"]:
        assert run("vcg", data / "cases" / case["same_as"], "--out", tmp_path / "same.csv").status == 0
        same = pd.read_csv(tmp_path / "same.csv", index_col="time").rename(columns=key)
        assert np.ptp(table.index) < 1.5 and len(table.index.intersection(same.index)) > 0.9 * len(same)
        assert table.corrwith(same).min() >= 0.99
