"""What each exportable model costs to run. Rewrites the table in docs/export.md.

python -m experiments.cost.run
"""

import warnings
from pathlib import Path

import pandas as pd

import ecg2ecg
from ecg2ecg.atomic import staged_file
from ecg2ecg.export.onnx import Graph
from experiments.studies import markdown

PAGE = Path(__file__).parents[2] / "docs" / "export.md"
MARK = "<!-- experiments/cost/run.py writes the table -->"
# The cost does not depend on the weights, so the training is cut short.
MODELS = {
    "wiener_direct": {},
    "wiener_indirect": {},
    "tdnn_direct": {"iterations": 1},
    "tdnn_indirect": {"iterations": 1},
    "tcn": {"steps": 1},
}


def row(recording: ecg2ecg.Recording, name: str, frontend: str) -> dict[str, str]:
    model = ecg2ecg.fit(recording, ["DISTA", "DISTVD"], model=name, frontend=frontend, **MODELS[name])
    cost = Graph(model).cost()
    return {
        "model": f"`{name}`",
        "front end": frontend,
        "parameters": f"{cost.parameters:,}",
        "mapping": f"{cost.mapping:,}",
        "filters": f"{cost.filtering:,}",
        "latency (ms)": f"{model.stream(recording.rate).latency_ms:.0f}",
    }


def main() -> None:
    warnings.simplefilter("ignore", ecg2ecg.InputWarning)
    recording = ecg2ecg.simulate(duration=10)
    rows = [row(recording, name, frontend) for name in MODELS for frontend in ("lowpass", "wideband")]
    table = markdown(pd.DataFrame(rows))
    before, _, after = PAGE.read_text(encoding="utf-8").split(MARK)
    with staged_file(PAGE) as staged:
        staged.write_text(f"{before}{MARK}\n\n{table}\n\n{MARK}{after}", encoding="utf-8")
    print(table)


if __name__ == "__main__":
    main()
