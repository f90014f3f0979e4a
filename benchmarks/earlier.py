"""The package as it was at an earlier commit, to run beside the present one."""

import subprocess
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
COMMAND = "import sys, ecg2ecg.cli as cli; sys.exit(getattr(cli, 'process', cli.main)())"


def unpacked(commit: str, folder: Path) -> Path:
    """Write that commit's package into a new folder, and return the folder. It needs a git checkout."""
    archive = subprocess.check_output(["git", "archive", commit, "ecg2ecg", "conf"], cwd=CHECKOUT)
    folder.mkdir()
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder
