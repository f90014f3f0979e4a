"""Processor time and peak memory of reading and writing.

It needs 9 GB of scratch space and a system with the `resource` module.
"""

import os
import platform
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from ecg2ecg.io import open_recording, open_writer, read
from ecg2ecg.leads import LEADS
from ecg2ecg.recording import Recording

SIZE = 100_000_000  # bytes of each text export
RATE = 1000
BLOCK = 120 * RATE  # samples, as in synthesis
NAMES = [*LEADS, "RV d", "RV p", "CS 1-2", "CS 3-4"]
COUNTS = np.random.default_rng(0).normal(0, 1000, (RATE, len(NAMES))).astype(int)  # one second, in µV


def second(cell: Callable[[int], str], delimiter: str) -> list[str]:
    return [delimiter.join(map(cell, row)) for row in COUNTS.tolist()]


def repeated(lines: list[str], size: int = SIZE) -> tuple[str, int]:
    """The lines over and over up to `size` bytes, and how many they then are."""
    text = "\n".join(lines) + "\n"
    return text * (size // len(text)), size // len(text) * len(lines)


def decimal(count: int) -> str:
    return f"{count / 1000:.3f}"


def cardiolab(folder: Path) -> Path:
    body, samples = repeated(second(decimal, " "))
    (folder / "a.txt").write_text(body)
    header = f"Number of Channel = {len(NAMES)}\nPoints for Each Channel = {samples}\n"
    channels = "".join(f"{at} {name}\n" for at, name in enumerate(NAMES, 1))
    (folder / "a.inf").write_text(f"{header}Data Sampling Rate = {RATE} points/second\n{channels}")
    return folder / "a.txt"


def labsystem(folder: Path) -> Path:
    body, samples = repeated(second(str, ","))
    header = f"Channels exported: {len(NAMES)}\nSamples per channel: {samples}\nSample Rate: {RATE}Hz\n"
    channels = "".join(f"Channel #: {at}\nLabel: {n}\nRange: 32.768mv\n" for at, n in enumerate(NAMES, 1))
    (folder / "a.txt").write_text(f"[Header]\n{header}{channels}[Data]\n{body}")
    return folder / "a.txt"


def carto(folder: Path) -> Path:
    body, _ = repeated(second("{:10}".format, ""))
    channels = " ".join(f"{name}({at})" for at, name in enumerate(NAMES, 1))
    (folder / "a.txt").write_text(f"ECG_Export_4.0\nRaw ECG to MV (gain) = 0.001\n{channels}\n{body}")
    return folder / "a.txt"


def workmate(folder: Path) -> Path:
    _, samples = repeated(second(str, " "))
    header = f"SAMPLE RATE={RATE} Hz\nSIGNAL RESOLUTION=1000 nV/LSB\n"
    for at, (name, counts) in enumerate(zip(NAMES, COUNTS.T, strict=True), 1):
        trace = folder / f"{name}.Session 1 - Page 1.{at}.TXT"
        trace.write_text("".join(f"{count}\n" for count in counts) * (samples // RATE))
        header += f"{trace.name},1,90,30 Hz,300 Hz,White,JBox,{at},0\n"
    (folder / "Session 1 Information.TXT").write_text(header)
    return folder / "Session 1 Information.TXT"


def table(folder: Path, stamp: Callable[[int], str], lines: list[str], delimiter: str = ",") -> Path:
    with (folder / "a.csv").open("w") as file:
        file.write(delimiter.join(["time", *NAMES]) + "\n")
        at = 0
        while file.tell() < SIZE:
            file.writelines(f"{stamp(at + row)}{delimiter}{line}\n" for row, line in enumerate(lines))
            at += len(lines)
    return folder / "a.csv"


def plain_csv(folder: Path) -> Path:
    return table(folder, decimal, second(decimal, ","))


def decimal_commas(folder: Path) -> Path:
    def cell(count: int) -> str:
        return decimal(count).replace(".", ",")

    return table(folder, cell, second(cell, ";"), ";")


def clock_stamps(folder: Path) -> Path:
    return table(folder, lambda ms: f"08:{ms // 60_000:02}:{ms % 60_000 / 1000:06.3f}", second(decimal, ","))


def empty_rows(folder: Path) -> Path:
    return table(folder, decimal, [*second(decimal, ",")[:-1], "," * (len(NAMES) - 1)])


EXPORTS = {
    "CardioLab": cardiolab,
    "LabSystem": labsystem,
    "CARTO": carto,
    "WorkMate": workmate,
    "CSV": plain_csv,
    "CSV with decimal commas": decimal_commas,
    "CSV with clock stamps": clock_stamps,
    "CSV with a gap each second": empty_rows,
}


def read_whole(path: Path) -> None:
    recording = read(path)
    assert recording.rate == RATE
    np.testing.assert_allclose(recording.signals[:, -RATE:-1], COUNTS.T[:, :-1] / 1000, atol=1e-9)


def write_blocks(path: Path, hours: float) -> None:
    signals = np.tile(COUNTS.T[: len(LEADS)] / 1000, BLOCK // RATE)
    with open_writer(path) as append:
        for first in range(0, round(hours * 3600 * RATE), BLOCK):
            append(Recording(signals, LEADS, RATE, start=first / RATE))


def read_blocks(path: Path) -> None:
    source = open_recording(path)
    for first in range(0, source.samples, BLOCK):
        block = source.take(first, first + BLOCK)
    np.testing.assert_allclose(block.signals[:, -RATE:], COUNTS.T[: len(LEADS)] / 1000, atol=1e-4)


def measured(work: Callable[..., None], *arguments: object) -> tuple[float, int]:
    begin = time.process_time()
    work(*arguments)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.process_time() - begin, round(peak / 1e6)


def apart(function: Callable[..., Any], *arguments: object) -> Any:
    """Call a function in a new process, whose peak memory is then its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    exports, blocks = [], []
    for name, make in EXPORTS.items():
        with tempfile.TemporaryDirectory() as folder:
            exports.append((name, *apart(measured, read_whole, apart(make, Path(folder)))))
    for name, suffix, hours in [
        *(("WFDB", ".hea", hours) for hours in (1, 10)),
        *(("EDF", ".edf", hours) for hours in (1, 10)),
        *(("CSV", ".csv", hours) for hours in (1, 10)),
    ]:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "a" + suffix)
            writing = apart(measured, write_blocks, path, hours)
            reading = apart(measured, read_blocks, path)
            blocks.append((name, hours, *writing, *reading))

    # Imported here, as each measured process imports this file, and would count their memory.
    import pandas as pd

    from experiments.studies import markdown, rewrite

    machine = f"{platform.machine()} {platform.system()} with {os.cpu_count()} cores"
    columns = ["format", "hours", "writing, s", "writing, MB", "reading, s", "reading, MB"]
    parts = [
        f"## A text export of {SIZE // 10**6} MB, {len(NAMES)} channels, read whole",
        markdown(pd.DataFrame(exports, columns=["format", "s", "MB"]), 1),
        f"## 12 leads in blocks of {BLOCK // RATE} s",
        "Reading CSV includes parsing it into a scratch file, once.",
        markdown(pd.DataFrame(blocks, columns=columns), 1),
        f"The machine is {machine}.",
    ]
    rewrite(__file__, parts)


if __name__ == "__main__":
    main()
