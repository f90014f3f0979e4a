"""How the rhythm is read in patients on whom no rule was set, and what each rule of the sensing earns."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import pandas as pd

import ecg2ecg
from ecg2ecg import Model, Recording
from ecg2ecg.beats.thresholds import THRESHOLDS
from experiments.review.arrhythmias import FAST, reviewed
from experiments.review.episodes import share
from experiments.review.injected import INPUTS, patients
from experiments.studies import markdown, rewrite

LAST_FOLD_IN_VIEW = 5  # of PTB-XL's ten
# What the findings of each event must hold, and what they must not.
RIGHT = {
    "sinus": ("", f"{FAST}|pause|slow|ST-T"),
    "standstill": ("pause", FAST),
    "P waves alone": ("pause", FAST),
    "escape rhythm": ("slow", rf"{FAST}|pause[^;]* [3-9]\."),
    "tachycardia": (FAST, "pause|slow"),
    "fibrillation": (FAST, "pause|slow"),
}
WITHOUT = {
    "nothing": {},
    "a floor above the calibration's P waves": {"over_p_wave": 0},
    "a margin over the noise": {"over_noise": 0},
    "joining a wide beat that is sensed twice": {"widest_s": 0},
    "telling hiss from waves": {"loud": 1e9},
    "a channel's clean beats, which show another's noise": {"clean": 2, "clean_if_new": 2},
    "believing beats that repeat in shape beside a silent channel": {"mostly_recognized": 2},
    "the waves of fibrillation, which outweigh silence": {"in_band": 1e9},
}

Case = tuple[str, Model, dict[tuple[str, str], Recording]]


def cases(*, in_view: bool) -> Iterator[Case]:
    """Yield the inputs, a model and its episodes. A single input has no fault, and is only scored unseen."""
    for patient in patients():
        if (patient.fold <= LAST_FOLD_IN_VIEW) == in_view:
            for name in ["both"] if in_view else INPUTS:
                model = ecg2ecg.fit(patient.calibration, INPUTS[name], model="event_nlms", ecg="generic")
                episodes = patient.episodes.items()
                yield name, model, {key: one for key, one in episodes if name == "both" or key[1] == "none"}


def judged(all_cases: list[Case]) -> pd.DataFrame:
    """Return a row for each episode, with whether its findings are `right`."""
    rows = []
    for inputs, model, episodes in all_cases:
        findings = reviewed(model, {str(key): one for key, one in episodes.items()}).findings
        for (event, fault), words in zip(episodes, findings, strict=True):
            needed, forbidden = (bool(re.search(pattern, words)) for pattern in RIGHT[event])
            signal = inputs if fault == "none" else f"both, a fault {fault}"
            rows.append({"event": event, "signal": signal, "right": needed and not forbidden})
    return pd.DataFrame(rows)


def unseen_table() -> pd.DataFrame:
    groups = judged(list(cases(in_view=False))).groupby(["event", "signal"], sort=False)
    return groups.right.apply(share).unstack(sort=False).reset_index()


def rules_table() -> pd.DataFrame:
    in_view, rows = list(cases(in_view=True)), []
    for rule, thresholds in WITHOUT.items():
        with patch.dict(vars(THRESHOLDS), thresholds):
            table = judged(in_view)
        rows.append({"without": rule, **(~table.right).groupby(table.event, sort=False).sum()})
    return pd.DataFrame(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ecg2ecg.InputWarning)
    blocks = [
        *("**Episodes that are read rightly, in folds 6 to 10**", markdown(unseen_table())),
        *("**Episodes that are misread without one rule, in folds 1 to 5**", markdown(rules_table())),
    ]
    rewrite(Path(__file__), blocks)
