"""Writing a DICOM waveform of the class that fits the recording (PS3.3 A.34), always marked as derived."""

import io
import math
import struct
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ecg2ecg import __version__
from ecg2ecg.errors import InputError, warn
from ecg2ecg.io.contents import Signature
from ecg2ecg.io.labels import printable
from ecg2ecg.io.parts.columns import Spool, Writer, spooled
from ecg2ecg.io.parts.libraries import require
from ecg2ecg.leads import LEADS, is_surface
from ecg2ecg.recording import Recording

_TWELVE_LEAD, _GENERAL, _ELECTROPHYSIOLOGY = (f"1.2.840.10008.5.1.4.1.1.9.{n}" for n in ("1.1", "1.2", "3.1"))
_ECG_RATES = (200, 1000)
_ECG_GROUP = 24  # channels, in each of up to four groups
_PADDING = -32768
# pydicom would hold all samples in memory. It writes this in their place, and they are spliced in.
_STAND_IN = b"\0ecg2ecg\0samples\0\0"
# A lead has one number in both schemes (PS3.16, CID 3001): `2:N` in MDC, and `5.6.3-9-N` in SCPECG.
LEAD_NUMBERS = {
    **dict(zip(LEADS, (1, 2, 61, 62, 63, 64, 3, 4, 5, 6, 7, 8), strict=True)),
    **{"V7": 9, "V8": 66, "V9": 67, "V3R": 11, "V4R": 12, "V5R": 13, "V6R": 14, "X": 16, "Y": 17, "Z": 18},
}
DERIVED_LEAD_NUMBERS = dict(zip(LEADS, (31, 32, 111, 112, 113, 114, 33, 34, 35, 36, 37, 38), strict=True))
MMHG = "mm[Hg]"


def writer(path: Path) -> Writer:
    require("pydicom", "dicom")
    return spooled(path, _write)


