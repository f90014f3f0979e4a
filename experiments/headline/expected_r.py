"""Choosing the factor by which the expected r allows for later signal, by leaving patients out."""

import sys
import warnings

import numpy as np
import pandas as pd

import ecg2ecg
from ecg2ecg.trust.verdict import LATER_ERROR, with_more_error
from experiments.records import BIPOLES, iafdb
from experiments.studies import markdown, rewrite

INPUTS = (BIPOLES, ["CS34", "CS78"])
FACTORS = np.arange(5, 21) / 10
FITTED_SHARE, GAP_S = 0.65, 0.5


def row(name: str, span: ecg2ecg.Recording, inputs: list[str]) -> dict[str, float | str]:
    """Fit on the first part of a record's training span, and score the rest of that span."""
    cut = FITTED_SHARE * span.duration
    model = ecg2ecg.fit(span.crop(stop=cut), inputs)
    measured = ecg2ecg.evaluate(model, span.crop(start=cut + GAP_S)).correlation
    print(name, inputs, f"{model.correlation:.3f} {measured:.3f}", file=sys.stderr)
    within = with_more_error(model.correlation, 1 / LATER_ERROR)
    return {"patient": name[:4], "within": within, "measured": measured}


def errors(rows: pd.DataFrame, factor: float) -> pd.Series:
    """Return each fit's expected r under that factor, less its measured r."""
    return rows.within.map(lambda within: with_more_error(within, factor)) - rows.measured


def best_factor(rows: pd.DataFrame) -> float:
    """Return the factor with the least absolute error. Each patient counts alike."""
    return min(FACTORS, key=lambda factor: errors(rows, factor).abs().groupby(rows.patient).mean().mean())


def left_out(rows: pd.DataFrame, patient: str) -> dict[str, float | str]:
    own, factor = rows[rows.patient == patient], best_factor(rows[rows.patient != patient])
    return {
        "left out": patient,
        "fits": str(len(own)),
        "the others' factor": f"{factor:.1f}",
        "error with it": errors(own, factor).abs().mean(),
        "bias with it": errors(own, factor).mean(),
        "error with none": errors(own, 1).abs().mean(),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", ecg2ecg.InputWarning)
    rows = pd.DataFrame([row(name, span, inputs) for name, (span, _) in iafdb().items() for inputs in INPUTS])
    table = pd.DataFrame([left_out(rows, patient) for patient in rows.patient.unique()])
    facts = (
        f"On a patient who was left out, the expected r is off by {table['error with it'].mean():.3f}. "
        f"All four patients choose {best_factor(rows):.1f}, and the package uses {LATER_ERROR}."
    )
    rewrite(__file__, [markdown(table, 3), facts])
