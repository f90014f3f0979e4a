"""From a held-out correlation to an estimate, a word and a sentence of advice."""

import math
import statistics
from collections.abc import Sequence

from ecg2ecg.dsp.kinds import surface_channels
from ecg2ecg.recording import Recording

VERDICTS = ("good", "fair", "poor")
GOOD, POOR = 0.9, 0.7
MIN_BEATS = 15
MIN_HELD_OUT_BEATS = 4

# The power of the error on later signal, over that within the fitted span. experiments/headline chooses it.
LATER_ERROR = 1.1
_DRIFT_Z = 0.25


def ensemble_correlation(of_members: Sequence[float]) -> float:
    """Predict the later score of an ensemble's mean, from each member's score on its held-back block.

    The median block counts, as one artefact can spoil another. Averaging cancels what the members do
    not share (the Spearman-Brown formula; between them they correlate at about the root of their
    score). And the error grows with the time since the fit.
    """
    single, count = statistics.median(of_members), len(of_members)
    if single <= 0:
        return single
    joint = min(single * math.sqrt(count / (1 + (count - 1) * math.sqrt(single))), 1)
    return with_more_error(joint, LATER_ERROR)


def with_more_error(correlation: float, factor: float) -> float:
    """Return what a positive correlation becomes if the power of the error grows by that factor."""
    return correlation / math.sqrt(correlation**2 + factor * (1 - correlation**2))


def likely_range(correlation: float, beats: int) -> tuple[float, float]:
    """Return the range of a later score. It is symmetric in Fisher's z, and widens with fewer beats."""
    centre = math.atanh(min(max(correlation, -0.9999), 0.9999))
    width = math.sqrt(_DRIFT_Z**2 + 1 / max(beats, 1))
    return min(math.tanh(centre - width), correlation), max(math.tanh(centre + width), correlation)


def judge(
    correlation: float | None, beats: int, held_out_beats: int, verb: str = "Fit on"
) -> tuple[str, str]:
    """Return the verdict and its advice. `beats` counts all the usable ones of the span."""
    if correlation is None:
        return "poor", (
            "No simultaneous ECG was there to check it against. "
            "Read the rhythm from it, never the shape of a wave."
        )
    if correlation < POOR:
        return "poor", (
            "Do not rely on the synthesized ECG. Try inputs that see the ventricles, "
            "or a longer span. Of the models, tcn does best."
        )
    if beats < MIN_BEATS or held_out_beats < MIN_HELD_OUT_BEATS:
        return "fair", f"There are too few beats ({beats}) to tell how well it will hold. {verb} 20 or more."
    if correlation < GOOD:
        return "fair", (
            "The rhythm and the outline of the waves may be right, their detail not. "
            "More inputs or a longer span may help."
        )
    return (
        "good",
        "It holds for beats like those it learned from, while the electrodes stay put. Heed the flags.",
    )


def evidence(inputs: Recording) -> str:
    """Return what a score from these inputs is evidence of."""
    if inputs.simulated:
        return "simulated"
    if not inputs.names:
        return "unstated"
    return "surface proxy" if surface_channels(inputs) else "intracardiac"
