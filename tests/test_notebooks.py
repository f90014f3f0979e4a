import os
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

pytestmark = pytest.mark.slow
# They share one kernel, since most of their time goes into imports. So each starts with no variables, the
# one that draws without pyplot comes first, and the one that silences Lightning comes last.
ORDER = {"sweep_results": -1, "own_model": 1}
NOTEBOOKS = sorted(
    (Path(__file__).parents[1] / "notebooks").glob("*.ipynb"), key=lambda path: ORDER.get(path.stem, 0)
)


@pytest.fixture(scope="module")
def executed(tmp_path_factory):
    """The cells of all notebooks, with their outputs."""
    cells, folder = [], tmp_path_factory.mktemp("notebooks")
    for path in NOTEBOOKS:
        for cell in [nbformat.v4.new_code_cell("%reset -f"), *nbformat.read(path, 4).cells]:
            if cell.cell_type == "code":
                cells.append(nbformat.v4.new_code_cell(cell.source, metadata={"notebook": path.stem}))
    nbformat.write(nbformat.v4.new_notebook(cells=cells), joined := folder / "all.ipynb")
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    command = [Path(sys.executable).with_name("jupyter-execute"), "--inplace", "--allow-errors", joined]
    subprocess.run(command, check=True, env=environment | {"TMPDIR": str(folder)})
    return nbformat.read(joined, 4).cells


@pytest.mark.parametrize("name", [path.stem for path in NOTEBOOKS])
def test_a_notebook_runs_and_draws(executed, name):
    outputs = [output for cell in executed if cell.metadata.notebook == name for output in cell.outputs]
    assert not [output.evalue for output in outputs if output.output_type == "error"]
    assert not [output.text for output in outputs if output.get("name") == "stderr"]
    assert any("image/png" in output.get("data", {}) for output in outputs)
