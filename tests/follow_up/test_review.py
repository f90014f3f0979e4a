import re
import sys
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import follow_up
import numpy as np
import pandas as pd
import pytest
from follow_up import INPUTS, RATE, episode, model, times

import ecg2ecg
from ecg2ecg import InputError, InputWarning
from ecg2ecg.trust.beat import BEAT_COLUMNS

STORED = Path(__file__).parents[1] / "stored"


def findings(name):
    return follow_up.review().episodes.set_index("episode").findings[name]


def shape_at(name, moments):
    rows = follow_up.review().beats.query("episode == @name and shape != ''")
    return {rows["shape"].iloc[np.abs(rows.time - moment).argmin()] for moment in moments}


def alone(recording):
    return ecg2ecg.review(model(), recording).episodes.iloc[0]


def test_the_ill_episodes_come_first_and_the_quiet_ones_have_no_finding():
    table = follow_up.review().episodes
    assert list(table.episode[:2]) == ["vt_lateral", "loss_of_capture"]
    assert {*table.episode[table.findings == ""]} == {*table.episode[-2:]} == {"sinus", "as_vp"}
    assert list(table.duration) == [16] * 7


def test_a_tachycardia_is_a_run_at_its_true_rate():
    beats = times("vt_lateral", "V")
    count, rate = map(int, re.match(r"run of (\d+) beats at (\d+)/min", findings("vt_lateral")).groups())
    assert count == pytest.approx(len(beats), abs=1)
    assert rate == pytest.approx(60 / np.diff(beats).mean(), abs=2)


def test_each_pace_that_does_not_capture_is_counted():
    paces, beats = times("loss_of_capture", ["VP"]), np.array(times("loss_of_capture", "/"))
    lost = [pace for pace in paces if pace < follow_up.STOP - 0.3 and np.abs(beats - pace).min() > 0.2]
    assert f"pace without a beat, {len(lost)} times" in findings("loss_of_capture")


def test_beats_of_one_origin_have_one_shape_in_all_episodes():
    inner = slice(1, -1)
    origins = [
        shape_at("sinus", times("sinus", "N")[inner])
        | shape_at("vt_lateral", times("vt_lateral", "N")[inner]),
        shape_at("as_vp", times("as_vp", "/")[inner])
        | shape_at("loss_of_capture", times("loss_of_capture", "/")[inner]),
        shape_at("vt_lateral", times("vt_lateral", "V")[inner]),
        shape_at("premature", times("premature", "V")),
        shape_at("lbbb", times("lbbb", "L")[inner]),
    ]
    assert [len(names) for names in origins] == [1] * 5 and len(set().union(*origins)) == 5
    table = follow_up.review().shapes.set_index("shape")
    assert [table.calibrated[name] for (name,) in origins] == [True, True, False, False, False]
    counted = follow_up.review().beats["shape"].value_counts().drop("")
    assert counted.to_dict() == table["count"].to_dict()


def test_a_calibrated_shape_is_measured_as_the_true_ecg_is():
    sinus, paced = follow_up.review().shapes.query("calibrated").itertuples()
    assert sinus.qrs_ms < 110 < paced.qrs_ms and sinus.axis_deg > 0 > paced.axis_deg
    for shape in (sinus, paced):
        assert shape.qrs_ms == pytest.approx(shape.calibration_qrs_ms, abs=10)
        assert shape.axis_deg == pytest.approx(shape.calibration_axis_deg, abs=10)


def test_what_the_inputs_do_not_see_is_withheld_beside_the_sinus_beats_value():
    table = follow_up.review().shapes.set_index("shape")
    (name,) = shape_at("vt_lateral", times("vt_lateral", "V")[1:-1])
    assert np.isnan(table.qrs_ms[name]) and table.withheld[name].startswith("all: the inputs show only")
    assert table.calibration_qrs_ms[name] == table.calibration_qrs_ms["A"]
    assert table.st_V3_mv.isna().all() and table.withheld["A"].startswith("qt_ms, st: the inputs show only")


@cache
def seeing():
    return ecg2ecg.fit(follow_up.truth("sinus"), ["I", "II", "V2"], steps=60, hidden=16)


