"""torch's threads stop spinning while the machine is busy, and nothing else changes."""

import os
import sys
import threading
import time

import pytest
import torch

from ecg2ecg import busy_machine

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the load is read from Linux's /proc")


@pytest.fixture
def two_threads(monkeypatch):
    for name in ("GOMP_SPINCOUNT", "OMP_WAIT_POLICY"):
        monkeypatch.delenv(name, raising=False)
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(before)


@pytest.mark.parametrize(
    ("cores", "expected"), [(2, [False, True, True, False, True]), (4, [False, False, True, False, False])]
)
def test_idle_threads_are_kept_while_others_need_our_cores(two_threads, monkeypatch, cores, expected):
    before, kept = threading.active_count(), []

    def loads(done):
        for load in (0.1, 0.9, 3.0, 0.0, 1.0):
            yield load
            kept.append(threading.active_count() > before)

    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(cores)))
    monkeypatch.setattr(busy_machine, "_others_loads", loads)
    busy_machine._watch(threading.Event())
    assert kept == expected
    assert threading.active_count() == before


def test_the_others_time_is_that_of_our_cores_less_our_own(monkeypatch):
    rows = ["cpu  999 9 99 9999 9", "cpu0 100 20 30 5000 7", "cpu1 700 0 0 5000 7", "cpu2 200 0 50 5000 7"]
    files = {"/proc/stat": "\n".join([*rows, "ctxt 12345", ""])}
    monkeypatch.setattr("pathlib.Path.read_text", lambda path: files[str(path)])
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 2})
    monkeypatch.setattr(os, "sysconf", lambda _: 100)
    monkeypatch.setattr(time, "process_time", lambda: 1.5)
    assert busy_machine._others_time_s() == 2.5


def test_idle_threads_change_no_bit_of_a_gradient(two_threads):
    layer, signals = torch.nn.Conv1d(32, 32, 5), torch.randn(8, 32, 512)

    def gradient():
        return torch.autograd.grad(layer(signals).square().sum(), layer.weight)[0]

    with busy_machine._without_spinning():
        patient = gradient()
    assert torch.equal(patient, gradient())


@pytest.mark.parametrize("choice", [None, "GOMP_SPINCOUNT", "OMP_WAIT_POLICY"])
def test_the_machine_is_watched_only_meanwhile_and_unless_the_user_has_chosen(
    two_threads, monkeypatch, choice
):
    if choice:
        monkeypatch.setenv(choice, "1000")
    before, environment = threading.active_count(), dict(os.environ)
    with busy_machine.sharing_cores(), busy_machine.sharing_cores():
        assert threading.active_count() - before == (choice is None)
        assert (torch.get_num_threads(), dict(os.environ)) == (2, environment)
    assert threading.active_count() == before


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({}, 6),
        ({"cpu.max": "max 100000\n"}, 6),
        ({"cpu.max": "250000 100000\n"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 6),
        ({"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 1),
    ],
)
def test_the_count_of_cores_follows_the_affinity_and_a_containers_quota(tmp_path, monkeypatch, files, cores):
    monkeypatch.setattr("os.cpu_count", lambda: 64)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: set(range(6)))
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert busy_machine.usable_cores(tmp_path) == cores
