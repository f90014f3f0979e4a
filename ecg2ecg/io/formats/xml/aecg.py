"""HL7 annotated ECG: a series has sets of sequences, each a time and leads of origin + scale × digits."""

import re
from contextlib import suppress
from datetime import datetime
from xml.etree.ElementTree import Element

import numpy as np

from ecg2ecg.errors import DamagedFile, InputError, warn
from ecg2ecg.io.contents import Contents
from ecg2ecg.io.labels import millivolts, seconds
from ecg2ecg.io.parts.time_stamps import rate_of

_NUMBER = r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*"


def leads(root: Element) -> list[Contents]:
    everything = root.findall("component/series")
    rhythms = [series for series in everything if _code(series) == "RHYTHM"]
    if not everything:
        raise InputError("It has no series of waveforms. Export it with the waveforms included.")
    if len(rhythms) != 1:
        warn(f"It has {len(rhythms)} series of rhythm. The first {'one' if rhythms else 'series'} is read.")
    # A printout's columns may be sets of their own, one after another.
    sets = (rhythms or everything)[0].findall("component/sequenceSet")
    return [lead for part in sets for lead in _set(part.findall("component/sequence"))]


def _set(sequences: list[Element]) -> list[Contents]:
    time = next((sequence for sequence in sequences if _code(sequence).startswith("TIME_")), None)
    if time is None or time.find("value/increment") is None:
        raise InputError("Its waveforms have no time with a steady increment, the only kind that is read.")
    increment, unit = _quantity(time, "increment")
    rate, onset = rate_of(increment * (seconds(unit or "s") or 0)), _onset(time)
    found = [_lead(sequence, rate, onset) for sequence in sequences if sequence is not time]
    if len({lead.samples for lead in found}) > 1:
        raise DamagedFile("Its simultaneous leads differ in length, so one is truncated.")
    return found


def _onset(time: Element) -> float:
    if (head := time.find("value/head")) is None:
        return 0.0
    if _code(time) == "TIME_RELATIVE":
        value, unit = _quantity(time, "head")
        return value * (seconds(unit or "s") or 0)
    if stamp := re.match(r"(\d{12})(\d\d(\.\d+)?)", head.get("value", "")):
        with suppress(ValueError):  # Anonymizing may leave a date that does not exist.
            minute = datetime.strptime(stamp[1], "%Y%m%d%H%M") - datetime(2000, 1, 1)
            return minute.total_seconds() + float(stamp[2])
    return 0.0


def _lead(sequence: Element, rate: float, onset: float) -> Contents:
    if (digits := sequence.findtext("value/digits")) is None:
        raise InputError("Its samples are not written as digits, the only kind that is read. Export them so.")
    scale, unit = _quantity(sequence, "scale")
    origin, origin_unit = _quantity(sequence, "origin")
    origin *= (millivolts(origin_unit or unit) or 1) / (millivolts(unit) or 1)
    label = re.sub(r"(?i)^MDC_ECG_LEAD_", "", _code(sequence))
    return Contents.of_channel(label, unit, rate, np.array(digits.split(), float) * scale + origin, onset)


def _code(parent: Element) -> str:
    return "" if (code := parent.find("code")) is None else code.get("code", "")


def _quantity(sequence: Element, tag: str) -> tuple[float, str]:
    element = sequence.find(f"value/{tag}")
    if element is None or not re.fullmatch(_NUMBER, element.get("value", "")):
        raise DamagedFile(f"A sequence has no plain number for its {tag}.")
    return float(element.attrib["value"]), element.get("unit", "")
