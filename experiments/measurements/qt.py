"""The QT interval of a review against the cardiologists' boundaries in ludb."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import wfdb

from ecg2ecg.dsp.beats import find_beats
from ecg2ecg.evaluation.reference import reference
from ecg2ecg.follow_up.measurements import measure_beat
from ecg2ecg.leads import LEADS
from ecg2ecg.model.usual_beat import UsualBeat
from experiments.measurements.ludb import EVEN, LEAD_SETS, ODD, paths, read
from experiments.studies import markdown, rewrite

HALVES = {"odd (looked at)": ODD, "even (held out)": EVEN}


def marked_ms(path: Path, lead: str) -> float:
    """Return the median time from a QRS onset to the end of its T wave, as marked in one lead."""
    marks = wfdb.rdann(str(path), lead.lower())
    starts = [at for at in range(len(marks.symbol)) if "".join(marks.symbol[at : at + 6]) == "(N)(t)"]
    lengths = [marks.sample[at + 5] - marks.sample[at] for at in starts]
    return 1000 * np.median(lengths) / marks.fs if lengths else np.nan


def measured_ms(path: Path, leads: Sequence[str]) -> float:
    """Return the QT of the record's median beat, or NaN if it is withheld."""
    ecg = reference(read(path, leads))
    usual = UsualBeat(len(leads), len(leads))
    usual.fit(ecg, ecg, find_beats(ecg.signals, ecg.rate) / ecg.rate)
    return float(measure_beat(usual.ecg[0].numpy(), leads, float(usual.cycle_s[0]))["qt_ms"].value or np.nan)


def table() -> pd.DataFrame:
    rows = []
    for half, numbers in HALVES.items():
        records = paths(numbers)
        marks = pd.DataFrame([{lead: marked_ms(path, lead) for lead in LEADS} for path in records])
        for name, leads in LEAD_SETS.items():
            marked = marks[list(leads)].median(axis=1)
            measured = pd.Series([measured_ms(path, leads) for path in records])
            error = measured - marked
            rows.append(
                {
                    "records": half,
                    "leads": name,
                    "measured": f"{error.count()} of {marked.count()}",
                    "reference": f"{marked.mean():.0f} ± {marked.std():.0f}",
                    "error": f"{error.mean():+.1f} ± {error.std():.1f}",
                    "MAE": f"{error.abs().mean():.1f}",
                    "worst": f"{error.abs().max():.0f}",
                    "r": measured.corr(marked),
                }
            )
    return pd.DataFrame(rows)


if __name__ == "__main__":
    rewrite(__file__, [markdown(table())])