def _write(spool: Spool, path: Path) -> None:
    first, count = spool.first, len(spool.first.names)
    ecg = count <= 4 * _ECG_GROUP and all(map(_is_lead, first.names))
    up, down = (
        (math.ceil(_ECG_RATES[0] / first.rate), math.ceil(first.rate / _ECG_RATES[1])) if ecg else (1, 1)
    )
    rate, samples = first.rate * up / down, -(-spool.length * up // down)
    size = _ECG_GROUP if ecg else count
    groups = [slice(at, at + size) for at in range(0, count, size)]
    if 2 * samples * min(size, count) >= 2**32 - 2 or rate > 20_000:
        raise InputError("DICOM holds up to 4 GB and 20 kHz. Write a shorter span, or .edf or .hea.")
    if up != down:
        warn(f"A DICOM ECG has {_ECG_RATES[0]} to {_ECG_RATES[1]} Hz, so it is written at {rate:g} Hz.")

    kind = _ELECTROPHYSIOLOGY if not ecg else _TWELVE_LEAD if count <= 13 and samples <= 16384 else _GENERAL
    steps = _steps(spool)
    channels = [_channel(*parts, first) for parts in zip(first.names, first.units, steps, strict=True)]
    dataset = _dataset(spool, kind, [_group(channels[group], rate, samples) for group in groups])
    dataset.save_as(skeleton := io.BytesIO(), enforce_file_format=True)
    *parts, ending = skeleton.getvalue().split(struct.pack("<I", len(_STAND_IN)) + _STAND_IN)
    with path.open("wb") as file:
        for part, group in zip(parts, groups, strict=True):
            file.write(part + struct.pack("<I", 2 * samples * len(channels[group])))
            for block in _resampled(spool, group, up, down):
                digital = np.rint(block / steps[group, None]).clip(_PADDING + 1, -_PADDING - 1)
                file.write(np.nan_to_num(digital, nan=_PADDING).astype("<i2").T.tobytes())
        file.write(ending)


def _is_lead(name: str) -> bool:
    """Return whether the channel is a surface lead, or an edge of a lead's band."""
    return name in LEAD_NUMBERS or is_surface(name.removesuffix("_low").removesuffix("_high"))


def _steps(spool: Spool) -> np.ndarray:
    """Return a round value of one bit for each channel. Some viewers assume one for all of a unit."""
    peaks, units = np.abs(spool.ranges()).max(axis=1), np.array(spool.first.units)
    choices = np.array([factor * 10.0**power for power in range(-4, 4) for factor in (1, 2, 5)])
    return np.array(
        [choices[np.searchsorted(choices, peaks[units == unit].max() / 30_000)] for unit in units]
    )


def _resampled(spool: Spool, channels: slice, up: int, down: int) -> Iterator[np.ndarray]:
    """Yield blocks at `up` / `down` times the rate. One of the two is 1."""
    from scipy.signal import resample_poly

    reach = 10 * down  # of the filter
    for first, own in spool.blocks(multiple=down):
        low, last = max(first - reach, 0), first + own.shape[1]
        block = spool.take(low, last + reach)[channels]
        if up != down:
            block = resample_poly(block.astype(float), up, down, axis=1, padtype="edge")
        yield block[:, (first - low) * up // down : -(-(last - low) * up // down)]


def _item(**elements: Any) -> Any:
    from pydicom import Dataset

    item = Dataset()
    for keyword, value in elements.items():
        setattr(item, keyword, value)
    return item


def _code(value: str, scheme: str, meaning: str) -> list[Any]:
    return [_item(CodeValue=value, CodingSchemeDesignator=scheme, CodeMeaning=meaning)]


def _short(words: str, length: int) -> str:
    """Return the text in at most `length` bytes, and without a backslash, which would split it in two."""
    return printable(words).replace("\\", "/").encode()[:length].decode(errors="ignore")


def _decimal(value: float) -> str:
    return f"{value:.10g}"


def _origin(first: Recording) -> str:
    origin = "SYNTHESIZED by ecg2ecg, not measured" if first.synthesized else "Written by ecg2ecg"
    return origin + ("; simulated patient" if first.simulated else "; not for diagnosis")


def _channel(name: str, unit: str, step: float, first: Recording) -> Any:
    if name in LEAD_NUMBERS:
        source = _code(f"2:{LEAD_NUMBERS[name]}", "MDC", f"Lead {name}")
    else:
        source = _code("2:0", "MDC", "Unspecified lead")
    code, meaning = {"mV": ("uV", "microvolt"), "mmHg": (MMHG, "mmHg")}.get(
        unit, (f"{{{_short(unit, 14)}}}", unit)
    )
    return _item(
        ChannelLabel=_short(name, 16),
        ChannelSourceSequence=source,
        ChannelDerivationDescription=_origin(first),
        ChannelSensitivity=_decimal(step * (1000 if unit == "mV" else 1)),
        ChannelSensitivityUnitsSequence=_code(code, "UCUM", _short(meaning, 64)),
        ChannelSensitivityCorrectionFactor="1",
        ChannelBaseline="0",
        ChannelSampleSkew="0",
        WaveformBitsStored=16,
    )


def _group(channels: list[Any], rate: float, samples: int) -> Any:
    group = _item(
        WaveformOriginality="DERIVED",
        NumberOfWaveformChannels=len(channels),
        NumberOfWaveformSamples=samples,
        SamplingFrequency=_decimal(rate),
        MultiplexGroupLabel="RHYTHM",
        ChannelDefinitionSequence=channels,
        WaveformBitsAllocated=16,
        WaveformSampleInterpretation="SS",
    )
    group.add_new("WaveformPaddingValue", "OW", struct.pack("<h", _PADDING))
    group.add_new("WaveformData", "OW", _STAND_IN)
    group.is_undefined_length_sequence_item = True
    return group


def _dataset(spool: Spool, kind: str, groups: list[Any]) -> Any:
    """Return the data set. The patient's fields are empty, and the required dates are those of writing."""
    from pydicom.dataset import FileMetaDataset
    from pydicom.uid import ExplicitVRLittleEndian, generate_uid

    first, now = spool.first, datetime.now()
    date, time = f"{now:%Y%m%d}", f"{now:%H%M%S}"
    everywhere = [1, 0]  # all channels of the first group
    notes = [_item(UnformattedTextValue=_origin(first), ReferencedWaveformChannels=everywhere)]
    notes += [
        _item(
            UnformattedTextValue=_short(label, 1024) or "note",
            ReferencedWaveformChannels=everywhere,
            TemporalRangeType="POINT",
            ReferencedTimeOffsets=_decimal(max(at - first.start, 0)),
        )
        for at, label in spool.annotations
    ]
    unknown = ["PatientName", "PatientID", "PatientBirthDate", "PatientSex", "ReferringPhysicianName"]
    dataset = _item(
        **dict.fromkeys([*unknown, "AccessionNumber"], ""),
        **{f"{level}InstanceUID": generate_uid(None) for level in ("Study", "Series", "SOP")},
        SpecificCharacterSet="ISO_IR 192",
        SOPClassUID=kind,
        StudyDate=date,
        StudyTime=time,
        ContentDate=date,
        ContentTime=time,
        AcquisitionDateTime=date + time,
        Modality="EPS" if kind == _ELECTROPHYSIOLOGY else "ECG",
        Manufacturer="ecg2ecg",
        SoftwareVersions=[__version__, str(Signature.of(first))],
        StudyDescription=_origin(first),
        SeriesDescription=_origin(first),
        StudyID="1",
        SeriesNumber=1,
        InstanceNumber=1,
        AcquisitionContextSequence=[],
        WaveformAnnotationSequence=notes,
        WaveformSequence=groups,
    )
    dataset["WaveformSequence"].is_undefined_length = True
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    return dataset
