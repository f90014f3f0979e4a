import re
import shutil
import subprocess
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from run_c import CORTEX_M4, FAST, SANITIZED, STRICT, Program, correlations
from stored_network import Stored

import ecg2ecg
from ecg2ecg.export.c import export_c

pytestmark = [
    pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc"),
    pytest.mark.filterwarnings("ignore:This model's verdict is poor"),
]

STORED = Path(__file__).parents[1] / "stored"
INPUTS = ["BIPOA", "BIPOVD"]
UNOPTIMIZED = ["gcc", "-O0"]
MODELS = {
    "wiener": ("wiener_indirect", {"lookahead_ms": 30, "k": 12}),
    "tdnn": ("tdnn_indirect", {"iterations": 3, "registration": True, "refine_steps": 2}),
    "tcn": ("tcn", {}),
    "predicting tcn": ("tcn", {"lookahead_ms": 50, "members": 1, "blocks": 2, "steps": 10}),
    "raw": ("wiener_direct", {"frontend": "raw"}),
}


@cache
def patient(rhythm="sinus", rate=1000, duration=10, onset=0):
    return ecg2ecg.simulate(rhythm, duration=duration, rate=rate, onset=onset).select(INPUTS)


def built(model, folder, compiler=FAST, **options):
    export_c(model, folder / "patient.c", **options)
    return Program(folder, compiler)


def worst_r(output, expected):
    expected = expected[:, : output.ecg.shape[1]]
    return correlations(output.ecg[:, output.settled], expected[:, output.settled]).min()


@pytest.fixture(scope="module")
def tcn(fitted, tmp_path_factory):
    return built(fitted("tcn"), tmp_path_factory.mktemp("tcn"))


@pytest.fixture
def saved(fitted, tmp_path):
    fitted("wiener_direct").save(tmp_path)
    return tmp_path


@pytest.mark.filterwarnings("ignore::ecg2ecg.InputWarning")
@pytest.mark.parametrize(
    ("name", "rate"),
    [("wiener", 100), ("tdnn", 976.5625), ("tcn", 1000), ("predicting tcn", 977), ("raw", 256)],
)
def test_under_the_sanitizers_it_draws_what_synthesize_does_with_stimuli_an_offset_and_a_gap(
    fitted, name, rate, tmp_path
):
    model, recording = fitted(MODELS[name][0], **MODELS[name][1]), patient("paced", rate, 12)
    signals = recording.signals + 3
    signals[0, round(7 * rate) : round(7.4 * rate)] = np.nan
    expected = model.synthesize(replace(recording, signals=signals)).signals
    program = built(model, tmp_path, SANITIZED, rate=rate)
    output = program(signals)
    drawn = output.settled & np.isfinite(expected[0, : len(output.settled)])
    assert worst_r(output._replace(settled=drawn), expected) > 0.9999
    assert np.abs(output.ecg - expected[:, : len(drawn)])[:, drawn].max() < 0.005 * np.nanmax(
        np.abs(expected)
    )
    assert output.doubtful[np.isnan(expected[0, : len(drawn)])].all()

    wild = np.random.default_rng(0).choice([0, 1, -9e3, 1e30, np.inf, np.nan], (2, round(5 * rate)))
    output = program(wild)
    assert np.isfinite(output.ecg).all() and output.doubtful.all()


@pytest.mark.parametrize("name", ["wiener", "tdnn", "tcn"])
def test_int8_keeps_the_ecg_of_usual_and_of_unseen_beats(fitted, name, tmp_path):
    model, recording = fitted(MODELS[name][0], **MODELS[name][1]), patient("premature", duration=12)
    output = built(model, tmp_path, SANITIZED, int8=True)(recording.signals)
    assert 0.995 < worst_r(output, model.synthesize(recording).signals) < 1 - 1e-7


def test_int8_keeps_the_papers_networks_whose_large_weights_nearly_cancel(tmp_path):
    recording = ecg2ecg.simulate("paced", duration=30)
    model, later = (
        ecg2ecg.fit(recording.crop(stop=20), INPUTS, model="tdnn_indirect"),
        recording.crop(start=20),
    )
    output = built(model, tmp_path, int8=True)(later.select(INPUTS).signals)
    assert worst_r(output, model.synthesize(later).signals) > 0.995


def test_int8_passes_its_self_test_where_the_inputs_depend_on_one_another(sinus, tmp_path):
    inputs = ["DISTVD", "PROXVD", "BIPOVD"]
    model = ecg2ecg.fit(sinus, inputs, model="wiener_indirect")
    output = built(model, tmp_path, UNOPTIMIZED, int8=True)(sinus.select(inputs).signals[:, :9000])
    assert worst_r(output, model.synthesize(sinus).signals) > 0.995


