"""DICOM waveforms (PS3.3 C.10.9): groups of interleaved channels, each group with its own rate and start."""

import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ecg2ecg.dsp.gaps import runs
from ecg2ecg.errors import InputError, warn
from ecg2ecg.io import limits
from ecg2ecg.io.contents import Contents, Hints, Signature
from ecg2ecg.io.formats.dicom.writing import DERIVED_LEAD_NUMBERS, LEAD_NUMBERS, MMHG, writer
from ecg2ecg.io.labels import printable
from ecg2ecg.io.parts.libraries import guarded, require
from ecg2ecg.io.parts.tracks import Track, assemble
from ecg2ecg.leads import is_intracardiac
from ecg2ecg.recording import Annotation

__all__ = ["files", "holds_signals", "read", "writer"]

ORDER = -1  # Its first 128 bytes may be anything.
SUFFIXES = (".dcm",)

_WAVEFORM_CLASSES = b"1.2.840.10008.5.1.4.1.1.9."
_ECG_CLASSES = "1.2.840.10008.5.1.4.1.1.9.1."
_SHORTEST_PADDING_S = 0.25  # longer than a lead rests at one value between its waves
_DEFLATED = b"1.2.840.10008.1.2.1.99"
_TYPES = {"SB": "i1", "UB": "u1", "SS": "i2", "US": "u2", "SL": "i4", "UL": "u4", "SV": "i8", "UV": "u8"}
_LEADS = {
    number: lead for numbers in (LEAD_NUMBERS, DERIVED_LEAD_NUMBERS) for lead, number in numbers.items()
}


def files(path: Path) -> list[Path]:
    with path.open("rb") as file:
        start = file.read(1024)
    # Some vendors leave out the preamble, or all that comes before the data set.
    bare = start.startswith((b"DICM", b"\x02\x00", b"\x08\x00")) and b"1.2.840.10008." in start
    return [path] if bare or start[128:132] == b"DICM" else []


def holds_signals(path: Path) -> bool:
    with path.open("rb") as file:
        return _WAVEFORM_CLASSES in file.read(1024)


