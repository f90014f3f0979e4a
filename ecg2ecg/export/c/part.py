"""What one stage of the model adds to the C source, and how its numbers are written there."""

import math
import textwrap
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

_C_TYPES = {"float32": "float", "int8": "int8_t", "int16": "int16_t"}
_LARGEST = 1e30  # stands for infinity, which C99 cannot write as a constant on every target


class Field(NamedTuple):
    """A member of the state: one value or array of `shape`, or with `length` as many delay lines.

    A delay line holds the last `length` frames. A frame is one value, or `width` of them.
    """

    comment: str
    shape: tuple[int, ...] = ()
    ctype: str = "float"
    length: int = 0
    width: int = 0

    def declaration(self, name: str) -> str:
        sizes = "".join(f"[{size}]" for size in self.shape)
        if not self.length:
            return f"{self.ctype} {name}{sizes};"
        frames = f"[{self.length}][{self.width}]" if self.width else f"[{self.length}]"
        return f"struct {{ {self.ctype} frames{frames}; int32_t newest; }} {name}{sizes};"

    @property
    def bytes(self) -> int:
        size, count = 2 if self.ctype == "int16_t" else 4, math.prod(self.shape)
        if not self.length:
            return _whole_words(size * count)
        return count * (_whole_words(size * self.length * (self.width or 1)) + 4)


@dataclass
class Part:
    """One stage of the C source.

    Attributes:
        template: The file in `templates` that holds its functions.
        constants: Become macros.
        tables: Become constant arrays, of `float` unless they hold 8 or 16 bit integers.
        state: Its members of the state.
        multiply_adds: For each second of signal.
        context: What else its template reads.
    """

    template: str
    constants: dict[str, float] = field(default_factory=dict)
    tables: dict[str, Any] = field(default_factory=dict)
    state: dict[str, Field] = field(default_factory=dict)
    multiply_adds: float = 0.0
    context: dict[str, Any] = field(default_factory=dict)

    @property
    def table_bytes(self) -> int:
        return sum(_as_stored(table).nbytes for table in self.tables.values())


def c_number(value: float) -> str:
    """Return an integer as it is, and any other number as the shortest literal of the same `float`."""
    if isinstance(value, int | np.integer):
        return str(int(value))
    single = np.float32(min(max(float(value), -_LARGEST), _LARGEST))
    return f"{single if abs(single) > 1 / _LARGEST else 0.0!s}f"


def c_table(name: str, table: Any) -> str:
    """Return the definition of a constant array of the table's shape."""
    values = _as_stored(table)
    sizes = "".join(f"[{size}]" for size in values.shape)
    return f"static const {_C_TYPES[values.dtype.name]} {name}{sizes} = {_initializer(values, '')};"


def c_string(text: str) -> str:
    """Return a string literal of the text in UTF-8. Nothing in it can end the literal or form a trigraph."""
    plain = bytes(range(32, 127)).translate(None, b'"\\?')
    data = text.encode(errors="replace")
    return '"' + "".join(chr(byte) if byte in plain else f"\\{byte:03o}" for byte in data) + '"'


def _as_stored(table: Any) -> np.ndarray:
    values = np.asarray(table)
    return values if values.dtype.name in _C_TYPES else values.astype(np.float32)


def _initializer(values: np.ndarray, indent: str) -> str:
    inner = indent + "    "
    if values.ndim > 1:
        lines = [f"{_initializer(row, inner)}," for row in values]
    else:
        lines = textwrap.wrap(", ".join(map(c_number, values)), 110 - len(inner), break_on_hyphens=False)
        if len(lines) == 1:
            return f"{{{lines[0]}}}"
    return "{\n" + "".join(f"{inner}{line}\n" for line in lines) + indent + "}"


def _whole_words(size: int) -> int:
    return 4 * math.ceil(size / 4)
