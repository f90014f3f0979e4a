"""Files in the layouts of other software, against the answers that lie beside them."""

import json
import os
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

DATA = Path(os.environ.get("ECG2ECG_DATA", "."))
CASES = [
    {**case, "folder": listed.parent.name}
    for listed in (DATA / "cases/expected.json", DATA / "more-cases/expected.json")
    if listed.is_file()
    for case in json.loads(listed.read_text())
]
PRIVATE = (
    r"(?i)test0001|patient, test|test[\^_ ]patient|1950-?01-?01|2000-?01-?01|01/15/2020|946728000"
    r"|quillfeather|550173|2022-?06-?04|16543356"
)


def key(name):
    return re.sub(r"\s|\[.*\]", "", name).casefold()


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_each_case_gives_its_answer(run, data, tmp_path, case):
    out, folder = tmp_path / "out.csv", data / case["folder"]
    if case["command"] == "inspect":
        suggested = shlex.split(run("inspect", folder / case["file"]).out.splitlines()[-1])
        assert suggested[suggested.index("--inputs") + 1].split(",") == case["inputs"]
        return
    result = run(case["command"], folder / case["file"], "--out", out, *case["args"])
    if "refuses" in case:
        assert result.status == 2 and re.search(case["refuses"], result.err)
        return
    assert result.status == 0, result.err
    assert re.search(case.get("warns", r"\A(Warning: .*left out.*\n)?\Z"), result.err, re.IGNORECASE)
    assert not re.search(PRIVATE, out.read_text() + result.out + result.err)
    table = pd.read_csv(out, index_col="time").rename(columns=key)

    if "samples" in case:
        assert len(table) == case["samples"]
        assert (len(table) - 1) / np.ptp(table.index) == pytest.approx(case["rate"], rel=1e-4)
        assert {*map(key, case["names"])} <= {*table} and not {*map(key, case["absent"])} & {*table}
        for name, probes in case["probe"].items():
            values = table[key(name)].iloc[list(map(int, probes))]
            np.testing.assert_allclose(values, list(probes.values()), rtol=0, atol=case["tolerance_mv"])
    elif case.get("same_as"):
        assert run("vcg", folder / case["same_as"], "--out", tmp_path / "same.csv").status == 0
        same = pd.read_csv(tmp_path / "same.csv", index_col="time").rename(columns=key)
        assert np.ptp(table.index) < 1.5 and len(table.index.intersection(same.index)) > 0.9 * len(same)
        assert table.corrwith(same).min() >= 0.99