def read(path: Path, hints: Hints) -> Contents:
    pydicom = require("pydicom", "dicom")
    limits.check_memory(path.stat().st_size // 4)
    with guarded("a kind of DICOM"):
        # From memory, so that an element cannot claim more than there is.
        dataset = pydicom.dcmread(io.BytesIO(_checked(_with_preamble(path.read_bytes()))), force=True)
        if not dataset.get("WaveformSequence"):
            raise InputError(
                "It is truncated before its waveform. Copy it again."
                if holds_signals(path)
                else "It holds an image, a PDF or a report, and no samples. Export the ECG as a waveform."
            )
        order = "<" if dataset.original_encoding[1] else ">"
        tracks = [track for group in _rhythm(dataset.WaveformSequence) for track in _tracks(group, order)]
        marks = Signature.find(str(dataset.get("SoftwareVersions", "")))
        notes = list(_annotations(dataset, marks.start)) if marks else []
        is_ecg = str(dataset.get("SOPClassUID", "")).startswith(_ECG_CLASSES)
    surface = [track.label for track in tracks if is_ecg and not is_intracardiac(track.label)]
    return assemble(tracks, annotations=notes, surface=surface, **(marks or Signature())._asdict())


def _with_preamble(raw: bytes) -> bytes:
    """Restore the preamble of a file that has kept its meta information, which is group 2."""
    if raw[128:132] == b"DICM" or raw.startswith(b"\x08\x00"):
        return raw
    return bytes(128) + b"DICM" + raw.removeprefix(b"DICM")


def _checked(raw: bytes) -> bytes:
    if _DEFLATED in raw[:1024]:
        body = raw[144 + int.from_bytes(raw[140:144], "little") :]
        inflater, unpacked = zlib.decompressobj(-zlib.MAX_WBITS), 0
        while piece := inflater.decompress(body, 2**22):
            limits.check_unpacked(unpacked := unpacked + len(piece), len(raw))
            body = inflater.unconsumed_tail
    return raw


def _rhythm(groups: Any) -> list[Any]:
    """Return all groups but the median beats, the measured ones first."""
    seconds = [group.NumberOfWaveformSamples / float(group.SamplingFrequency) for group in groups]
    measured = [at for at, group in enumerate(groups) if group.get("WaveformOriginality") != "DERIVED"]
    least = 0.9 * min((seconds[at] for at in measured), default=max(seconds))
    kept = [
        group
        for group, duration in zip(groups, seconds, strict=True)
        if not re.search(r"(?i)median|average|represent|template", str(group.get("MultiplexGroupLabel", "")))
        if duration >= least
    ]
    if not kept:
        warn("It has no rhythm, so its median beat is read.")
    return sorted(kept or groups, key=lambda group: group.get("WaveformOriginality") == "DERIVED")


def _tracks(group: Any, order: str) -> Iterator[Track]:
    count, samples, rate = (
        group.NumberOfWaveformChannels,
        group.NumberOfWaveformSamples,
        float(group.SamplingFrequency),
    )
    limits.check_shape(count, samples)
    if (kind := _TYPES.get(group.WaveformSampleInterpretation)) is None:
        raise InputError("Its samples are not linear integers, the only kind that is read. Export an ECG.")
    dtype = np.dtype(order + kind)
    if len(group.ChannelDefinitionSequence) != count or group.WaveformBitsAllocated != 8 * dtype.itemsize:
        raise InputError("Its channels disagree with their stated number or size. Export it again.")
    held = len(data := group.get("WaveformData") or b"") // (count * dtype.itemsize)
    if not samples <= held <= samples + 1:  # An odd number of bytes is padded.
        cause = "is truncated" if held < samples else "disagrees with its header"
        raise InputError(f"It {cause}: a group has {held} samples where {samples} are stated. Copy it again.")
    digital = np.frombuffer(data, dtype, count * samples).reshape(samples, count).T
    padding = np.frombuffer(value, dtype, 1)[0] if (value := group.get("WaveformPaddingValue")) else None
    onset = _number(group, "MultiplexGroupTimeOffset", 0) / 1000
    gaps = np.zeros(digital.shape, bool) if padding is None else _padded(digital, padding, rate)
    for channel, raw, gap in zip(group.ChannelDefinitionSequence, digital, gaps, strict=True):
        yield _track(channel, raw, gap, rate, onset)


def _padded(digital: np.ndarray, padding: int, rate: float) -> np.ndarray:
    """Return which samples are padding. If the signal passes through that value, only its long runs are."""
    padded = digital == padding
    if digital.size and digital.min() < padding < digital.max():
        for channel in padded:
            for first, last in runs(channel).tolist():
                channel[first:last] = last - first >= _SHORTEST_PADDING_S * rate
    return padded


def _track(channel: Any, raw: np.ndarray, gap: np.ndarray, rate: float, onset: float) -> Track:
    label, unit = _label(channel), _code(channel, "ChannelSensitivityUnitsSequence")[0]
    gain = _number(channel, "ChannelSensitivity", 1) * _number(
        channel, "ChannelSensitivityCorrectionFactor", 1
    )
    baseline = _number(channel, "ChannelBaseline", 0)
    onset += _number(channel, "ChannelTimeSkew", _number(channel, "ChannelSampleSkew", 0) / rate)
    onset += _number(channel, "ChannelOffset", 0)
    status = re.search(
        "DISCONNECTED|QUESTIONABLE|INVALID|UNCALIBRATED|TEST DATA", str(channel.get("ChannelStatus"))
    )
    if status or not unit:
        warn(
            f"The file marks channel {printable(label)} as {status[0].lower() if status else 'uncalibrated'}."
        )

    def load(first: int, last: int) -> np.ndarray:
        return np.where(gap[first:last], np.nan, raw[first:last].astype(float) * gain + baseline)

    return Track(label, "mmHg" if unit == MMHG else unit.strip("{}"), rate, onset, len(raw), load)


def _label(channel: Any) -> str:
    """Return a lead's name by its code, as its text varies, and any other channel's by its text."""
    value, meaning = _code(channel, "ChannelSourceSequence")
    coded = re.fullmatch(r"(?:2:|5\.6\.3-9-)(\d+)", value)
    lead = _LEADS.get(int(coded[1])) if coded else None
    return lead or str(channel.get("ChannelLabel") or meaning)


def _code(item: Any, key: str) -> tuple[str, str]:
    code = (item.get(key) or [{}])[0]
    return str(code.get("CodeValue") or ""), str(code.get("CodeMeaning") or "")


def _number(item: Any, key: str, default: float) -> float:
    return default if (value := item.get(key)) in (None, "") else float(value)


def _annotations(dataset: Any, start: float) -> Iterator[Annotation]:
    """Yield the annotations of a file that we wrote. Another's are free text, which may name the patient."""
    for note in dataset.get("WaveformAnnotationSequence", []):
        if "ReferencedTimeOffsets" in note:
            yield Annotation(start + float(note.ReferencedTimeOffsets), printable(note.UnformattedTextValue))
