"""Which electrodes a fit of a sweep may use."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import comb

from ecg2ecg.dsp.channels import default_inputs
from ecg2ecg.errors import InputError
from ecg2ecg.leads import name_key
from ecg2ecg.model.model import Model
from ecg2ecg.recording import Recording

_MAX_SUBSETS = 5000


class Lacking(InputError):
    """The recording does not have the electrodes that are asked for, so it is skipped."""


@dataclass
class Electrodes:
    """The keys of a YAML file in conf/electrodes. `search` picks `size` of the `names`."""

    names: list[str] | None
    search: str | None = None
    size: int = 1

    def __post_init__(self) -> None:
        if self.search not in (None, "subsets", "greedy"):
            raise InputError(f"electrodes.search is {self.search!r}. Choose subsets or greedy.")
        if self.size < 1 or self.names == []:
            raise InputError("electrodes.size and electrodes.names must leave at least one electrode.")

    def candidates(self, named: list[str] | None, training: Sequence[Recording]) -> list[str]:
        """Return the named electrodes, or else those that are usable in every training span."""
        first, *others = [named] if named else map(default_inputs, training)
        names = [name for name in first if not any(absent([name], own) for own in others)]
        if len(names) < self.size:
            raise Lacking(f"It has {len(names)} electrodes, fewer than {self.size}.")
        return names

    def subsets(self, candidates: Sequence[str]) -> list[list[str]]:
        if (count := comb(len(candidates), self.size)) > _MAX_SUBSETS:
            raise InputError(f"It has {count} subsets. Narrow them with --inputs, or use electrodes=greedy.")
        return [list(subset) for subset in combinations(candidates, self.size)]


def absent(names: Sequence[str], present: Sequence[str]) -> list[str]:
    keys = {name_key(name) for name in present}
    return [name for name in names if name_key(name) not in keys]


def require(names: Sequence[str], present: Sequence[str], problem: str = "It lacks {}.") -> None:
    """Raise `Lacking` if some names are not present. They take the place of {} in the `problem`."""
    if lacking := absent(names, present):
        raise Lacking(problem.format(", ".join(lacking)))


def forward_selection(candidates: Sequence[str], size: int, fit: Callable[[list[str]], Model]) -> Model:
    """Add one electrode at a time, the one whose model has the best validation score."""
    chosen: list[str] = []
    for _ in range(size):
        trials = (fit([*chosen, name]) for name in candidates if name not in chosen)
        best = max(trials, key=lambda model: model.correlation or 0)
        chosen = list(best.inputs)
    return best
