"""A real Ray cluster of two nodes, on this machine."""

import os
import socket
import subprocess
import sys

import pytest

from ecg2ecg.study.results import read_results

pytestmark = [
    pytest.mark.skipif(
        not os.environ.get("ECG2ECG_TEST_RAY"),
        reason="Ray calls outside addresses, so it starts only without a network: use `make test-ray`",
    ),
    pytest.mark.filterwarnings("ignore"),  # Ray's own. The sweeps on it are other processes.
]
GRID = ["data=simulated", "data.patients=2", "data.duration_s=30", "trainer=cpu"]
GRID += ["model=wiener_direct,tdnn_indirect", "model.hidden=3", "model.iterations=3"]
SCORES = ["recording", "model", "status", "correlation", "validation", "rmse_uv"]


@pytest.fixture(scope="module")
def address():
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "Ray must not have a network"
    from ray.cluster_utils import Cluster

    cluster = Cluster()
    try:
        size = {"num_cpus": 1, "object_store_memory": 80 * 2**20}
        cluster.add_node(resources={"head": 1}, include_dashboard=False, **size)
        cluster.add_node(num_gpus=1, **size)  # Ray hands out a GPU without looking for it.
        yield cluster.address
    finally:
        cluster.shutdown()


@pytest.mark.parametrize("need", ["resources={head:1}", "num_gpus=0.5"])
def test_each_node_gives_the_results_of_the_basic_launcher(run, address, tmp_path, need):
    """Only one of the nodes has what the jobs ask for."""
    ray = [
        "hydra/launcher=ray",
        f"hydra.launcher.ray.init.address={address}",
        f"+hydra.launcher.ray.remote.{need}",
    ]
    command = [sys.executable, "-c", "import sys, ecg2ecg.cli; sys.exit(ecg2ecg.cli.main())", "sweep", *GRID]
    subprocess.run([*command, "--out", tmp_path / "ray", *ray], check=True, timeout=600)
    assert run("sweep", *GRID, "--out", tmp_path / "basic").status == 0
    assert read_results(tmp_path / "ray")[SCORES].equals(read_results(tmp_path / "basic")[SCORES])