@pytest.mark.filterwarnings("ignore::ecg2ecg.InputWarning")
@pytest.mark.parametrize(
    "path",
    [path for name in ("wiener_*", "tdnn_*", "tcn") for path in sorted(STORED.glob(f"*/{name}.safetensors"))],
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_a_released_model_file_exports(path, tmp_path):
    model = ecg2ecg.load(path)
    recording = ecg2ecg.simulate(duration=8, rate=500).select(model.inputs)
    output = built(model, tmp_path, UNOPTIMIZED, rate=500)(recording.signals)
    assert worst_r(output, model.synthesize(recording).signals) > 0.9999


@pytest.mark.filterwarnings("ignore::ecg2ecg.InputWarning")
def test_the_correction_draws_an_unseen_tachycardia_as_synthesize_does(far_field_tcn, tmp_path):
    recording = ecg2ecg.simulate("vt_lateral", duration=12, onset=7).select(far_field_tcn.inputs)
    expected = far_field_tcn.synthesize(recording).signals
    output = built(far_field_tcn, tmp_path, SANITIZED)(recording.signals)
    assert worst_r(output, expected) > 0.9999 and output.doubtful[8000:].all()


def test_it_believes_the_usual_inputs_and_doubts_reversed_reordered_and_flat_ones(tcn):
    egm = patient().signals
    usual = tcn(egm)
    assert usual.doubtful[2000:].mean() < 0.05 and usual.doubtful[:900].all()
    for wrong in (-egm, egm[::-1], egm * [[1], [0]]):
        assert tcn(wrong).doubtful.mean() > 0.95


def test_it_doubts_an_st_shift_that_lasts(far_field_tcn, tmp_path):
    recording = ecg2ecg.simulate("ischaemia_inferior", duration=24, onset=12).select(far_field_tcn.inputs)
    doubtful = built(far_field_tcn, tmp_path, int8=True)(recording.signals).doubtful
    assert doubtful[3000:12000].mean() < 0.1 and doubtful[16000:].mean() > 0.9


def test_it_doubts_the_premature_beats_themselves_and_not_the_others(tcn):
    recording = patient("premature", duration=40)
    doubtful = tcn(recording.signals).doubtful
    at = {
        label: [round(1000 * time) for time, note in recording.annotations if note == label and 2 < time < 38]
        for label in "NV"
    }
    assert len(at["V"]) >= 4 and doubtful[at["V"]].all() and doubtful[at["N"]].mean() < 0.2


def test_rounding_does_not_build_up_over_minutes_on_a_large_offset(fitted, tmp_path):
    model, cycle = fitted("wiener_direct", frontend="wideband"), patient().signals + 200
    ecg = built(model, tmp_path)(np.tile(cycle, 60)).ecg
    assert np.abs(ecg[:, 580_000:590_000] - ecg[:, 10_000:20_000]).max() < 0.002


def test_the_self_test_fails_when_a_weight_is_wrong(fitted, tmp_path):
    export_c(fitted("wiener_direct"), source := tmp_path / "patient.c")
    source.write_text(re.sub(r"(wiener_weights\S+ = \{\s+\{)", r"\g<1>0.1f + ", source.read_text(), count=1))
    with pytest.raises(AssertionError, match="self-test found"):
        Program(tmp_path, UNOPTIMIZED)(patient().signals)


@pytest.mark.skipif(
    not (shutil.which("arm-none-eabi-gcc") and shutil.which("qemu-system-arm")),
    reason="needs gcc-arm-none-eabi and qemu-system-arm",
)
def test_a_cortex_m4_draws_the_same_without_heap_or_double_at_the_printed_cost(fitted, tmp_path):
    model, recording = fitted("tcn"), patient(duration=6)
    needs = export_c(model, tmp_path / "patient.c", int8=True)
    program = Program(tmp_path, CORTEX_M4)
    output = program(recording.signals)
    assert worst_r(output, model.synthesize(recording).signals) > 0.995
    assert (program.state_bytes, program.delay) == (needs.ram, needs.delay)
    assert 3 < output.instructions.mean() * 1000 / sum(needs.multiply_adds) < 8

    subprocess.run([*CORTEX_M4, "-c", "patient.c"], cwd=tmp_path, check=True)
    listing = subprocess.check_output(["arm-none-eabi-nm", "-S", "patient.o"], cwd=tmp_path, text=True)
    symbols = [line.split() for line in listing.splitlines()]
    assert {row[1] for row in symbols if row[0] == "U"} <= {
        "asinhf",
        "expf",
        "logf",
        "sqrtf",
        "memcpy",
        "memset",
    }
    assert not [row for row in symbols if row[-2] in "bBdD"]  # no variable outside the state
    constants = sum(int(row[1], 16) for row in symbols if row[-2] == "r")
    assert constants == pytest.approx(sum(needs.flash), rel=0.02)


def test_channel_names_stay_text(sinus, tmp_path):
    names = ['a"*/ ??/\\', "é\n#error"]
    recording = replace(sinus.select(["II", *INPUTS]), names=["II", *names])
    model = ecg2ecg.fit(recording, names, model="wiener_direct")
    export_c(model, tmp_path / "7-days.c")
    main = '#include "7-days.c"\nint puts(const char *);\nint main(void) { for (int i = 0; i < 2; i++) '
    (tmp_path / "main.c").write_text(main + "puts(model_7_days_input_names[i]); }\n")
    subprocess.run(["gcc", "-std=c99", "main.c", "-lm"], cwd=tmp_path, check=True)
    assert subprocess.check_output(tmp_path / "a.out").decode() == "".join(f"{n}\n" for n in model.inputs)


def test_two_models_link_into_one_program_whatever_their_names(far_field_tcn, fitted, tmp_path):
    export_c(far_field_tcn, tmp_path / "far_field.c")
    export_c(fitted("wiener_direct"), tmp_path / "of.c", int8=True)
    (tmp_path / "main.c").write_text(
        '#include "far_field.h"\n#include "of.h"\nstatic far_field_state one;\nstatic of_state other;\n'
        "int main(void) { return far_field_self_test(&one) || of_self_test(&other); }\n"
    )
    subprocess.run([*UNOPTIMIZED, *STRICT, *tmp_path.glob("*.c"), "-lm"], cwd=tmp_path, check=True)
    subprocess.run(tmp_path / "a.out", check=True)
    # No name of the source's own ends as a public one does, so no file name can make the two alike.
    public = set(re.findall(r"\bfar_field(_\w+)", (tmp_path / "far_field.h").read_text(), re.IGNORECASE))
    own = set(re.findall(r"\w+", (tmp_path / "far_field.c").read_text()))
    own -= set(re.findall(r"\w+", (tmp_path / "far_field.h").read_text()))
    assert "_INPUTS" in public and not [name for name in own if name.endswith(tuple(public))]


def test_the_command_prints_the_cost_and_a_way_to_test(run, saved):
    result = run("export", saved, "--out", saved / "patient.c", "--rate", 256)
    assert result.status == 0
    # 12 leads of 2 × 4 taps and a bias, then 12 × 12 for the limb leads' identities and a bias.
    assert f"mapping {4 * 12 * (9 + 13):,}, filters" in result.out
    assert f"mapping {128 * 12 * (8 + 12):,}, filters" in result.out
    assert re.search(r"Delay: \d+ samples.*\nFlash: .*\nRAM: ", result.out)
    command = result.out.partition("Test it with: ")[2]
    assert subprocess.check_output(command, shell=True, cwd=saved) == b"The self-test passed.\n"
    assert run("export", saved, "--out", saved / "patient.c", "--int8").status == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(['a"b.c'], "patient.c"), (["x.onnx", "--int8"], "only for C"), (["x.c", "--rate", 50], "too low")],
)
def test_a_bad_name_or_option_is_refused(run, saved, arguments, message):
    before = set(saved.iterdir())
    result = run("export", saved, "--out", saved / arguments[0], *arguments[1:])
    assert result.status == 2 and message in result.err and set(saved.iterdir()) == before


