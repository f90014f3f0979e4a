"""Small files that would unpack to gigabytes are refused by a process that has 1 GB."""

import struct
import subprocess
import sys
import zipfile
import zlib

import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

READER = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
from ecg2ecg import InputError, read
for path in sys.argv[1:]:
    try:
        print(read(path, rate=500))
    except InputError as error:
        print(error)
"""


def entities(path):
    levels = "".join(f'<!ENTITY e{at + 1} "{f"&e{at};" * 10}">' for at in range(10))
    path.write_text(f'<!DOCTYPE RestingECG [<!ENTITY e0 "ha">{levels}]><RestingECG>&e10;</RestingECG>')


def outside_entity(path):
    path.write_text('<!DOCTYPE RestingECG [<!ENTITY e SYSTEM "entities">]><RestingECG>&e;</RestingECG>')


def workbook(path, change):
    openpyxl.Workbook().save(path)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content.replace(b"<sheetData>", b"<sheetData>" + change))


def unpacking_workbook(path):
    workbook(path, b" " * 70_000_000)


def sparse_workbook(path):
    workbook(path, b'<row r="2000000000"><c r="A2000000000"><v>1</v></c></row>')


def hdf5(path, shape=(12, 10**9)):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("signals", shape, "f8", chunks=(1, 1000), compression="gzip")
    with path.open("r+b") as raw:
        raw.write(b"MATLAB 7.3".ljust(124) + b"\0\2IM")


def smaller_hdf5(path):
    hdf5(path, (12, 3 * 10**7))


def compressed_matlab(path):
    body = zlib.compress(struct.pack("<2I", 14, 3 * 10**9) + bytes(1000))
    path.write_bytes(b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<2I", 15, len(body)) + body)


def nested_cell(path):
    savemat(path, {"study": {"names": np.array(["a", "b", "c"], object)}}, appendmat=False)
    path.write_bytes(
        path.read_bytes().replace(struct.pack("<4i", 5, 8, 1, 3), struct.pack("<4i", 5, 8, 1, 10**9))
    )


def level_4(path):
    path.write_bytes(struct.pack("<5i", 0, 12, 3 * 10**7, 0, 2) + b"x\0" + bytes(80))


def dicom(path):
    syntax = b"1.2.840.10008.1.2.1.99"
    meta = b"\2\0\x10\0UI" + struct.pack("<H", len(syntax)) + syntax
    body = zlib.compress(bytes(70_000_000), 1, wbits=-15)
    path.write_bytes(bytes(128) + b"DICM\2\0\0\0UL\4\0" + struct.pack("<I", len(meta)) + meta + body)


REFUSALS = {
    entities: "declares XML entities",
    outside_entity: "declares XML entities",
    unpacking_workbook: "unpacks to more than 67 MB",
    sparse_workbook: "limit of rows",
    hdf5: "more than the limit",
    smaller_hdf5: "unpacks to more than 67 MB",
    compressed_matlab: "unpacks to more than 67 MB",
    nested_cell: "damaged",
    level_4: "states more values than it holds",
    dicom: "unpacks to more than 67 MB",
}


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
def test_each_is_refused_before_it_takes_memory(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    paths = [tmp_path / make.__name__ for make in REFUSALS]
    for make, path in zip(REFUSALS, paths, strict=True):
        make(path)
    lines = subprocess.check_output([sys.executable, "-c", READER, *paths], text=True).splitlines()
    for line, message in zip(lines, REFUSALS.values(), strict=True):
        assert message in line
