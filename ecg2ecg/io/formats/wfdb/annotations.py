"""WFDB annotation files."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ecg2ecg.errors import InputError
from ecg2ecg.io.labels import anonymous, printable
from ecg2ecg.recording import Annotation

_NOTE = '"'
_RHYTHM = "+"
_CUSTOM = [(42, "X", "Tachycardia beat"), (43, "b", "Custom beat")]  # the code, the symbol, the meaning


def read_annotations(path: Path, frame_rate: float, start: float, ours: bool) -> Iterator[Annotation]:
    """Yield the labels in a file. Free text is kept only if we wrote the record."""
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
    """Write WFDB's symbols as they are, rhythm codes as rhythm changes, and every other label as a note."""
    import wfdb
    from wfdb.io.annotation import ann_label_table

    known = {*ann_label_table.symbol, *(symbol for _, symbol, _ in _CUSTOM)} - {" ", _NOTE}
    times, labels = zip(*sorted(annotations), strict=True)
    positions = np.clip(np.rint((np.array(times) - start) * rate), 0, samples - 1).astype(np.int64)
    # Readers take a note at sample 0 for a definition and drop it, so it becomes a rhythm change.
    symbols = [
        label if label in known else _NOTE if position and not label.startswith("(") else _RHYTHM
        for label, position in zip(labels, positions, strict=True)
    ]
    notes = ["" if label in known else printable(label).encode()[:254].decode("latin-1") for label in labels]
    custom = [entry for entry in _CUSTOM if entry[1] in symbols] or None
    wfdb.Annotation(
        path.stem, path.suffix[1:], positions, symbol=symbols, aux_note=notes, custom_labels=custom
    ).wrann(write_dir=str(path.parent))
