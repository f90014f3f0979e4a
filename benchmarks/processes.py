"""The `ecg2ecg` command in a process of its own, from the present package or from the last release."""

import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from experiments.versions import CHECKOUT

RELEASE = "9f8d626"
COMMAND = "import sys, ecg2ecg.cli as cli; sys.exit(getattr(cli, 'process', cli.main)())"
# A child's peak memory starts at its parent's, so a small process stands between.
_MEASURE = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
    "used = resource.getrusage(resource.RUSAGE_CHILDREN); print(sum(used[:2]), used.ru_maxrss)"
)


def python(*arguments: object, **variables: str) -> bytes:
    """Run Python on the present package, with these environment variables, and return what it prints."""
    environment = os.environ | variables | {"PYTHONPATH": str(CHECKOUT)}
    return subprocess.check_output([sys.executable, *map(str, arguments)], env=environment)


def usage(arguments: Sequence[object], **variables: str) -> tuple[float, float]:
    """Return the CPU seconds and the peak megabytes of one whole command."""
    printed = python("-c", _MEASURE, sys.executable, "-c", COMMAND, *arguments, **variables)
    cpu_s, peak_kb = map(float, printed.split())
    return cpu_s, peak_kb / 1000


def unpacked_release(folder: Path) -> Path:
    """Write the released package into a new folder, and return the folder. It needs a git checkout."""
    archive = subprocess.check_output(["git", "archive", RELEASE, "ecg2ecg", "conf"], cwd=CHECKOUT)
    folder.mkdir()
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder
