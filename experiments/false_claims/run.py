"""How often a sweep's page claims a difference where there is none, on simulated tables of scores."""

from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ecg2ecg.study.analysis.statistics import ALPHA, holm
from ecg2ecg.study.results import read_results, write_results
from ecg2ecg.study.summary import summarize
from experiments.studies import markdown, rewrite

SWEEPS = 400


class Design(NamedTuple):
    patients: int
    models: int
    sizes: int = 1  # configurations of each model
    repeats: int = 1  # recordings of each patient, and as many seeds


DESIGNS = {
    "2 models, 8 patients": Design(8, 2),
    "5 models, 12 patients": Design(12, 5),
    "2 models of 3 sizes, 10 patients, 2 recordings, 2 seeds": Design(10, 2, 3, 2),
    "the best of 20 sizes, 20 patients": Design(20, 1, 20),
}


def empty_table(design: Design) -> pd.DataFrame:
    """Return the rows of a sweep without scores. Both families get as many models; an odd one has neither."""
    families = ["linear", "nonlinear"] * (design.models // 2) + ["beatwise"]
    counts = (design.patients, design.repeats, design.models, design.sizes, design.repeats)
    rows = (
        {
            "patient": f"p{patient}",
            "recording": f"p{patient}_{recording}",
            "model": f"model{model}",
            "family": families[model],
            "model.size": size,
            "seed": seed,
            "status": "ok",
            "evidence": "simulated",
        }
        for patient, recording, model, size, seed in product(*map(range, counts))
    )
    with TemporaryDirectory() as folder:
        write_results(Path(folder), ["model", "frontend", "model.size", "seed"], rows)
        return read_results(folder)


def scored(table: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """Draw scores under which no configuration is better than another.

    Each still suits some patients by chance, on validation and on test alike. That is what misleads a test
    that counts recordings, or one that ignores the choice of the best.
    """

    def effect(columns: list[str], spread: float) -> np.ndarray:
        groups = table.groupby(columns).ngroup().to_numpy()
        return random.normal(0, spread, groups.max() + 1)[groups]

    fisher_z = 1 + effect(["patient"], 0.4) + effect(["patient", "model", "model.size"], 0.15)
    validation, correlation = np.tanh(fisher_z + random.normal(0, 0.05, (2, len(table))))
    return table.assign(validation=validation, correlation=correlation)


def false_claims(design: Design, sweeps: int) -> pd.Series:
    """Return the share of sweeps that claim any difference: on the page, and under two laxer rules."""
    table, random, claims = empty_table(design), np.random.default_rng(0), []
    for _ in range(sweeps):
        (summary,) = summarize(scored(table, random))
        uncorrected = [comparison.difference.p for comparison in summary.comparisons]
        claims.append(
            {
                "No correction": min(uncorrected) <= ALPHA,
                "Holm's alone": holm(uncorrected).min() <= ALPHA,
                "The page": any(comparison.reading != "unclear" for comparison in summary.comparisons),
            }
        )
    return pd.DataFrame(claims).mean()


if __name__ == "__main__":
    shares = pd.DataFrame({name: false_claims(design, SWEEPS) for name, design in DESIGNS.items()}).T
    ends = [stats.binomtest(round(share * SWEEPS), SWEEPS).proportion_ci() for share in shares["The page"]]
    percent = shares.map(lambda share: f"{100 * share:.1f} %")
    percent["Its 95 % interval"] = [f"{100 * low:.1f} to {100 * high:.1f} %" for low, high in ends]
    rewrite(__file__, [markdown(percent.reset_index(names="Sweep"))])
