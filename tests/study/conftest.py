import shutil
import sys
from pathlib import Path

import pytest

import ecg2ecg

CHANNELS = ["I", "II", "V1", "BIPOA", "BIPOVD", "COIL1"]


@pytest.fixture(scope="session")
def prepared(tmp_path_factory):
    folder = shutil.copytree(
        Path(__file__).parents[1] / "support/workplace", tmp_path_factory.mktemp("own") / "w"
    )
    first, second = (ecg2ecg.simulate(duration=60, rate=250, seed=seed).select(CHANNELS) for seed in (0, 1))
    for name, part in {
        "p1_a": first.crop(stop=30),
        "p1_b": first.crop(start=30),
        "p2_a": second.crop(stop=30),
    }.items():
        ecg2ecg.write(part, folder / f"{name}.hea")
    return folder


@pytest.fixture
def workplace(prepared, tmp_path, monkeypatch):
    """The working folder: a researcher's modules and group files, and three recordings."""
    monkeypatch.chdir(shutil.copytree(prepared, tmp_path / "work"))
    yield
    for name in ("my_nets", "my_sizes", "my_gate", "my_steps"):
        sys.modules.pop(name, None)
    shutil.rmtree(tmp_path / "work/__pycache__", ignore_errors=True)
    for module in (tmp_path / "work").glob("*.py"):
        module.unlink()  # The next sweep then forgets them.


@pytest.fixture
def fits(monkeypatch):
    """The arguments of each fit that is really done in this process."""
    from ecg2ecg.training import fitting

    calls, fit_model = [], fitting.fit_model
    monkeypatch.setattr(
        fitting, "fit_model", lambda *given, **named: calls.append(given) or fit_model(*given, **named)
    )
    return calls
