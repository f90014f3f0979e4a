"""Limits far above real use, so that a damaged header is refused before it takes memory."""

from ecg2ecg.errors import InputError

CHANNELS = 1024
SAMPLES = 10**10  # in one channel of a file
VALUES = 500_000_000  # in memory at once: 4 GB
UNPACKED = 2**26  # bytes that a compressed file may always unpack to
COMPRESSION = 100  # and beyond those, how many times its own size
XML = 200_000_000  # bytes
PARTS = 500_000  # elements of an XML file, or variables and cells of a MATLAB file
LINE_LENGTH = 100_000
MAGNITUDE = 9_999_999  # of a value that is written: what an EDF header can state


def check_shape(channels: int, samples: int) -> None:
    if channels > CHANNELS or samples > SAMPLES:
        raise InputError(
            f"It has {channels:,} channels of {samples:,} samples, and the limit is {CHANNELS:,} channels "
            f"of {SAMPLES:,}. Check the header, or export less."
        )


def check_memory(values: int) -> None:
    if values > VALUES:
        raise InputError(
            f"{values:,} values are more than the limit of {VALUES:,} in memory at once. "
            "Choose a shorter span with --start and --stop; or, in a format that is read whole, export one."
        )


def check_unpacked(unpacked: int, packed: int) -> None:
    most = min(max(UNPACKED, COMPRESSION * packed), 8 * VALUES)
    if unpacked > most:
        raise InputError(
            f"It unpacks to more than {most / 1e6:,.0f} MB, the limit for a file of its size. "
            "If it is a real recording, save a shorter span, or save it without compression."
        )


def check_parts(parts: int) -> None:
    if parts > PARTS:
        raise InputError(f"It has more than the limit of {PARTS:,} parts. Export the signals alone.")
