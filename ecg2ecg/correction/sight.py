"""Saying in words how much of a change in the heart a model's ECG would show."""

from collections.abc import Mapping

FOLLOWED, BLIND = 0.6, 0.35  # A change is said to be followed above the first share, and unseen below this.

_WAVES = {"P": "the P wave", "QRS": "the QRS complex", "ST-T": "the ST level or T wave"}
_COPIED = {
    "P": "The P waves are those of the calibration, and were not measured",
    "QRS": "The shape of the QRS complex is that of the calibration, and was not measured",
    "ST-T": "The ST level and T wave are those of the calibration, and were not measured",
}


def describe_sight(sees: Mapping[str, float] | None) -> list[str]:
    """Return a sentence for each segment of the beat, given `Model.sees`."""
    if sees is None:
        return ["How much of a change in the heart this model would draw has not been measured."]
    return [_sentence(segment, share) for segment, share in sees.items()]


def _sentence(segment: str, share: float) -> str:
    if share < BLIND:
        return f"{_COPIED[segment]}: no more than {share:.0%} of a change would show."
    extent = "mostly" if share >= FOLLOWED else "only in part"
    return f"A change in {_WAVES[segment]} would be drawn {extent} ({share:.0%})."