def test_what_the_inputs_see_is_measured():
    rhythms = ("ischaemia_inferior", "lbbb")
    table = ecg2ecg.review(seeing(), {name: follow_up.truth(name) for name in rhythms}).shapes
    assert table.st_aVF_mv.max() > 0.2 > 4 * abs(table.st_aVF_mv[0]) and table.qrs_ms.max() > 130


def test_the_rows_are_those_of_synthesize():
    rows = follow_up.review().beats.query("episode == 'premature'")
    ecg = model().synthesize(episode("premature"))
    assert list(rows.columns) == ["episode", *BEAT_COLUMNS, "shape"]
    assert list(rows.reason) == [beat.reason for beat in ecg.beats]
    assert follow_up.review().episodes.set_index("episode").believed["premature"] == round(ecg.believed, 3)


@pytest.mark.filterwarnings("ignore::ecg2ecg.InputWarning")
@pytest.mark.parametrize("cause", ["gap", "flat", "noise"])
def test_poor_signal_is_named_and_is_no_pause(cause):
    sound = episode("sinus")
    signals, part = sound.signals.copy(), slice(5 * follow_up.RATE, 9 * follow_up.RATE)
    noise = np.random.default_rng(0).normal(0, 2, signals[:, part].shape) * signals.std(axis=1, keepdims=True)
    signals[:, part] = {"gap": np.nan, "flat": 0, "noise": signals[:, part] + noise}[cause]
    found = alone(replace(sound, signals=signals)).findings
    assert re.search(rf"poor signal for [345] s: {cause}", found) and "pause" not in found


def test_a_run_stays_whole_across_the_pieces_of_a_long_episode():
    """An episode of over two minutes is read in two pieces. This run begins in the first, and lasts."""
    true = ecg2ecg.simulate("vt_lateral", duration=124, rate=RATE, onset=56)
    true = true.crop(stop=[time for time, label in true.annotations if label == "V"][-2] + 0.2)
    labels, inputs = [label for _, label in true.annotations], replace(true.select(INPUTS), annotations=[])
    found = alone(inputs)
    assert found.beats == labels.count("N") + labels.count("V")
    assert found.findings.startswith(f"run of {labels.count('V')} beats")
    assert found.believed == round(model().synthesize(inputs).believed, 3)


def test_the_rarest_shapes_share_a_row(monkeypatch):
    monkeypatch.setattr(sys.modules["ecg2ecg.follow_up.shapes"], "ascii_uppercase", "AB")
    result = ecg2ecg.review(model(), map(episode, ["vt_lateral", "premature"]))
    assert list(result.shapes["shape"]) == ["A", "B", "other"]
    assert result.shapes["count"].iloc[-1] == len(times("premature", "V"))


@pytest.mark.parametrize(("seconds", "status"), [(0.004, "failed"), (0.3, "ok"), (1.5, "ok")])
def test_a_very_short_episode_is_reviewed_or_refused(seconds, status, tmp_path):
    result = ecg2ecg.review(model(), episode("sinus").crop(30, 30 + seconds))
    result.save(tmp_path)
    assert result.episodes.status[0] == status and ("too few" in result.episodes.cause[0]) == (
        status == "failed"
    )


@pytest.mark.filterwarnings("ignore::ecg2ecg.InputWarning")
@pytest.mark.parametrize("name", ["1/tcn", "1/wiener_direct", "2/tdnn_indirect", "2/event_nlms"])
def test_an_older_model_file_can_review(name, tmp_path):
    old = ecg2ecg.load(STORED / f"{name}.safetensors")
    rhythms = {one: ecg2ecg.simulate(one, duration=12, onset=6) for one in ("sinus", "vt_inferior")}
    result = ecg2ecg.review(old, rhythms)
    result.save(tmp_path)
    assert result.episodes.episode[0] == "vt_inferior" and "run of" in result.episodes.findings[0]
    assert result.shapes.qt_ms.isna().all() and result.shapes.withheld.all()


def test_an_episode_without_a_name_is_numbered():
    assert ecg2ecg.review(model(), episode("sinus").crop(stop=29)).episodes.episode[0] == "recording 1"


@pytest.mark.parametrize(
    ("recordings", "message"), [([], "no episode"), (3, "Expected"), ([3], "Expected"), ("absent", "no file")]
)
def test_a_mistake_in_the_arguments_is_named(recordings, message):
    with pytest.raises(InputError, match=message):
        ecg2ecg.review(model(), recordings)


