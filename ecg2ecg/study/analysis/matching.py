"""What to tell a user whose sweep cannot answer its question, and the command for one that can."""

import json
import math
import os
import re
import shlex
from collections.abc import Iterator, Sequence
from subprocess import list2cmdline
from typing import Any

from ecg2ecg.study.analysis.comparisons import FAMILIES, Comparison
from ecg2ecg.study.analysis.fits import EXTRA_KEYS, Fit, Setup
from ecg2ecg.study.analysis.labels import key_label, listed
from ecg2ecg.study.analysis.pairing import TASK_GROUPS

# The matched command sets these itself, or leaves them at their defaults since they change the reach.
_REPLACED = ("experiment", "model", "frontend", "model.k", "model.lookahead_ms", "model.registration", "seed")


def matching_notes(kinds: Sequence[Comparison], fits: Sequence[Fit]) -> Iterator[str]:
    """Yield a note for each cause that the fits leave open. Its second line is the matched command."""
    for comparison in kinds:
        if not comparison.cause or comparison.qualifier:
            continue
        left_out = [
            fit
            for fit in fits
            if fit.setup["family"] == "nonlinear" and fit.setup["model"] not in comparison.first
        ]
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
    models = _both_routes(setup) if cause == "route" else _with_matching_filter(setup)
    alike = [] if "experiment=linearity" in models else [f"frontend={setup['frontend']}", "preset=plain"]
    words = ["ecg2ecg", "sweep", *recordings, "--out", "matched", *models, *alike]
    for key in setup.setting_names:
        if key.startswith(TASK_GROUPS):
            words += _override(key, setups)
    return list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _both_routes(setup: Setup) -> list[str]:
    return [
        f"model={setup['method']}_direct,{setup['method']}_indirect",
        f"model.k={setup.setting('model.k')}",
    ]


def _with_matching_filter(setup: Setup) -> list[str]:
    """Return the overrides for a nonlinear model and a Wiener filter of the same reach and route."""
    kept = [key for key in setup.setting_names if not key.startswith((*TASK_GROUPS, *EXTRA_KEYS))]
    own = [override for key in kept if key not in _REPLACED for override in _override(key, [setup])]
    if setup["method"] == "tdnn":
        wiener = f"wiener_{setup['route']}"
        return [f"model={wiener},{setup['model']}", f"model.k={setup.setting('model.k')}", *own]
    if setup["method"] == "tcn":
        # On a command line, the filter's lookahead_ms would also bound tcn, which has a key of that name.
        return ["experiment=linearity", *(item for item in own if not item.startswith("model.blocks="))]
    if setup.reach is None:
        return ["experiment=linearity"]
    taps, ahead_ms = setup.band.samples(setup.reach.past_ms / 1000) + 1, math.ceil(setup.reach.ahead_ms)
    return [
        f"model=wiener_direct,{setup['model']}",
        f"model.k={taps}",
        f"model.lookahead_ms={ahead_ms}",
        *own,
    ]


def _override(key: str, setups: Sequence[Setup]) -> list[str]:
    """Return the override that gives a key the values it has in these fits, or none if it needs none."""
    given = [setup for setup in setups if setup[key] not in ("", "default")]
    values = [_override_value(setup.setting(key)) if "." in key else setup[key] for setup in given]
    return [f"{key}={','.join(dict.fromkeys(values))}"] if values else []


def _override_value(value: Any) -> str:
    """Return a value in Hydra's syntax."""
    if isinstance(value, list):
        return f"[{','.join(map(_override_value, value))}]"
    if isinstance(value, str):
        return value if re.fullmatch(r"[\w*./-]+", value) else "'{}'".format(value.replace("'", "\\'"))
    return json.dumps(value)
