"""docs/idea-to-table.md, run from its own text."""

import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

PAGE = (Path(__file__).parents[2] / "docs/idea-to-table.md").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ecg2ecg.InputWarning")
def test_a_new_network_is_fitted_compared_and_drawn(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    network, script = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    Path("my_idea.py").write_text(network, encoding="utf-8")
    exec(script, names := {})
    model = names["model"]
    assert model.correlation > 0.7 and 1 < model.hyperparameters.gamma.item() < 3 * 101
    (trained,) = (layer for layer in model.network.modules() if isinstance(layer, names["Indirect"]))
    assert all(part.turn.any() for part in (trained.vgm, trained.registration, trained.vcg))

    for command in re.findall(r"```console\necg2ecg (.*?)\n```", PAGE):
        smaller = ["data.patients=2", "data.duration_s=30"] if command.startswith("sweep") else []
        assert run(*shlex.split(command), *smaller).status == 0
    files = re.findall(r"`(?:study/)?([\w/]+\.(?:tex|pdf|txt|html))`", PAGE)
    assert "report.html" in files and not [name for name in files if not Path("study", name).is_file()]
    for folder, metric in {"study": "correlation", "by-qrs": "qrs_duration_error_ms"}.items():
        first = pd.read_csv(f"{folder}/tables/comparisons.csv").iloc[0]
        assert (first.comparison, first.metric) == ("nonlinear − linear", metric) and pd.isna(
            first.also_differs
        )
    assert "MacKay's evidence" in Path("study/method.txt").read_text(encoding="utf-8")
