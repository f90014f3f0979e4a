import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ecg2ecg
from ecg2ecg import InputError, InputWarning

INPUTS = ["BIPOVD", "COIL1", "DISTVG"]


@pytest.fixture(scope="module")
def model(sinus):
    return ecg2ecg.fit(sinus.crop(stop=15), INPUTS, ["I", "II", "V1"], steps=80, hidden=16)


@pytest.fixture(scope="module")
def later(sinus):
    return sinus.crop(start=16).select([*INPUTS, "I", "II", "V1"])


def miswired(recording, order=(0, 1, 2), gains=(1, 1, 1)):
    signals = recording.signals[[*order, 3, 4, 5]] * np.array([*gains, 1, 1, 1])[:, None]
    return replace(recording, signals=signals)


def test_inputs_and_invert_undo_other_names_another_order_and_reversed_poles(model, later):
    export = replace(miswired(later, (2, 0, 1), (1, -1, 1)), names=["x", "y", "z", "I", "II", "V1"])
    wiring = {"inputs": ["y", "z", "x"], "invert": ["Y"]}
    wanted, stream = model.synthesize(later).signals, model.stream(later.rate, **wiring)
    np.testing.assert_array_equal(model.synthesize(export, **wiring).signals, wanted)
    np.testing.assert_allclose(np.hstack([stream.push(export).signals, stream.flush().signals]), wanted)
    assert ecg2ecg.evaluate(model, export, **wiring).correlation == ecg2ecg.evaluate(model, later).correlation


@pytest.mark.parametrize(
    ("wiring", "message"),
    [
        ({"inputs": ["COIL1"]}, "lists 1, but the model reads 3: BIPOVD, COIL1, DISTVG"),
        ({"inputs": ["COIL1", "coil1", "DISTVG"]}, "COIL1 twice"),
        ({"inputs": ["A", "COIL1", "DISTVG"]}, "Its channels are"),
        ({"invert": ["A"]}, "Its channels are"),
    ],
)
def test_a_wiring_that_cannot_be_is_refused(model, later, wiring, message):
    with pytest.raises(InputError, match=message):
        model.synthesize(later, **wiring)


@pytest.mark.parametrize(
    ("order", "gains", "flags"),
    [
        ((0, 1, 2), (-1, -1, -1), "--invert BIPOVD,COIL1,DISTVG"),
        ((2, 1, 0), (1, 1, 1), "--inputs DISTVG,COIL1,BIPOVD"),
        ((1, 2, 0), (-1, 1, 1), "--inputs DISTVG,BIPOVD,COIL1 --invert BIPOVD"),
    ],
)
def test_the_warning_quotes_the_flags_that_mend_it(run, model, later, tmp_path, order, gains, flags):
    model.save(tmp_path)
    ecg2ecg.write(miswired(later, order, gains), tmp_path / "later.hea")
    command = "synthesize", tmp_path, tmp_path / "later.hea", "--out", tmp_path / "x.csv"
    assert f"with: {flags}\n" in run(*command).err
    assert pd.read_csv(tmp_path / "x.beats.csv").flagged.mean() > 0.8  # It has not rewired by itself.
    assert f"with: {flags}\n" in run("evaluate", tmp_path, tmp_path / "later.hea").err

    mended = run(*command, *shlex.split(flags))
    assert "arning" not in mended.err and "% of this recording can be believed" in mended.out.splitlines()[-1]
    assert pd.read_csv(tmp_path / "x.beats.csv").expected_r.median() > 0.9


def test_a_needless_wiring_is_named_too(model, later):
    with pytest.warns(InputWarning, match="leave out your wiring"):
        model.synthesize(later, invert=INPUTS)


@pytest.mark.parametrize(("gain", "unit"), [(1000, "uV"), (0.001, "V")])
def test_a_wrong_unit_is_named(model, later, gain, unit):
    with pytest.warns(InputWarning, match=f"--unit {unit}$"):
        model.synthesize(miswired(later, gains=[gain] * 3))


def test_electrodes_that_lie_elsewhere_are_flagged_and_get_no_advice(model, sinus):
    assert model.synthesize(sinus.crop(start=16), inputs=["BIPOA", "PROXA", "DISTA"]).believed < 0.2
