"""What the words in a file mean: units, channel labels and annotation texts."""

import re
from collections import Counter
from collections.abc import Sequence
from unicodedata import normalize

from ecg2ecg.leads import name_key
from ecg2ecg.recording import BEAT_LABELS, MARKER_LABELS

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


def seconds(unit: str) -> float | None:
    """One `unit` in seconds, or None if it is not a time."""
    return _SECONDS.get(unit.strip().casefold())


def millivolts(unit: str) -> float | None:
    """One `unit` in mV, or None if it is not a voltage."""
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


def anonymous(text: str) -> str:
    """A beat symbol, a marker or a rhythm code as it is; `note` for free text, which may name a patient."""
    known = text in BEAT_LABELS or text in MARKER_LABELS or re.fullmatch(r"\([A-Z]{1,5}", text)
    return text if known else "note"
