"""Sensitivity sets, and the machinery for many fits."""

import os
import subprocess
import time

import pandas as pd
import psutil
import pytest
from helpers import COMMAND, cli

import butterfish_sca as bsca
from butterfish_sca.config.run_set import open_run_set
from butterfish_sca.runtime.jobs import run_jobs
from butterfish_sca.runtime.workers import Job

GRID = (
    'base = "run.toml"\n[grid]\nnatural_mortality.value = [1.0, 1.1, '
    '1.2]\n"surveys.nefsc_fall_albatross.q.value" = [0.18, 0.2, 0.22]\n'
)


@pytest.mark.long
def test_a_killed_set_resumes_to_the_results_of_an_unbroken_one(example, tmp_path):
    (example / "set.toml").write_text(GRID)
    arguments = ["sensitivity", example / "set.toml", "--no-report", "--out"]
    assert cli(*arguments, tmp_path / "whole", "--workers", 2).returncode == 0
    process = subprocess.Popen(
        [*COMMAND, *map(str, arguments), str(tmp_path / "broken"), "--workers", "1"], stderr=subprocess.DEVNULL
    )
    while len(list(tmp_path.glob("broken/checkpoints/[!.]*"))) < 5 and process.poll() is None:
        time.sleep(0.01)
    process.kill()
    assert process.wait() != 0 and not (tmp_path / "broken" / "comparison.csv").exists()
    resumed = cli(*arguments, tmp_path / "broken")
    assert resumed.returncode == 0 and "already saved" in resumed.stdout
    for name in ("comparison.csv", "comparison_timeseries.csv"):
        assert (tmp_path / "broken" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()
    assert [bsca.load(folder).converged for folder in (tmp_path / "broken" / "runs").iterdir()] == [True] * 10


def test_changed_data_are_not_taken_from_a_checkpoint(example, tmp_path):
    (example / "set.toml").write_text('base = "run.toml"\n')
    compute = bsca.Compute(checkpoints=tmp_path / "saved")
    before = bsca.sensitivity(example / "set.toml", compute=compute)
    catch = example / "data" / "catch.csv"
    catch.write_text(catch.read_text().replace("2019,5085", "2019,6085"))
    assert bsca.sensitivity(example / "set.toml", compute=compute).table["f"][0] > 1.1 * before.table["f"][0]


def test_aic_is_compared_only_on_the_same_data(example):
    runs = (
        "[runs.iid]\nnumbers.ar1 = []\n[runs.more]\nsurveys.neamap_fall.cv = 0.5\n[runs.eaten]\ndata = "
        '"other"\n[runs.free]\nsurveys.nefsc_fall_albatross.q.fixed = false\n'
    )
    bsca.convert(example / "data", example / "other")
    index = example / "other" / "index.csv"
    index.write_text(index.read_text().replace("1520604", "1620604"))
    (example / "set.toml").write_text(f'base = "run.toml"\npeels = 1\n{runs}')
    study = bsca.sensitivity(example / "set.toml", compute=bsca.Compute(workers=1))
    table = study.table.set_index("run")
    assert table["delta_aic"].notna().tolist() == [True, True, True, False, False]
    assert table["delta_aic"]["base"] - table["delta_aic"]["iid"] == pytest.approx(1.885, abs=1e-3)
    assert (
        table["rho_ssb"][:4].notna().all()
        and not study.summary["converged"]
        and "free did not converge" in study.warnings[-1]
    )
    bsca.save(study, example / "out")
    assert "4 of 5 runs converged" in (example / "out" / "report.html").read_text()


def test_a_sets_paths_are_its_own_and_its_faults_come_before_any_fit(example):
    (example / "sets").mkdir()
    path = example / "sets" / "set.toml"
    path.write_text(
        'base = "../run.toml"\n[runs.a]\npredation = { mode = "context", consumption = '
        '"../predation/consumption.csv" }\n'
    )
    assert open_run_set(path)["a"].config.predation.consumption == "predation/consumption.csv"
    path.write_text('base = "../run.toml"\n[runs.a]\nsurveys.neamap_fal.use = false\n')
    with pytest.raises(bsca.InputError, match=r"run 'a'.*Did you mean 'neamap_fall'"):
        bsca.sensitivity(path, finished=lambda *_: pytest.fail("a run was fitted"))


def fragile(number, parent, marker):
    """The first job that reaches a helper kills it; the parent waits for that."""
    if number == 3:
        raise ArithmeticError("no luck")
    if os.getpid() != parent and not marker.exists():
        marker.touch()
        psutil.Process().kill()
    for _ in range(1200):
        if marker.exists():
            break
        time.sleep(0.05)
    return str(number).encode()


def test_a_failed_fit_and_a_killed_worker_lose_nothing_else(tmp_path):
    jobs = {f"job {n}": Job(fragile, (n, os.getpid(), tmp_path / "killed"), n) for n in range(6)}
    results = run_jobs(jobs, bsca.Compute(workers=2))
    assert list(results.finished.values()) == [0, 1, 2, 4, 5]
    assert results.failed == {"job 3": "ArithmeticError: no luck"}
    assert any("worker process was killed" in text for text in results.warnings)


@pytest.mark.long
def test_a_dask_cluster_gives_the_same_results(butterfish):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        remote = bsca.self_test(butterfish, 4, compute=bsca.Compute(scheduler=cluster.scheduler_address))
    local = bsca.self_test(butterfish, 4, compute=bsca.Compute(workers=1))
    assert not remote.warnings
    pd.testing.assert_frame_equal(
        remote.tables["self_test_by_year"], local.tables["self_test_by_year"], check_exact=True
    )
