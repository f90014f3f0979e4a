"""Optuna proposes configurations, and learns only their validation scores.

The sampler is seeded and the batches are fixed, so a second run proposes the same again. It finds
those fits finished, and goes on from there: a search needs no state of its own.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from hydra.core.override_parser.types import IntervalSweep, RangeSweep

from ecg2ecg.errors import InputError, warn
from ecg2ecg.study.space.axes import Axis, Block
from ecg2ecg.study.space.grid import Combination, Configuration, Grid

try:
    import optuna
    from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
except ImportError as error:
    raise InputError("--search needs Optuna. Run: pip install 'ecg2ecg[search]'") from error

# A judge fits the configurations and returns each trial's score, or None if the search cannot go on.
Judge = Callable[[list[Configuration]], Mapping[int, float] | None]

_BATCH = 4
# These say how a configuration is judged. Every trial gets all their values.
_REPEATED = ("seed", "data", "split")
# After so many proposals in a row that were tried before, it draws at random; and then it gives up.
_REPEATS_TO_RANDOM, _REPEATS_TO_END = 10, 1000


class Search:
    """Proposes `trials` distinct configurations from the grid's ranges, and has them judged in batches.

    Attributes:
        corners: The configurations that are checked beforehand: each choice, and the ends of each range.
        asked: The values that Optuna has proposed.
        tried: The configurations that those came to. Different values may give the same one.
    """

    def __init__(self, grid: Grid, trials: int) -> None:
        if trials < 1:
            raise InputError(f"--search is {trials}. Give the number of configurations to try.")
        self.grid, self.trials = grid, trials
        self.corners = grid.checked(corner for block in grid.blocks for corner in self._corners(block))
        self.asked: set[str] = set()
        self.tried: set[str] = set()

    def run(self, judge: Judge) -> None:
        seed, batch = self.corners[0].settings.seed % 2**32, self.grid.options["search_batch"] or _BATCH
        self.samplers = optuna.samplers.TPESampler(seed=seed), optuna.samplers.RandomSampler(seed)
        verbosity = optuna.logging.get_verbosity()
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        try:
            study = optuna.create_study(direction="maximize")
            for first in range(1, self.trials + 1, batch):
                numbers = range(first, min(first + batch, self.trials + 1))
                proposals = dict(zip(numbers, self._proposals(study), strict=False))
                numbered = [
                    replace(one, trial=number) for number, (_, own) in proposals.items() for one in own
                ]
                if numbered and (scores := judge(numbered)) is None:
                    return
                for number, (trial, _) in proposals.items():
                    study.tell(trial, scores[number])  # type: ignore[index]
                if len(proposals) < len(numbers):
                    warn(f"The search ended early: it found only {len(self.tried)} distinct configurations.")
                    return
        finally:
            optuna.logging.set_verbosity(verbosity)

    def _proposals(self, study: optuna.Study) -> Iterator[tuple[optuna.Trial, list[Configuration]]]:
        """Yield trials that are new, each with its configuration for every seed, data set and split."""
        repeats = 0
        while repeats < _REPEATS_TO_END:
            study.sampler = self.samplers[repeats >= _REPEATS_TO_RANDOM]
            trial = study.ask()
            if configurations := self._if_new(self._suggested(trial)):
                repeats = 0
                yield trial, configurations
            else:
                repeats += 1
                study.tell(trial, state=optuna.trial.TrialState.FAIL)

    def _if_new(self, block: Block) -> list[Configuration]:
        if repr(block) in self.asked:
            return []
        self.asked.add(repr(block))
        try:
            made = [self.grid.configuration(one) for one in self.grid.combinations(block)]
        except InputError as error:
            warn(f"The search passes over a configuration. {error}")
            return []
        distinct = {repr(configuration.resolved): configuration for configuration in made}
        if (name := repr([*distinct])) in self.tried:
            return []
        self.tried.add(name)
        return [*distinct.values()]

    def _suggested(self, trial: optuna.Trial) -> Block:
        """Return the trial's values. The groups come first, so a key is proposed only where it applies."""
        block = self.grid.blocks[trial.suggest_categorical("block", range(len(self.grid.blocks)))]
        chosen: dict[str, str] = {}
        for key, axis in sorted(block.items(), key=lambda item: item[0] not in self.grid.groups):
            if _repeated(axis):
                chosen[key] = axis.values(self.grid.config_dir)[0]
            elif key in self.grid.groups or key not in self.grid.draft(chosen).unread:
                chosen[key] = _suggest(trial, f"{key}={axis.text}", self._distribution(axis, chosen))
        return {
            key: axis if _repeated(axis) else Axis(key, chosen[key])
            for key, axis in block.items()
            if key in chosen
        }

    def _corners(self, block: Block) -> Iterator[Combination]:
        """Yield every combination of the groups and the repeats, with one other key at a time at its ends."""
        crossed = {key: axis for key, axis in block.items() if key in self.grid.groups or _repeated(axis)}
        for chosen in self.grid.combinations(crossed):
            ends = {key: _ends(self._distribution(block[key], chosen)) for key in block if key not in crossed}
            first = {**chosen, **{key: values[0] for key, values in ends.items()}}
            yield first
            yield from (first | {key: value} for key, values in ends.items() for value in values[1:])

    def _distribution(self, axis: Axis, chosen: Combination) -> Any:
        sweep: Any = axis.parsed().value()
        log = "log" in getattr(sweep, "tags", ())
        try:
            if isinstance(sweep, IntervalSweep):
                ends: Any = sweep.start, sweep.end  # They are floats, unless int(…) is around them.
                whole = all(end % 1 == 0 for end in ends) and self.grid.is_whole(axis.key, chosen)
                if whole or type(sweep.start) is int:
                    return IntDistribution(int(ends[0]), int(ends[1]), log=log)
                return FloatDistribution(ends[0], ends[1], log=log)
            if isinstance(sweep, RangeSweep) and isinstance(steps := sweep.range(), range) and steps:
                low, high = sorted((steps[0], steps[-1]))
                return IntDistribution(low, high, log=log, step=abs(steps.step))
        except ValueError as error:
            cause = str(error).rstrip(".")
            raise InputError(f"{axis.key}={axis.text} cannot be searched: {cause}.") from error
        return CategoricalDistribution(axis.values(self.grid.config_dir))


def _repeated(axis: Axis) -> bool:
    return axis.key.partition(".")[0] in _REPEATED


def _ends(among: Any) -> list[str]:
    ends = among.choices if isinstance(among, CategoricalDistribution) else (among.low, among.high)
    return [str(end) for end in ends]


def _suggest(trial: optuna.Trial, name: str, among: Any) -> str:
    if isinstance(among, CategoricalDistribution):
        return str(trial.suggest_categorical(name, among.choices))
    if isinstance(among, IntDistribution):
        return str(trial.suggest_int(name, among.low, among.high, step=among.step, log=among.log))
    short = float(f"{trial.suggest_float(name, among.low, among.high, log=among.log):.4g}")
    return str(min(max(short, among.low), among.high))
