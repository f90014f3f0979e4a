"""A look through a level 5 file before SciPy reads it.

SciPy takes whatever memory a nested array claims, and crashes the process on an unknown type of data.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

from ecg2ecg.io import limits

_MATRIX, _COMPRESSED = 14, 15
_DATA = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _TEXT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_COMPLEX = 0x800


def check(file: BinaryIO) -> None:
    """Raise InputError if it is beyond the limits, and another error if it is damaged."""
    size = file.seek(0, io.SEEK_END)
    file.seek(126)
    order = "<" if file.read(2) == b"IM" else ">"
    unpacked = values = parts = 0
    while tag := file.read(8):
        kind, length = struct.unpack(f"{order}2I", tag)
        if length > size - file.tell():
            raise EOFError
        body = memoryview(file.read(length))
        if kind == _COMPRESSED:
            kind, length = struct.unpack(f"{order}2I", zlib.decompressobj().decompress(body, 8))
            limits.check_unpacked(unpacked := unpacked + length, size)
            body = memoryview(zlib.decompressobj().decompress(body, 8 + length))[8:]
        for count in _arrays(body, order):
            limits.check_memory(values := values + count)
            limits.check_parts(parts := parts + 1)
    file.seek(0)


def _elements(body: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(body):
        kind, length = struct.unpack_from(f"{order}2I", body, at)
        small = kind >> 16  # Up to four bytes lie within the tag.
        kind, begin, length = (kind & 0xFFFF, at + 4, small) if small else (kind, at + 8, length)
        if begin + length > len(body) or small > 4 or (kind not in _DATA and (small or kind != _MATRIX)):
            raise ValueError
        yield kind, body[begin : begin + length]
        at += 8 if small else 8 + length + -length % 8


def _arrays(body: memoryview, order: str) -> Iterator[int]:
    """Yield the number of values of this array, and of each within it."""
    data, children = list[memoryview](), 0
    for kind, element in _elements(body, order):
        if kind == _MATRIX:
            children += 1
            yield from _arrays(element, order)
        elif children or len(data) > 7:
            raise ValueError
        else:
            data.append(element)
    if not body:
        yield 0
        return
    flags, _ = struct.unpack(f"{order}2I", data[0])
    kind, imaginary = flags & 0xFF, bool(flags & _COMPLEX)
    if kind != _OPAQUE and len(data[1]) < 8:  # An array has two dimensions or more.
        raise ValueError
    count = 1 if kind == _OPAQUE else math.prod(struct.unpack(f"{order}{len(data[1]) // 4}i", data[1]))
    if kind in (_STRUCT, _OBJECT):
        fields = len(data[-1]) // (struct.unpack(f"{order}i", data[-2])[0] or 1)
        expected = (5 + (kind == _OBJECT), count * fields)
    elif kind in (_CELL, _FUNCTION, _OPAQUE):
        expected = (3 + (kind == _OPAQUE), count if kind == _CELL else 1)
    else:
        expected = (4 + 2 * (kind == _SPARSE) + (imaginary and kind != _TEXT), 0)
    if (len(data), children) != expected or (kind != _SPARSE and not 0 <= count <= len(body)):
        raise ValueError
    yield 0 if kind == _SPARSE else count