def test_the_users_own_header_is_not_replaced(run, saved):
    (saved / "patient.h").write_text("int mine;")
    result = run("export", saved, "--out", saved / "patient.c")
    assert result.status == 2 and "patient.h would be replaced" in result.err
    assert (saved / "patient.h").read_text() == "int mine;" and not (saved / "patient.c").exists()


def test_an_earlier_export_is_not_replaced_by_a_self_test_of_its_name(run, saved):
    assert [run("export", saved, "--out", saved / "p_test.c").status for _ in range(2)] == [0, 0]
    earlier = (saved / "p_test.c").read_text()
    result = run("export", saved, "--out", saved / "p.c")
    assert "p_test.c would be replaced" in result.err and (saved / "p_test.c").read_text() == earlier


def test_the_diagnostic_band_is_refused_with_the_remedy(fitted, tmp_path):
    with pytest.raises(ecg2ecg.InputError, match=r"band=diagnostic.*NAME\.onnx"):
        export_c(fitted("wiener_direct", band="diagnostic"), tmp_path / "patient.c")


@pytest.mark.parametrize(("name", "remedy"), [("own_network", "NAME.onnx"), ("template", "Export a tcn")])
def test_a_model_without_c_is_refused_with_the_remedy(name, remedy, tmp_path):
    with pytest.raises(ecg2ecg.InputError, match=remedy):
        export_c(ecg2ecg.load(STORED / "2" / f"{name}.safetensors", trust=[Stored]), tmp_path / "patient.c")
    assert not list(tmp_path.iterdir())
