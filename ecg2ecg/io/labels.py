"""What the words in a file mean: units, channel labels and annotation texts."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from unicodedata import normalize

import numpy as np

from ecg2ecg.leads import is_intracardiac, is_surface, name_key
from ecg2ecg.recording import BEAT_LABELS

_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "millisec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "μs", "usec", "μsec", "microsec", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "minutes"), 60.0),
    **dict.fromkeys(("hrs", "hours"), 3600.0),
}
_PREFIXES = {
    "": 1e3,
    "m": 1.0,
    "milli": 1.0,
    "u": 1e-3,
    "micro": 1e-3,
    "mikro": 1e-3,
    "n": 1e-6,
    "nano": 1e-6,
}
# The rhythm codes of PhysioNet's databases. Any other word after a bracket may be a name.
_RHYTHMS = (
    r"\((A|AB|AF|AFIB|AFL|ASYS|AT|AVN?RT|B|BI{1,3}|EAT|HGEA|IVR|J|N|NOD|NOISE|N?SR|P|PM|PREX|SAB|SBR|SVTA?|T"
    r"|VER|VF|VFIB|VFL|VT|WPWAF|/[AV])"
)
_RAILS = (2**23 - 1, 2**23, 2**24 - 1)
_MOST_IDENTIFIERS = 3


def seconds(unit: str) -> float | None:
    """Return one `unit` in seconds, or None if it is not a time."""
    return _SECONDS.get(unit.strip().casefold())


def millivolts(unit: str) -> float | None:
    """Return one `unit` in mV, or None if it is not a voltage."""
    match = re.fullmatch(r"(.*?)v(?:olts?)?", unit.strip().casefold())
    if not match:
        return None
    # The only prefix beyond ASCII is µ, whatever a wrong code page has made of it.
    garbled = "u" if re.fullmatch(r"[^ -~]{1,2}|\?", match[1]) else match[1]
    return _PREFIXES.get(normalize("NFKC", match[1])) or _PREFIXES.get(garbled)


def printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text).strip()


def tag_repeats(labels: Sequence[str], tags: Sequence[str]) -> list[str]:
    """Add its tag, such as the amplifier's channel number, to each label that is used more than once."""
    uses = Counter(map(name_key, labels))
    return [
        f"{label} ({tag})" if uses[name_key(label)] > 1 else label
        for label, tag in zip(labels, tags, strict=True)
    ]


def distinct_names(labels: Sequence[str]) -> list[str]:
    """Name a channel without a label `ch3`, and the second one with the same label `II (2)`."""
    names: dict[str, str] = {}
    for number, label in enumerate(labels, start=1):
        name = label = printable(label) or f"ch{number}"
        repeat = 1
        while name_key(name) in names:
            repeat += 1
            name = f"{label} ({repeat})"
        names[name_key(name)] = name
    return list(names.values())


def marker(text: str) -> str | None:
    """Return `AS`, `VS`, `AP` or `VP` for a device's marker in any usual spelling, such as `RV pace`."""
    pattern = r"(?:r?(a)|[rl]?v|bi?v)[ _-]?(s|p|sens(?:ed?|ing)|pac(?:ed?|ing))(?: +\d+(?: ?ms)?)?"
    spelled = text.strip(" ()[]").casefold()
    if spelled in ("bv", "biv"):  # biventricular pacing
        return "VP"
    match = re.fullmatch(pattern, spelled)
    return f"{'A' if match[1] else 'V'}{match[2][0].upper()}" if match else None


def anonymous(text: str) -> str:
    """Return a beat symbol, a marker or a rhythm code; or `note` for free text, which may name a patient."""
    known = text in BEAT_LABELS or re.fullmatch(_RHYTHMS, text)
    return text if known else marker(text) or "note"


def identifiers(names: Sequence[str], units: Sequence[str], blocks: Iterable[np.ndarray]) -> list[int]:
    """Return the rows of the channels that repeat a number, such as the patient's, and hold no signal."""
    seen, samples = {row: set[float]() for row, unit in enumerate(units) if not millivolts(unit)}, 0
    for block in blocks:
        for row, values in seen.items():
            values.update(np.unique(block[row][np.isfinite(block[row])]).tolist())
        if not (seen := {row: values for row, values in seen.items() if len(values) <= _MOST_IDENTIFIERS}):
            break
        samples += block.shape[1]
    return [row for row in seen if samples >= 10 and seen[row] and _is_id(seen[row], names[row], units[row])]


def _is_id(values: set[float], name: str, unit: str) -> bool:
    """Tell an ID or a date from a dead channel, which is constant too, but rests near zero.

    With a unit or with a channel's name, which `HIS` may also be, it takes a whole number of six digits.
    """
    if unit or is_surface(name) or is_intracardiac(name):  # A dead 24-bit channel may rest at its rail.
        return all(value >= 100_000 and value.is_integer() and value not in _RAILS for value in values)
    if len(values) > 1:  # A date passes midnight, or a table holds several visits.
        return all(value >= 10_000 and value.is_integer() for value in values)
    return all(abs(value) >= 20 or (value > 0 and value.is_integer()) for value in values)
