"""From what was measured at each row to its reason: one table, in which the first rule that holds counts."""

from typing import NamedTuple

import numpy as np

from ecg2ecg.trust.thresholds import THRESHOLDS as T
from ecg2ecg.trust.verdict import GOOD, POOR

CUT_S = 0.2, 0.3  # A beat that lies nearer to the start or to the end has lost its P or its T wave.
SETTLING_S = 2.2, 0.6  # how far from the start and from the end the filters and networks lack context
_EDGE_NOVELTY = 2.0  # That lack makes no beat more novel than this.


class Measured(NamedTuple):
    """What is known of each row.

    Attributes:
        kind: `beat`, `undrawn`, `silent`, or `void` where the inputs are missing or stand still.
        from_ends_s: `(2, rows)`: its distance from the start and from the end.
        faults: For each of `gap`, `flat` and `saturated`, whether an input has it.
        here, lately, disputed: As in `Expected`.
        changed: The segments that have changed, with spaces between.
    """

    kind: np.ndarray
    from_ends_s: np.ndarray
    faults: dict[str, np.ndarray]
    novelty: np.ndarray
    here: np.ndarray
    lately: np.ndarray
    disputed: np.ndarray
    changed: np.ndarray


def apply_rules(rows: Measured, *, ensemble: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each row's reason, whether it is kept at all, and whether it is a beat of an unfamiliar kind."""
    vouched, undrawn = ensemble & (rows.here >= GOOD), rows.kind == "undrawn"
    novel = rows.novelty > np.where(ensemble & ~vouched, T.margin / T.vouched_margin, 1)
    uncertain, changed = (rows.here < POOR) | rows.disputed, rows.changed != ""
    cut, settling = (near_ends(rows.from_ends_s, reach_s) for reach_s in (CUT_S, SETTLING_S))
    mild = (rows.novelty < np.where(changed, 1, _EDGE_NOVELTY)) & ~(rows.lately < POOR)
    at_edge = cut | (
        settling & mild & (np.char.find(rows.changed, "QRS") < 0) & (novel | uncertain | changed | undrawn)
    )
    rules = {
        "undrawn": undrawn,
        "silent": rows.kind == "silent",
        "gap": rows.faults["gap"],
        "flat": rows.faults["flat"],
        "saturated": rows.faults["saturated"],
        "edge": at_edge,
        "novel": novel,
        "uncertain": uncertain,
        "changed": changed,
    }
    # A span that begins within a QRS complex jolts the baseline for a second.
    jolted = (rows.from_ends_s[0, rows.kind == "beat"] < CUT_S[0]).any()
    unsettled = (rows.from_ends_s[0] < 1) & (jolted | (rows.novelty < 2 * _EDGE_NOVELTY))
    # No beat is missing where the members agree on what to draw, nor where the filters have yet to settle.
    explained = (vouched & ~novel) | at_edge | unsettled
    unfamiliar = (novel | changed | rows.disputed) & ~undrawn & ~rules["silent"]
    return np.select(list(rules.values()), list(rules), ""), ~(undrawn & explained), unfamiliar


def near_ends(from_ends_s: np.ndarray, reach_s: tuple[float, float]) -> np.ndarray:
    return (from_ends_s[0] < reach_s[0]) | (from_ends_s[1] <= reach_s[1])
