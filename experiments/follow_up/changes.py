"""A model meets its patient's later signal, changed as a follow-up export might be."""

import re
import shlex
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ecg2ecg import Model, Recording
from ecg2ecg.beats.drawn import AFTER, BEFORE
from ecg2ecg.evaluation.comparison import compare
from ecg2ecg.evaluation.metrics import metrics, moments
from ecg2ecg.evaluation.scores import score

WRONG, RIGHT = 0.5, 0.9
UNCHANGED, MOVED = "unchanged", "from another catheter position"
# Which bipole stands in each place, and with which gain.
CHANGES = {
    UNCHANGED: ([0, 1, 2, 3, 4], [1, 1, 1, 1, 1]),
    "all reversed in polarity": ([0, 1, 2, 3, 4], [-1, -1, -1, -1, -1]),
    "one reversed": ([0, 1, 2, 3, 4], [-1, 1, 1, 1, 1]),
    "two swapped": ([1, 0, 2, 3, 4], [1, 1, 1, 1, 1]),
    "in the opposite order": ([4, 3, 2, 1, 0], [1, 1, 1, 1, 1]),
    "µV read as mV": ([0, 1, 2, 3, 4], [1000] * 5),
}


def variants(model: Model, later: Recording, elsewhere: Recording) -> Iterator[tuple[str, Recording]]:
    later = later.select([*model.inputs, *model.targets])
    for name, (order, gains) in CHANGES.items():
        signals = later.signals.copy()
        signals[:5] = signals[order] * np.array(gains)[:, None]
        yield name, replace(later, signals=signals)
    yield MOVED, elsewhere


def beats(model: Model, recording: Recording) -> pd.DataFrame:
    """Each measured beat's r, and what the model said of that moment without seeing the ECG."""
    (block,) = compare(model, recording, 0, recording.samples)
    rows = []
    for beat, sample in zip(score([block]).beats, block.measured_beats()[0], strict=True):
        if BEFORE <= sample <= block.measured.samples - AFTER:
            span = slice(sample - BEFORE, sample + AFTER)
            r = metrics(moments(block.measured.signals[:, span], block.synthesized[:, span]))[0]
            rows.append((r.mean(), beat.flagged, beat.expected_r))
    return pd.DataFrame(rows, columns=["r", "flagged", "expected"]).astype({"expected": float})


def advice(model: Model, changed: Recording, true: Recording) -> str:
    """`exact` if the flags that a warning quotes restore the true inputs, else `other` or `none`."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.synthesize(changed)
    quoted = [found[0] for warning in caught if (found := re.search(r"--(unit|in).*", str(warning.message)))]
    if not quoted:
        return "none"
    words = shlex.split(" ".join(quoted))
    flags = {flag: value.split(",") for flag, value in zip(words[::2], words[1::2], strict=True)}
    gain = {"uV": 1e-3, "mV": 1, "V": 1e3}[flags.get("--unit", ["mV"])[0]]
    names = flags.get("--inputs", model.inputs)
    mended = np.array(
        [gain * changed[name] * (-1 if name in flags.get("--invert", ()) else 1) for name in names]
    )
    wanted = true.select(model.inputs).signals
    return "exact" if mended.shape == wanted.shape and np.allclose(mended, wanted) else "other"


def summary(rows: pd.DataFrame) -> dict[str, object]:
    wrong, right, told = rows[rows.r < WRONG], rows[rows.r > RIGHT], rows.dropna()
    said = rows.drop_duplicates(["record", "change"]).advice
    return {
        "wrong beats": len(wrong),
        "of them unflagged": int((~wrong.flagged).sum()),
        "right beats": len(right),
        "of them flagged": int(right.flagged.sum()),
        "expected r less r": (told.expected - told.r).mean(),
        "its mean size": (told.expected - told.r).abs().mean(),
        "exact advice": int((said == "exact").sum()),
        "other advice": int((said == "other").sum()),
    }
