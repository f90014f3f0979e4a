import gc
import os
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import pytest

import ecg2ecg
from ecg2ecg.cli import main

# torch and Lightning bring a million objects that never die. The collector would spend a tenth of the tests'
# time searching them for garbage, so it runs less often, and skips all that the test files have imported.
gc.set_threshold(100_000)


def pytest_collection_finish():
    gc.collect()
    gc.freeze()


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


@pytest.fixture(scope="session")
def sinus():
    """24 s of the simulated patient. Fit on the first 15 s; score from 17 s."""
    return ecg2ecg.simulate("sinus", duration=24)


@pytest.fixture(scope="session")
def fitted(sinus):
    """Fit a model on `sinus`, once for each set of options."""

    @cache
    def fitted(model, **options):
        quick = {"tcn": {"steps": 60, "hidden": 16}, "tdnn": {"hidden": 8}}.get(model.split("_")[0], {})
        return ecg2ecg.fit(sinus.crop(stop=15), ["BIPOA", "BIPOVD"], model=model, **quick | options)

    return fitted


@pytest.fixture
def unrendered(monkeypatch):
    """Figures are built, but their files stay empty. Rendering them takes half of a small sweep's time."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    monkeypatch.setattr("matplotlib.layout_engine.ConstrainedLayoutEngine.execute", lambda *_: None)


@pytest.fixture
def hold(monkeypatch):
    """A set of names. Such a file cannot be replaced, as on Windows while Excel has it open."""
    names, replace = set(), os.replace

    def refusing(source, target):
        if Path(target).name in names and Path(target).exists():
            raise PermissionError(13, "Access is denied", str(target))
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    return names
