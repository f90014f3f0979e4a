"""From a held-out correlation to a word and a sentence of advice."""

from collections.abc import Sequence

from ecg2ecg.leads import is_surface

VERDICTS = ("good", "fair", "poor")
GOOD, POOR = 0.9, 0.7
MIN_BEATS = 15
MIN_HELD_OUT_BEATS = 4


def judge(
    correlation: float | None, beats: int, held_out_beats: int, verb: str = "Fit on"
) -> tuple[str, str]:
    """The verdict and its advice. `beats` counts all the usable ones of the span."""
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


def evidence(inputs: Sequence[str], simulated: bool) -> str:
    """What a score is evidence of."""
    if simulated:
        return "simulated"
    return "surface proxy" if any(map(is_surface, inputs)) else "intracardiac"
