"""From a recording system's real export to scores, with the default choice of channels."""

import json

import numpy as np
import pandas as pd
import pytest

from ecg2ecg.leads import LEADS

# The rate and length of each sample, and its surface leads.
SAMPLES = {
    "cardiolab/prucka.txt": (977, 4027, LEADS),
    "labsystem/bard-pac-svt.txt": (1000, 3522, ("I", "III", "V1")),
    "carto/ECG_Export_v4.0.txt": (1000, 2500, LEADS),
}


@pytest.mark.parametrize("sample", SAMPLES)
def test_inspect_fit_synthesize_and_evaluate(run, data, tmp_path, sample):
    rate, samples, leads = SAMPLES[sample]
    path, model, ecg = data / "formats" / sample, tmp_path / "model", tmp_path / "ecg.csv"
    results = [
        run("inspect", path, "--json"),
        run("fit", path, "--out", model, "model.steps=20"),
        run("synthesize", model, path, "--out", ecg),
        run("evaluate", model, path, "--json"),
    ]
    assert [result.status for result in results] == [0] * 4, [result.err for result in results]
    inspected, fitted, _, evaluated = results

    summary = json.loads(inspected.out)
    assert (summary["rate"], summary["duration"]) == (rate, samples / rate)
    inputs = next(line for line in fitted.out.splitlines() if line.startswith("Inputs:"))
    dead = [channel["name"] for channel in summary["channels"] if {"flat", "hum"} & {*channel["problems"]}]
    assert not any(name in inputs for name in dead)

    table = pd.read_csv(ecg)
    assert tuple(table.columns) == ("time", *leads)
    np.testing.assert_allclose(table.pop("time"), np.arange(samples) / rate, atol=1e-8)
    assert np.isfinite(table.to_numpy()).all() and (table.std() > 0).all()

    assert -1 <= json.loads(evaluated.out)["correlation"] <= 1
    assert "flatter" in evaluated.err  # It is the signal that the model was fitted on.

    written = b"".join(file.read_bytes() for file in tmp_path.rglob("*") if file.is_file())
    printed = "".join(result.out + result.err for result in results).encode()
    for private in (b"PATIENT, TEST", b"1/15/2020", b"15:09:20"):
        assert private not in written + printed
