"""Does the default model gain from other patients' signal, or from electrograms that have no ECG?"""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import ecg2ecg
from ecg2ecg import Model, Recording
from experiments.records import BIPOLES, iafdb
from experiments.studies import markdown, rewrite, with_mean

RECORDS = ["iaf1_afw", "iaf1_svc", "iaf1_tva", "iaf2_afw", "iaf2_svc", "iaf8_svc"]
LEADS = ["V1", "V2", "V3"]  # Patients have different leads, so all take these names.


def renamed(recording: Recording) -> Recording:
    leads = [name for name in recording.names if name not in BIPOLES]
    return replace(recording.select([*BIPOLES, *leads]), names=[*BIPOLES, *LEADS])


def row(span: Recording, others: Model) -> dict[str, float]:
    cut = 0.7 * span.duration
    early, late = span.crop(stop=cut), span.crop(start=cut + 0.5)
    alone = ecg2ecg.fit(early, BIPOLES)
    egm = late.select(BIPOLES)
    own_labels = replace(late, signals=np.vstack([egm.signals, alone.synthesize(egm).signals]))
    models = {
        "the span alone": alone,
        "from other patients": ecg2ecg.fit(early, init=others),
        "with its own later drawing": ecg2ecg.fit([early, own_labels], BIPOLES),
    }
    return {title: ecg2ecg.evaluate(model, late).correlation for title, model in models.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", ecg2ecg.InputWarning)
    spans = {name: renamed(train) for name, (train, _) in iafdb().items()}
    starts = {
        patient: ecg2ecg.fit([span for name, span in spans.items() if name[:4] != patient], BIPOLES)
        for patient in dict.fromkeys(name[:4] for name in RECORDS)
    }
    table = pd.DataFrame.from_dict(
        {name: row(spans[name], starts[name[:4]]) for name in RECORDS}, orient="index"
    )
    rewrite(__file__, [markdown(with_mean(table), 3)])
