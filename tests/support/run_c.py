"""Building exported C and running it on a recording: on this machine, or on an emulated Cortex-M4."""

import shlex
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np

HARNESS = Path(__file__).with_name("c_harness")
STRICT = shlex.split(
    "-std=c99 -pedantic -Wall -Wextra -Wshadow -Wdouble-promotion -Wfloat-conversion -Wvla -Werror"
)
SANITIZED = ["gcc", "-Og", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
FAST = ["gcc", "-O2"]
CORTEX_M4 = shlex.split(
    "arm-none-eabi-gcc -O2 -ffp-contract=fast -mcpu=cortex-m4 -mfloat-abi=hard -mfpu=fpv4-sp-d16"
)
# With -icount shift=0 each instruction takes one virtual nanosecond, which the board's timer then counts.
QEMU = shlex.split(
    "qemu-system-arm -M mps2-an386 -nographic -nodefaults -nic none -semihosting -icount shift=0"
)


class Run(NamedTuple):
    """The output, moved back by the delay. `settled` marks the samples that follow the start-up."""

    ecg: np.ndarray
    doubtful: np.ndarray
    settled: np.ndarray
    instructions: np.ndarray  # of each push, to within 40; zero on this machine


class Program:
    """`folder/patient.c` with the harness, which first runs the self-test."""

    def __init__(self, folder, compiler=FAST):
        self.folder, self.emulated = folder, compiler is CORTEX_M4
        sources = ["patient.c", "patient_test.c", HARNESS / "main.c"]
        if self.emulated:
            sources += [HARNESS / "cortex_m4.c", "-T", HARNESS / "cortex_m4.ld", "--specs=rdimon.specs"]
        self._run([*compiler, *STRICT, "-I.", *sources, "-lm", "-o", "program"])

    def __call__(self, signals):
        np.ascontiguousarray(signals.T, dtype=np.float32).tofile(self.folder / "egm.bin")
        printed = self._run([*QEMU, "-kernel", "program"] if self.emulated else ["./program"])
        self.delay, settle, self.state_bytes = map(int, printed.split())
        rows = np.fromfile(self.folder / "ecg.bin", np.float32).reshape(signals.shape[1], -1).T
        late = rows[:, self.delay :]
        return Run(late[:-2], late[-2] != 0, np.arange(late.shape[1]) >= settle - self.delay, rows[-1])

    def _run(self, command):
        done = subprocess.run(
            command, cwd=self.folder, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=1800
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout


def correlations(one, other):
    """Return Pearson's r of each pair of rows."""
    return np.array([np.corrcoef(a, b)[0, 1] for a, b in zip(one, other, strict=True)])
