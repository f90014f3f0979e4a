"""DICOM waveforms (PS3.3 C.10.9): groups of interleaved channels, each group with its own rate and start."""

import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ecg2ecg.dsp.gaps import runs
from ecg2ecg.errors import DamagedFile, InputError, warn
from ecg2ecg.io import limits, text
from ecg2ecg.io.contents import Contents, Hints, Signature
from ecg2ecg.io.formats.dicom.writing import DERIVED_LEAD_NUMBERS, LEAD_NUMBERS, MMHG
from ecg2ecg.io.labels import printable
from ecg2ecg.io.parts.joining import join
from ecg2ecg.io.parts.libraries import guarded, require
from ecg2ecg.leads import is_intracardiac
from ecg2ecg.recording import Annotation

# Some vendors leave out the preamble, or all that comes before the data set.
MARK = rb"(?s)\A(.{128}DICM|(DICM|[\x02\x08]\x00).*1\.2\.840\.10008\.)"
ORDER = -1  # Its first 128 bytes may be anything.

_WAVEFORM_CLASSES = b"1.2.840.10008.5.1.4.1.1.9."
_ECG_CLASSES = "1.2.840.10008.5.1.4.1.1.9.1."
_SHORTEST_PADDING_S = 0.25  # longer than a lead rests at one value between its waves
_BAD_STATUS = "DISCONNECTED|QUESTIONABLE|INVALID|UNCALIBRATED|TEST DATA"
_DEFLATED = b"1.2.840.10008.1.2.1.99"
_TYPES = {"SB": "i1", "UB": "u1", "SS": "i2", "US": "u2", "SL": "i4", "UL": "u4", "SV": "i8", "UV": "u8"}
_LEADS = {
    number: lead for numbers in (LEAD_NUMBERS, DERIVED_LEAD_NUMBERS) for lead, number in numbers.items()
}


def holds_signals(path: Path) -> bool:
    return _WAVEFORM_CLASSES in text.first_bytes(path, 1024)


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
        parts = [part for group in _rhythm(dataset.WaveformSequence) for part in _channels(group, order)]
        marks = Signature.find(str(dataset.get("SoftwareVersions", "")))
        notes = list(_annotations(dataset, marks.start)) if marks else []
        is_ecg = str(dataset.get("SOPClassUID", "")).startswith(_ECG_CLASSES)
    surface = [part.labels[0] for part in parts if is_ecg and not is_intracardiac(part.labels[0])]
    return join(parts, annotations=notes, surface=surface, **(marks or Signature())._asdict())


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


def _channels(group: Any, order: str) -> Iterator[Contents]:
    count, samples = group.NumberOfWaveformChannels, group.NumberOfWaveformSamples
    rate = float(group.SamplingFrequency)
    limits.check_shape(count, samples)
    if (kind := _TYPES.get(group.WaveformSampleInterpretation)) is None:
        raise InputError("Its samples are not linear integers, the only kind that is read. Export an ECG.")
    dtype = np.dtype(order + kind)
    if len(group.ChannelDefinitionSequence) != count or group.WaveformBitsAllocated != 8 * dtype.itemsize:
        raise DamagedFile("Its channels disagree with their stated number or size.")
    held = len(data := group.get("WaveformData") or b"") // (count * dtype.itemsize)
    if not samples <= held <= samples + 1:  # An odd number of bytes is padded.
        cause = "is truncated" if held < samples else "disagrees with its header"
        raise DamagedFile(f"It {cause}: a group has {held} samples where {samples} are stated.")
    digital = np.frombuffer(data, dtype, count * samples).reshape(samples, count).T
    padding = np.frombuffer(value, dtype, 1)[0] if (value := group.get("WaveformPaddingValue")) else None
    onset = _number(group, "MultiplexGroupTimeOffset", 0) / 1000
    gaps = np.zeros(digital.shape, bool) if padding is None else _padded(digital, padding, rate)
    for channel, raw, gap in zip(group.ChannelDefinitionSequence, digital, gaps, strict=True):
        yield _channel(channel, raw, gap, rate, onset)


def _padded(digital: np.ndarray, padding: int, rate: float) -> np.ndarray:
    """Return which samples are padding. If the signal passes through that value, only its long runs are."""
    padded = digital == padding
    if digital.size and digital.min() < padding < digital.max():
        for channel in padded:
            for first, last in runs(channel).tolist():
                channel[first:last] = last - first >= _SHORTEST_PADDING_S * rate
    return padded


def _channel(channel: Any, raw: np.ndarray, gap: np.ndarray, rate: float, onset: float) -> Contents:
    label, unit = _label(channel), _code(channel, "ChannelSensitivityUnitsSequence")[0]
    gain = _number(channel, "ChannelSensitivity", 1)
    gain *= _number(channel, "ChannelSensitivityCorrectionFactor", 1)
    baseline = _number(channel, "ChannelBaseline", 0)
    onset += _number(channel, "ChannelTimeSkew", _number(channel, "ChannelSampleSkew", 0) / rate)
    onset += _number(channel, "ChannelOffset", 0)
    status = re.search(_BAD_STATUS, str(channel.get("ChannelStatus")))
    if status or not unit:
        fault = status[0].lower() if status else "uncalibrated"
        warn(f"The file marks channel {printable(label)} as {fault}.")

    def load(first: int, last: int) -> np.ndarray:
        return np.where(gap[first:last], np.nan, raw[first:last].astype(float) * gain + baseline)[None]

    return Contents(
        [label], ["mmHg" if unit == MMHG else unit.strip("{}")], rate, len(raw), load, start=onset
    )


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
