import os
from pathlib import Path
from types import SimpleNamespace

import pytest

from ecg2ecg.cli import main


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings."""
    folder = os.environ.get("ECG2ECG_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real recordings: set ECG2ECG_DATA to their folder")
    return Path(folder).resolve()


@pytest.fixture
def run(capsys):
    """Run the command line in this process; return its `status`, `out` and `err`."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run
