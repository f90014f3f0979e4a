"""What to tell a user whose sweep cannot answer its question, and the command for one that can."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

from ecg2ecg.study.analysis.comparisons import FAMILIES, Comparison
from ecg2ecg.study.analysis.fits import EXTRA_KEYS, TASK_GROUPS, Fit, Setup
from ecg2ecg.study.analysis.labels import key_label, listed, typed_command

# The matched command sets these itself, or leaves them at their defaults since they change the reach.
_REPLACED = ("experiment", "model", "frontend", "model.k", "model.lookahead_ms", "model.registration", "seed")


def matching_notes(kinds: Sequence[Comparison], fits: Sequence[Fit]) -> Iterator[str]:
    """Yield a note for each cause that the fits leave open. Its second line is the matched command."""
    nonlinear = [fit for fit in fits if fit.setup["family"] == "nonlinear"]
    for comparison in (one for one in kinds if one.cause and not one.qualifier):
        left_out = [fit for fit in nonlinear if fit.setup["model"] not in comparison.first]
        if comparison.also_differs:
            effect = "nonlinearity" if comparison.question == FAMILIES else "the route"
            problem = (
                f"{comparison.sides()} does not show the effect of {effect}, as the two sides also differ "
                f"in {listed(map(key_label, comparison.also_differs))}."
            )
            candidates = comparison.pairing.first
        elif comparison.question == FAMILIES and left_out:
            problem = (
                f"{FAMILIES} leaves out {listed(fit.setup['model'] for fit in left_out)}: no linear model "
                "here has the same front end, reach, inputs, route and training."
            )
            candidates = left_out
        else:
            continue
        best = max(candidates, key=lambda fit: fit.merit).setup
        command = _command(best, comparison.cause, [*dict.fromkeys(fit.setup for fit in fits)])
        yield f"{problem} For a matched comparison, run this with the same recordings and flags:\n{command}"


def _command(setup: Setup, cause: str, setups: Sequence[Setup]) -> str:
    """Return the sweep that sets this fit beside a model that differs from it in the cause alone."""
    recordings = ["RECORDINGS"] if setup["data"] in ("", "files") else []
    models = _both_models(setup, cause)
    alike = [] if "experiment=linearity" in models else [f"frontend={setup['frontend']}", "preset=plain"]
    task = _overrides([key for key in setup.setting_names if key.startswith(TASK_GROUPS)], setups)
    return typed_command(["ecg2ecg", "sweep", *recordings, "--out", "matched", *models, *alike, *task])


def _both_models(setup: Setup, cause: str) -> list[str]:
    """Return the overrides for a method's two routes, or for a model and a Wiener filter of its reach."""
    model, method, taps = setup["model"], setup["method"], setup.setting("model.k")
    if cause == "route":
        return [f"model={method}_direct,{method}_indirect", f"model.k={taps}"]
    kept = [key for key in setup.setting_names if not key.startswith((*TASK_GROUPS, *EXTRA_KEYS))]
    own = _overrides([key for key in kept if key not in _REPLACED], [setup])
    if method == "tdnn":
        return [f"model=wiener_{setup['route']},{model}", f"model.k={taps}", *own]
    if method == "tcn":
        # On a command line, the filter's lookahead_ms would also bound tcn, which has a key of that name.
        return ["experiment=linearity", *(item for item in own if not item.startswith("model.blocks="))]
    if setup.reach is None:
        return ["experiment=linearity"]
    taps, ahead_ms = setup.band.samples(setup.reach[0] / 1000) + 1, math.ceil(setup.reach[1])
    return [f"model=wiener_direct,{model}", f"model.k={taps}", f"model.lookahead_ms={ahead_ms}", *own]


def _overrides(keys: Sequence[str], setups: Sequence[Setup]) -> Iterator[str]:
    """Yield the overrides that give the keys the values they have in these fits, where they need one."""
    for key in keys:
        given = [setup for setup in setups if setup[key] not in ("", "default")]
        if values := [_override_value(one.setting(key)) if "." in key else one[key] for one in given]:
            yield f"{key}={','.join(dict.fromkeys(values))}"


def _override_value(value: Any) -> str:
    """Return a value in Hydra's syntax."""
    if isinstance(value, list):
        return f"[{','.join(map(_override_value, value))}]"
    if isinstance(value, str):
        return value if re.fullmatch(r"[\w*./-]+", value) else "'{}'".format(value.replace("'", "\\'"))
    return json.dumps(value)