def test_swapped_inputs_are_named_once_and_can_be_mended():
    sound = episode("sinus")
    swapped = replace(sound, signals=sound.signals[::-1])
    with pytest.warns(InputWarning, match="recording 2: .*--inputs BIPOVD,COIL2,COIL1") as raised:
        ecg2ecg.review(model(), [sound, swapped, swapped])
    mended = ecg2ecg.review(model(), swapped, inputs=["BIPOVD", "COIL2", "COIL1"])
    assert len(raised) == 1 and mended.episodes.findings[0] == ""


def test_a_heart_that_stands_still_at_8_bits_is_no_dead_channel():
    lost = episode("loss_of_capture")
    coarse = ecg2ecg.emulate(
        lost,
        {"rate": 256, "bits": 8, "channels": {name: {"range_mv": 32, "blank_ms": 20} for name in lost.names}},
    )
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        found = alone(coarse).findings
    assert "pace without a beat" in found and "pause" in found and "flat" not in found


def test_a_wrong_unit_is_named_in_every_episode():
    sound = episode("sinus")
    small = replace(sound, signals=sound.signals / 1000)
    with pytest.warns(InputWarning, match="recording 1 and 2 more: .*1000 times smaller"):
        ecg2ecg.review(model(), [small] * 3)


def test_all_that_a_folder_holds_is_reviewed_or_named(run, tmp_path):
    folder, out = tmp_path / "episodes", tmp_path / "out"
    model().save(tmp_path)
    ecg2ecg.write(episode("sinus"), folder / "quiet.csv")
    ecg2ecg.write(episode("vt_lateral"), tmp_path / "elsewhere" / "fast.csv")
    (folder / "june").symlink_to(tmp_path / "elsewhere")
    (folder / "notes.md").write_text("Seen in June.")
    assert run("review", tmp_path, folder, "--out", out).status == 0
    for name, content in {"a.pdf": "%PDF-1.4", "b.hl7": "MSH|^~", "c.json": '{"rate": 256}'}.items():
        (folder / name).write_text(content)
    result = run("review", tmp_path, folder, "--out", out)
    assert result.status == 1 and "Failed: 3 of 4" in result.out
    for name in ("a.pdf", "b.hl7", "c.json", "june", "notes.md"):
        assert name in result.out + result.err and name in (out / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("mistake", [("--unit", "banana"), ("--inputs", "A,B,C"), ("--rate", "-5")])
def test_a_mistaken_option_does_not_cost_a_finished_review(run, tmp_path, mistake):
    model().save(tmp_path)
    ecg2ecg.write(episode("sinus").crop(stop=30), tmp_path / "quiet.hea")
    arguments = "review", tmp_path, tmp_path / "quiet.hea", "--out", tmp_path / "out"
    assert run(*arguments).status == 0
    assert run(*arguments, *mistake).status == 2
    assert list(pd.read_csv(tmp_path / "out" / "episodes.csv").status) == ["ok"]


def test_synthesize_writes_the_page_of_one_recording(run, tmp_path):
    model().save(tmp_path)
    ecg2ecg.write(episode("vt_lateral"), tmp_path / "fast.hea")
    assert (
        run("synthesize", tmp_path, tmp_path / "fast.hea", "--start", 34, "--out", tmp_path / "x.html").status
        == 0
    )
    page = (tmp_path / "x.html").read_text(encoding="utf-8")
    assert "<title>fast.hea" in page and '"start": 34.0' in page and "run of" in page


def test_the_command_goes_on_past_a_damaged_episode(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model().save("patient.safetensors")
    ecg2ecg.write(episode("sinus"), "=episodes/quiet.edf")
    ecg2ecg.write(episode("vt_lateral"), "=episodes/june/fast.hea")
    ecg2ecg.write(episode("sinus").select(["COIL1"]), "=episodes/one_channel.hea")
    Path("=episodes/damaged.edf").write_bytes(b"0       " + bytes(300))
    arguments = (
        "review",
        "patient.safetensors",
        "=episodes",
        "=episodes/june/fast.dat",
        "--out",
        "=episodes/out",
    )
    for _ in range(2):  # The second time, its own results lie among the episodes.
        result = run(*arguments)
        table = pd.read_csv("=episodes/out/episodes.csv", keep_default_na=False)
        assert result.status == 1 and "Failed: 2 of 4" in result.out and "run of" in result.out
        assert [Path(name).name for name in table.episode] == [
            "fast.hea",
            "quiet.edf",
            "damaged.edf",
            "one_channel.hea",
        ]
    assert list(table.status) == ["ok", "ok", "failed", "failed"] and "COIL2" in table.cause[3]
    assert table.episode.str.startswith("'=").all()  # A spreadsheet must not run a file's name.
    assert {file.name for file in Path("=episodes/out").iterdir()} == {
        "episodes.csv",
        "shapes.csv",
        "beats.csv",
        "report.html",
    }
    assert run("review", "patient.safetensors", "=episodes/june", "--out", "sound").status == 0


@pytest.mark.filterwarnings("ignore::ecg2ecg.InputWarning")
def test_ventricular_beats_rank_first_in_a_real_record(data):
    record = ecg2ecg.read(data / "mitdb" / "106.hea", stop=350)
    fitted = ecg2ecg.fit(record.crop(5, 45), ["V1"], ["MLII"], steps=200, hidden=16)
    episodes = {str(start): record.crop(start, start + 10) for start in range(50, 250, 10)}

    table = ecg2ecg.review(fitted, episodes).episodes
    ectopic = [any(note.label == "V" for note in episodes[name].annotations) for name in table.episode]
    assert sum(ectopic) >= 8 and np.mean(ectopic[: sum(ectopic)]) >= 0.85


@pytest.mark.filterwarnings("ignore::ecg2ecg.InputWarning")
def test_no_damaged_or_oddly_named_file_is_lost_or_costs_the_others(tmp_path):
    folder = tmp_path / "episodes"
    for name in ("cut.edf", "empty.hea", "caf\udce9.csv"):
        ecg2ecg.write(episode("sinus"), folder / name)
    (folder / "cut.edf").write_bytes(
        (folder / "cut.edf").read_bytes()[: (folder / "cut.edf").stat().st_size // 2]
    )
    for name in ("empty.hea", "empty.dcm", "empty.xlsx"):
        (folder / name).write_bytes(b"")
    result = ecg2ecg.review(model(), [folder, *folder.glob("*.markers.csv")])
    result.save(tmp_path / "out")
    rows = result.episodes.set_index(result.episodes.episode.map(lambda path: ascii(Path(path).name)[1:-1]))
    assert sorted(rows.index[rows.status == "failed"]) == ["empty.dcm", "empty.hea", "empty.xlsx"]
    assert len(rows) == 5 and "truncated" in rows.findings["cut.edf"]


def test_st_changes_of_different_walls_and_a_new_block_each_get_their_own_shape():
    rhythms = ("ischaemia_inferior", "ischaemia_anterior", "rbbb")
    beats = ecg2ecg.review(seeing(), {name: follow_up.truth(name) for name in rhythms}).beats
    late = beats.query("34 < time < 41").groupby("episode")["shape"].agg(set)
    usual = {*beats.query("27 < time < 31")["shape"]}
    assert sum(map(len, late)) == len(set().union(*late) - usual) == 3


@pytest.mark.filterwarnings("ignore::ecg2ecg.InputWarning")
def test_a_new_shape_is_compared_with_the_usual_beat_where_many_were_premature(data):
    record = ecg2ecg.read(data / "mitdb" / "208.hea", stop=200)
    fitted = ecg2ecg.fit(record.crop(5, 45), ["MLII"], ["V1"], steps=100, hidden=16)
    result = ecg2ecg.review(
        fitted, [record.crop(50, 90), replace(record, signals=-record.signals).crop(50, 60)]
    )
    rows = result.beats.query("episode == 'recording 1'")
    labels = pd.DataFrame(record.annotations).query("label in ['N', 'V']")
    shapes = (
        pd.merge_asof(rows, labels, on="time", direction="nearest")
        .groupby("label")["shape"]
        .agg(lambda own: own.mode()[0])
    )
    widths = result.shapes.set_index("shape").calibration_qrs_ms
    assert (
        {*widths[result.shapes.query("not calibrated")["shape"]].dropna()}
        == {widths[shapes.N]}
        != {widths[shapes.V]}
    )
