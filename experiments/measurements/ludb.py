"""The records of ludb whose waves the cardiologists marked."""

from collections.abc import Sequence
from pathlib import Path

import wfdb

from ecg2ecg import Recording
from ecg2ecg.leads import LEADS
from experiments.records import header

LEAD_SETS = {"all 12": LEADS, "I, II, V1": ("I", "II", "V1"), "II": ("II",)}
ODD, EVEN = range(1, 21, 2), range(2, 21, 2)


def paths(numbers: Sequence[int]) -> list[Path]:
    """Return the records' paths without a suffix, as wfdb takes them."""
    return [header("ludb", f"data/{number}").with_suffix("") for number in numbers]


def read(path: Path, leads: Sequence[str]) -> Recording:
    """Read the digital values, which are µV. The headers' gains would scale each lead to 1 mV."""
    record = wfdb.rdrecord(str(path), channel_names=[lead.lower() for lead in leads], physical=False)
    return Recording(record.d_signal.T / 1000, leads, record.fs)
