import json

import pytest
from safetensors import safe_open
from safetensors.torch import load_file, save_file

import ecg2ecg
from ecg2ecg import InputError


@pytest.fixture
def path(fitted, tmp_path):
    fitted("wiener_direct").save(tmp_path)
    return tmp_path / "model.safetensors"


def rewrite(path, change):
    with safe_open(path, "pt") as file:
        header = json.loads(file.metadata()["ecg2ecg"])
    change(header)
    tensors = {name: tensor.clone() for name, tensor in load_file(path).items()}
    save_file(tensors, path, {"ecg2ecg": json.dumps(header)})


def test_the_file_opens_in_safetensors_with_its_names_and_version(path):
    with safe_open(path, "np") as file:
        header = json.loads(file.metadata()["ecg2ecg"])
    assert (header["format_version"], header["blueprint"]["inputs"]) == (4, ["BIPOA", "BIPOVD"])


@pytest.mark.parametrize(
    "damage",
    [
        lambda b: b"",
        lambda b: b[:200],
        lambda b: b[:-9],
        lambda b: b[:-9] + b"123456789",
        lambda b: b"time,I\n0,1",
    ],
)
def test_a_damaged_file_is_named_as_such(path, damage):
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match="damaged"):
        ecg2ecg.load(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda header: header.update(format_version=5), "Upgrade"),
        (lambda header: header["blueprint"]["options"].update(method="os.system"), "no method"),
        (lambda header: header["blueprint"]["options"].update(_target_="os.system"), "damaged"),
        (lambda header: header["blueprint"]["options"].update(k=10**9), "model.k"),
        (lambda header: header["blueprint"]["inputs"].pop(), "damaged"),
        (lambda header: header.pop("assessment"), "damaged"),
    ],
)
def test_a_header_can_neither_run_code_nor_take_memory(path, change, message):
    rewrite(path, change)
    with pytest.raises(InputError, match=message):
        ecg2ecg.load(path)


def test_a_folder_without_a_model(tmp_path):
    with pytest.raises(InputError, match="no model"):
        ecg2ecg.load(tmp_path)
