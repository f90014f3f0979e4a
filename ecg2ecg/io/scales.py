"""Settling each channel's unit, from what its file states and what the user gives."""

import csv
import math
import re
from collections.abc import Mapping, Sequence

from ecg2ecg.errors import InputError, warn
from ecg2ecg.io.labels import millivolts, printable
from ecg2ecg.leads import implied_unit
from ecg2ecg.recording import find_channel

_COUNTS = r"(adc[ _]?)?(units?|counts?)|adc|adu|lsb|digital|raw|bits?"


def given_scales(unit: str | Mapping[str, str] | None) -> dict[str | None, float]:
    """Parse `uV`, `0.125mV` or `Coil=0.125mV,RV d=62.5uV` into mV for each value. The key None is for all."""
    if unit is None:
        return {}
    if isinstance(unit, Mapping):
        return {name: _scale(value) for name, value in unit.items()}
    if not (isinstance(unit, str) and "=" in unit):
        return {None: _scale(unit)}
    pairs = (cell.rpartition("=") for cell in next(csv.reader([printable(unit)], skipinitialspace=True)))
    return {name.strip() or None: _scale(value) for name, _, value in pairs if name or value}


def _scale(unit: object) -> float:
    match = re.fullmatch(r"\s*(-?\d*\.?\d+(?:[eE][-+]?\d+)?)?(.*)", unit) if isinstance(unit, str) else None
    scale = float(match[1] or 1) * (millivolts(match[2]) or 0) if match else 0
    if not 0 < abs(scale) < math.inf:
        raise InputError(
            f"The unit must be mV, uV or V, not {unit!r}. For ADC counts, give the voltage of one count: "
            "0.125mV for all channels, or as in 'Coil=0.125mV,RV d=62.5uV'."
        )
    return scale


def settle_units(
    stated: Sequence[str], names: Sequence[str], given: Mapping[str | None, float]
) -> tuple[list[str], list[float]]:
    """Return each channel's unit, which is mV for every voltage, and the factor that brings it there."""
    own = {find_channel(names, name): scale for name, scale in given.items() if name is not None}
    units, scales, unscaled = [], [], []
    for row, (unit, name) in enumerate(zip(map(printable, stated), names, strict=True)):
        scale = millivolts(unit) or own.get(row)
        unit = unit or implied_unit(name) or ""
        if scale is None and (not unit or re.fullmatch(_COUNTS, unit, re.IGNORECASE)):
            scale = given.get(None, None if unit else 1.0)
            unscaled += [name] if own and None not in given and not unit else []
        units.append(unit if scale is None else "mV")
        scales.append(scale or 1.0)
    if overruled := [names[row] for row, scale in own.items() if scales[row] != scale]:
        warn(f"The file states the unit of {', '.join(overruled)}, so the given one is not used.")
    if None in given and (given[None], "mV") not in zip(scales, units, strict=True):
        warn("The file states its units, so the given one is not used.")
    if unscaled:
        warn(f"No unit is given for {', '.join(unscaled)}, so the values there are taken as mV.")
    return units, scales
