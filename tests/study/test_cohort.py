import pytest

import ecg2ecg
from ecg2ecg.errors import InputError, InputWarning
from ecg2ecg.io.contents import Hints
from ecg2ecg.study.cohort import is_manifest, read_manifest
from ecg2ecg.study.space.grid import Grid


def members(data, *paths, settings=()):
    (configuration,) = Grid([f"data={data}", *settings]).configurations()
    return {member.name: member.patient for member in configuration.data.members(paths, Hints())}


def lay_out(folder, *names):
    for name in names:
        ecg2ecg.write(ecg2ecg.Recording([range(50)], ["I"], 100), folder / name)


def test_patients_are_read_from_names_and_names_stay_distinct(tmp_path):
    lay_out(tmp_path, "iaf1_afw.hea", "iaf1_tva.hea", "p7/rest.hea", "rec_1.hea", "a.csv", "a.hea")
    assert members("files", tmp_path, tmp_path / "rec_1.dat") == {
        "iaf1_afw": "iaf1",
        "iaf1_tva": "iaf1",
        "p7/rest": "p7",
        "rec_1": "rec_1",
        "a.csv": "a.csv",
        "a.hea": "a.hea",
    }


def test_a_named_data_set_is_found_or_its_download_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("ECG2ECG_DATA", str(tmp_path))
    lay_out(tmp_path / "mitdb", "200.hea", "201.hea", "202.hea")
    patients = members("mitdb")
    assert patients["200"] != patients["201"] == patients["202"]
    with pytest.raises(InputError, match="ecg2ecg fetch leipzig"):
        members("leipzig")


def test_mitdbs_excerpts_are_left_out_and_are_no_further_patients(tmp_path):
    lay_out(tmp_path, "108.hea", "109.hea", "x_mitdb/x_108.hea")
    assert members("mitdb", tmp_path) == {"108": "108", "109": "109"}
    assert members("mitdb", tmp_path, settings=["data.records=[*]"])["x_mitdb/x_108"] == "108"


def test_the_patient_of_an_iafdb_record_is_the_start_of_its_name(data):
    found = members("iafdb")
    assert len(found) >= 14 and {"iaf1", "iaf2", "iaf3", "iaf8"} <= {*found.values()}
    assert all(name.partition("_")[0] == patient for name, patient in found.items())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_manifest_as_a_spreadsheet_saves_it(tmp_path, encoding):
    lay_out(tmp_path, "sub/a.hea")
    path = tmp_path / "cohort.csv"
    text = "My cohort;;;\r\nPatient ;Recording;start;Channel RV é\r\n;;;\r\n007;sub\\a.hea;0,25;I\r\n"
    path.write_bytes(text.encode(encoding))
    assert is_manifest(path)
    (member,) = read_manifest(path, Hints())
    recording = member.take(member.open(), None)
    assert (member.patient, recording.names, recording.start) == ("007", ("RV é",), 0.25)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("recording,rate\na,500", "`patient`"),
        ("recording,patient\n", "no recording"),
        ("recording,patient\na,", "has no patient"),
        ("recording,patient\na,Doe, J", "more cells"),
        ("recording,patient,patient\na,b,c", "several columns"),
        ("recording;patient;rate\na;b;1.000", "plain number"),
        ("recording,patient,channel A,channel B\na,b,X,X", "two names"),
    ],
)
def test_a_faulty_manifest_is_refused_with_the_cause(tmp_path, text, message):
    (tmp_path / "m.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_manifest(tmp_path / "m.csv", Hints())


def test_a_column_that_is_not_used_is_named(tmp_path):
    (tmp_path / "m.csv").write_text("recording,patient,BIPOA\na,b,c")
    with pytest.warns(InputWarning, match="channel NAME"):
        read_manifest(tmp_path / "m.csv", Hints())
