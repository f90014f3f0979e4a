"""Limits far above real use, so that a damaged header is refused before it takes memory."""

from ecg2ecg.errors import InputError

CHANNELS = 1024
SAMPLES = 10**10  # in one channel of a file
VALUES = 500_000_000  # in memory at once: 4 GB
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
            "Export a shorter span, or for WFDB and EDF choose one with --start and --stop."
        )
