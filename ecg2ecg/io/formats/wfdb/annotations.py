"""WFDB annotation files."""

import re
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ecg2ecg.errors import InputError
from ecg2ecg.io.labels import anonymous, printable
from ecg2ecg.recording import Annotation

_NOTE = '"'
_RHYTHM = "+"
# WFDB's symbols in the order of their codes, with blanks for the unused ones. The last two are our own.
_CODES = {
    symbol: code
    for code, symbol in enumerate(' NLRaVFJASEj/Q~ | sT*D"=pB^t+u?![]en@xf()rXb')
    if symbol != " "
}
_CUSTOM = {"X": "Tachycardia beat", "b": "Custom beat"}
_SKIP, _TEXT = 59, 63  # the codes of a long interval, and of an annotation's text


def read_annotations(path: Path, frame_rate: float, start: float, ours: bool) -> Iterator[Annotation]:
    """The labels in a file. Free text is kept only if we wrote the record."""
    # Not rdann, which drops notes at sample 0 and never returns if one of them starts with "## ".
    from wfdb.io.annotation import ann_label_table, proc_ann_bytes

    try:
        pairs = np.fromfile(path, np.uint8).reshape(-1, 2)
        if pairs[-1:].any():
            raise ValueError("no end mark")
        samples, codes, *_, notes = proc_ann_bytes(pairs, None)
        entries = list(zip(samples, codes, notes, strict=True))
    except (ValueError, IndexError):
        raise InputError(f"{path.name} is truncated or damaged. Copy it again, or move it away.") from None
    symbols = dict(zip(ann_label_table.label_store, ann_label_table.symbol, strict=True))
    defining = False
    for sample, code, raw in entries:
        note = printable(raw.encode("latin-1").decode(errors="replace"))
        symbol = symbols.get(code, "note")
        if symbol == _NOTE and not sample and (defining or note.startswith("## ")):
            defining = note != "## end of definitions" and (defining or note.endswith("type definitions"))
            if resolution := re.fullmatch(r"## time resolution: ([1-9]\d*\.?\d*)", note):
                frame_rate = float(resolution[1])
            elif custom := re.match(r"(\d+) (\S{1,3})(?!\S)", note):
                symbols[int(custom[1])] = custom[2]
        elif code:
            time = start + int(sample) / frame_rate
            if not note or symbol not in (_NOTE, _RHYTHM):
                yield Annotation(time, symbol)
            if note and (symbol in (_NOTE, _RHYTHM) or anonymous(note) != "note") and note != symbol:
                yield Annotation(time, note if ours else anonymous(note))


def write_annotations(
    path: Path, annotations: Sequence[Annotation], rate: float, start: float, samples: int
) -> None:
    """Write WFDB's symbols as they are, rhythm codes as rhythm changes, and every other label as a note.

    The wfdb package would take longer to import than an hour of ECG takes to write.
    """
    entries, labels = [], {label for _, label in annotations}
    if custom := [
        f"{_CODES[symbol]} {symbol} {name}" for symbol, name in _CUSTOM.items() if symbol in labels
    ]:
        definitions = ["## annotation type definitions", *custom, "## end of definitions"]
        entries = [_entry(0, _NOTE, line) for line in definitions]
    previous = 0
    for time, label in sorted(annotations):
        position = min(max(round((time - start) * rate), 0), samples - 1)
        if label in _CODES and label != _NOTE:
            entries.append(_entry(position - previous, label))
        else:
            # Readers take a note at sample 0 for a definition and drop it, so it becomes a rhythm change.
            symbol = _NOTE if position and not label.startswith("(") else _RHYTHM
            entries.append(_entry(position - previous, symbol, printable(label)))
        previous = position
    path.write_bytes(b"".join(entries) + bytes(2))


def _entry(interval: int, symbol: str, text: str = "") -> bytes:
    """Return an annotation in MIT format, whose words hold a 6-bit code and a 10-bit number."""
    entry = b""
    while interval >= 2**10:
        skipped = min(interval, 2**31 - 1)
        entry += struct.pack("<3H", _SKIP << 10, *divmod(skipped, 2**16))
        interval -= skipped
    entry += struct.pack("<H", _CODES[symbol] << 10 | interval)
    if encoded := text.encode()[:254]:
        entry += struct.pack("<H", _TEXT << 10 | len(encoded)) + encoded + bytes(len(encoded) % 2)
    return entry
