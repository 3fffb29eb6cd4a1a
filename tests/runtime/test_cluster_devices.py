"""With a scheduler, it is the workers that need the device. A second CPU device stands in for a card."""

import json

import pytest
from helpers import EXAMPLE, cli

import butterfish_sca as bsca

distributed = pytest.importorskip("distributed")
ON_LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}


def test_a_device_that_no_worker_has_is_refused_before_any_fit():
    with distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp", **ON_LOOPBACK) as cluster:
        compute = bsca.Compute(scheduler=cluster.scheduler_address)
        with pytest.raises(bsca.InputError, match=r"'cpu:7': no worker of the scheduler .* They have: .*cpu:0"):
            bsca.sensitivity(EXAMPLE / "sensitivity.toml", device="cpu:7", compute=compute)


@pytest.mark.long
def test_a_laptop_sends_its_fits_to_the_workers_that_have_the_device(tmp_path, butterfish):
    two_devices = {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **ON_LOOPBACK) as cluster:
        cluster.new_spec["options"] = cluster.new_spec["options"] | {"env": two_devices}
        cluster.scale(2)
        cluster.wait_for_workers(2)
        on_cluster = ["--device", "cpu:1", "--scheduler", cluster.scheduler_address]
        done = cli("retrospective", EXAMPLE / "run.toml", "--peels", 4, "--out", tmp_path, "--no-report", *on_cluster)
    assert done.returncode == 0, done.stderr
    assert "failed" not in done.stdout
    rho = json.loads((tmp_path / "summary.json").read_text("utf-8"))["mohns_rho"]
    assert rho == pytest.approx(bsca.retrospective(butterfish, 4).summary["mohns_rho"], abs=1e-8)
