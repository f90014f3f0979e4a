"""The formats that ecg2ecg knows but does not read, and how to convert each."""

import re
from pathlib import Path

from ecg2ecg.errors import InputError

_REFUSAL = "It is in {}, which ecg2ecg does not read. {}."
_BIOSIG = "Convert it with BioSig: `save2gdf -f=EDF FILE out.edf`"
_DIGITIZE = "Export the samples, or digitize the page as docs/vcg.md describes"
# The name, the first bytes, the suffixes, and the remedy.
_FORMATS = (
    ("SCP-ECG", rb".{16}SCPECG", ".scp", _BIOSIG),
    ("MFER", rb"@ MFR", ".mwf .mfer", _BIOSIG),
    ("GDF", rb"GDF \d\.\d", ".gdf", _BIOSIG),
    ("Axon's ABF", rb"ABF[ 2].{0,8}\x00", ".abf", _BIOSIG),
    ("BIOPAC's .acq", None, ".acq", "Save it from AcqKnowledge as text or as a MATLAB file"),
    ("Spike2's .smr", rb"..\(C\) CED", ".smr .smrx", "Export it from Spike2 as a MATLAB file"),
    ("LabChart's .adicht", None, ".adicht .adidat", "Export it from LabChart as text or as a MATLAB file"),
    ("LabVIEW's TDMS", rb"TDSm", ".tdms", "Read it with npTDMS, and save it as CSV"),
    ("Excel 97-2003", None, ".xls", "Save it as .xlsx or as CSV"),
    ("Parquet", rb"PAR1.{0,40}\x00", ".parquet", "Read it with pandas, and save it as CSV"),
    ("JSON", rb'\s*(\[\s*)?\{\s*"', ".json", "Save its samples as CSV"),
    ("an HL7 v2 message", rb"\x0b?MSH\|", ".hl7", "Export the samples as CSV, EDF or DICOM"),
    ("PDF", rb"%PDF-", ".pdf", _DIGITIZE),
    ("a picture format", rb"\x89PNG|\xff\xd8\xff[\xe0\xe1]", ".png .jpg .jpeg .tif .tiff", _DIGITIZE),
    ("an archive format", None, ".zip .gz .7z .tar", "Unpack it, and name one of its files"),
)


def is_unread(path: Path) -> bool:
    """Return whether a file's suffix is that of a format which may hold a recording, and is not read."""
    return any(path.suffix.lower() in suffixes.split() for _, _, suffixes, _ in _FORMATS)


def refuse_by_content(start: bytes) -> None:
    for name, mark, _, remedy in _FORMATS:
        if mark and re.match(mark, start, re.DOTALL):
            raise InputError(_REFUSAL.format(name, remedy))


def unknown_format(path: Path) -> InputError:
    """Return the error for a file that no reader has recognized. Its suffix may still name the format."""
    for name, _, suffixes, remedy in _FORMATS:
        if path.suffix.lower() in suffixes.split():
            return InputError(_REFUSAL.format(name, remedy))
    return InputError(
        "Its format is unknown to ecg2ecg, or its header file (.hea or .inf) is missing. "
        "Export it as text, EDF, WFDB, DICOM, MATLAB or xlsx; docs/formats.md lists what is read."
    )
