import os
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_draws(path, tmp_path):
    copy = tmp_path / path.name
    copy.write_bytes(path.read_bytes())
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    command = [Path(sys.executable).with_name("jupyter-execute"), "--inplace", copy]
    subprocess.run(command, check=True, env=environment | {"TMPDIR": str(tmp_path)})
    outputs = [output for cell in nbformat.read(copy, 4).cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output.text for output in outputs if output.get("name") == "stderr"]
