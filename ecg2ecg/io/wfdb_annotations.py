"""WFDB annotation files."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ecg2ecg.errors import InputError
from ecg2ecg.io.labels import anonymous, printable
from ecg2ecg.recording import BEAT_LABELS, Annotation

_NOTE = '"'
_PACED = {"/A": "AP", "/V": "VP"}
_CUSTOM = [(42, "X", "Tachycardia beat"), (43, "b", "Custom beat")]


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
            if not note or symbol not in (_NOTE, "+"):
                yield Annotation(time, symbol)
            if note in _PACED:
                yield Annotation(time, _PACED[note])
            elif note and (symbol in (_NOTE, "+") or anonymous(note) != "note") and note != symbol:
                yield Annotation(time, note if ours else anonymous(note))


def write_annotations(
    path: Path, annotations: Sequence[Annotation], rate: float, start: float, samples: int
) -> None:
    """Beats go out as their symbols, and every other label as a note."""
    import wfdb

    times, labels = zip(*sorted(annotations), strict=True)
    symbols = [label if label in BEAT_LABELS else _NOTE for label in labels]
    notes = ["" if label in BEAT_LABELS else printable(label).lstrip("# ") for label in labels]
    wfdb.Annotation(
        path.stem,
        path.suffix[1:],
        np.clip(np.rint((np.array(times) - start) * rate), 0, samples - 1).astype(np.int64),
        symbol=symbols,
        aux_note=[note.encode()[:254].decode("latin-1") for note in notes],
        custom_labels=[custom for custom in _CUSTOM if custom[1] in symbols] or None,
    ).wrann(write_dir=str(path.parent))
