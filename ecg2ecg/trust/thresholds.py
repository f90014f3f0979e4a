"""The thresholds by which a synthesized beat is judged. The exported C takes its values from here too."""

from dataclasses import dataclass

Rule = tuple[tuple[float, ...], tuple[float, ...]]  # two limits, each for P, QRS, ST and T


@dataclass(frozen=True)
class Thresholds:
    """All were set on iafdb, mitdb and ptbdb. experiments/flags shows what each rule earns there."""

    # A beat is novel beyond this many times the usual distance; or the second, if an ensemble vouches for it.
    margin: float = 1.5
    vouched_margin: float = 2.0
    reversed: float = 1.03  # so many times nearer to the training beats, with its poles reversed

    # How many times more than usual the members of an ensemble disagree
    disputed: float = 3.5  # on a beat of an unfamiliar kind
    tolerated: float = 4.5  # on the beats of the last seconds, when half as much is expected
    leeway: float = 0.02  # It is added to both disagreements, as the usual one may be next to nothing.

    # A part of a beat has changed if its departure passes both limits of a rule: so many times the usual
    # departure, and such a share of the height of the input's QRS complex.
    one_beat: Rule = ((4.0, 4.0, 3.5, 4.0), (0.05, 0.2, 0.06, 0.15))
    premature_beat: Rule = ((1.3, 1.3, 1.3, 1.3), (0.02, 0.06, 0.02, 0.05))
    lasting: Rule = ((3.5, 4.0, 4.5, 4.5), (0.018, 0.2, 0.02, 0.12))
    lasting_and_clear: Rule = ((6.0, 8.0, 6.5, 8.0), (0.003, 0.2, 0.003, 0.06))
    atrial: float = 0.5  # An input is not judged if it is this steep both before and after its QRS complex.


THRESHOLDS = Thresholds()
