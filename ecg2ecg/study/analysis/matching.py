"""What to tell a user whose sweep cannot answer its question, and the command for one that can."""

import json
import math
import os
import re
import shlex
from collections.abc import Iterator, Sequence
from subprocess import list2cmdline
from typing import Any

from ecg2ecg.passband import MONITOR, PASSBANDS
from ecg2ecg.study.analysis.comparisons import FAMILIES, Comparison
from ecg2ecg.study.analysis.fits import Fit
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
            fit for fit in fits if fit["family"] == "nonlinear" and fit["model"] not in comparison.first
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
                f"{FAMILIES} leaves out {listed(fit['model'] for fit in left_out)}: no linear model "
                "here has the same front end, reach, inputs and route."
            )
            candidates = left_out
        else:
            continue
        command = _command(max(candidates, key=lambda fit: fit.validation), comparison.cause, fits)
        yield f"{problem} For a matched comparison, run this with the same recordings and flags:\n{command}"


def _command(fit: Fit, cause: str, fits: Sequence[Fit]) -> str:
    """Return the sweep that sets this fit beside a model that differs from it in the cause alone."""
    recordings = ["RECORDINGS"] if fit["data"] in ("", "files") else []
    models = _both_routes(fit) if cause == "route" else _with_matching_filter(fit)
    frontend = [] if "experiment=linearity" in models else [f"frontend={fit['frontend']}"]  # It has its own.
    words = ["ecg2ecg", "sweep", *recordings, "--out", "matched", *models, *frontend]
    for key in fit.setting_names:
        if key.startswith(TASK_GROUPS):
            words += _override(key, fits)
    return list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _both_routes(fit: Fit) -> list[str]:
    return [f"model={fit['method']}_direct,{fit['method']}_indirect", f"model.k={fit.setting('model.k')}"]


def _with_matching_filter(fit: Fit) -> list[str]:
    """Return the overrides for a nonlinear model and a Wiener filter of the same reach and route."""
    kept = [key for key in fit.setting_names if not key.startswith(TASK_GROUPS) and key not in _REPLACED]
    own = [override for key in kept for override in _override(key, [fit])]
    if fit["method"] == "tdnn":
        wiener = f"wiener_{fit['route']}"
        return [f"model={wiener},{fit['model']}", f"model.k={fit.setting('model.k')}", *own]
    if fit["method"] == "tcn":
        # On a command line, the filter's lookahead_ms would also bound tcn, which has a key of that name.
        return ["experiment=linearity", *(item for item in own if not item.startswith("model.blocks="))]
    if fit.reach is None:
        return ["experiment=linearity"]
    band = PASSBANDS[fit.setting("band.name") or MONITOR.name]
    taps, ahead_ms = band.samples(fit.reach.past_ms / 1000) + 1, math.ceil(fit.reach.ahead_ms)
    return [f"model=wiener_direct,{fit['model']}", f"model.k={taps}", f"model.lookahead_ms={ahead_ms}", *own]


def _override(key: str, fits: Sequence[Fit]) -> list[str]:
    """Return the override that gives a key the values it has in these fits, or none if it needs none."""
    given = [fit for fit in fits if fit[key] not in ("", "default")]
    values = [_override_value(fit.setting(key)) if "." in key else fit[key] for fit in given]
    return [f"{key}={','.join(dict.fromkeys(values))}"] if values else []


def _override_value(value: Any) -> str:
    """Return a value in Hydra's syntax."""
    if isinstance(value, list):
        return f"[{','.join(map(_override_value, value))}]"
    if isinstance(value, str):
        return value if re.fullmatch(r"[\w*./-]+", value) else "'{}'".format(value.replace("'", "\\'"))
    return json.dumps(value)
