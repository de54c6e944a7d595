"""Real processes, and a real Dask cluster on this machine."""

import os
import socket

import pytest
from jobs.campaign.made_up_network import Field, run, visit
from jobs.campaign.made_up_tasks import Compiling, Fatal

from gnss_huber.core.version import VERSION
from gnss_huber.jobs.campaign.execution import workers
from gnss_huber.jobs.campaign.execution.store import Source
from gnss_huber.jobs.campaign.execution.tasks import ScanObservations
from gnss_huber.jobs.campaign.execution.workers import open_workers, perform
from gnss_huber.jobs.processes import ATTEMPTS


def local_cluster(size):
    """On loopback alone. The scheduler serves HTTP even with no dashboard, so that gets a free port too."""
    quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    cluster = pytest.importorskip("distributed").LocalCluster
    return cluster(n_workers=size, threads_per_worker=1, host="127.0.0.1", **quiet)


def test_the_pool_repeats_the_task_of_a_dead_process_and_gives_up_on_that_task_alone(tmp_path):
    tasks = [Fatal(tmp_path / str(index), times) for index, times in enumerate((0, 1, 99, 0))]
    with open_workers(2, None) as run_tasks:
        outcomes = dict(run_tasks(tasks))
    assert [len(task.tally.read_text()) for task in tasks] == [1, 2, ATTEMPTS, 1]
    assert "died" in str(outcomes.pop(2))
    assert all(outcome["pid"] != os.getpid() for outcome in outcomes.values())


def test_one_process_compiles_and_the_other_loads(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    with open_workers(2, None) as run_tasks:
        outcomes = [outcome for _, outcome in run_tasks([Compiling(tmp_path)] * 2)]
    assert sorted((outcome["result"], outcome["compiled"]) for outcome in outcomes) == [(2, False), (2, True)]


def test_a_worker_with_other_files_or_another_version_says_so(tmp_path):
    task = ScanObservations(Source(str(tmp_path / "a.obs"), "0" * 64))
    assert "same version" in str(perform(task, "0.0.0"))
    assert "cannot find" in str(perform(task, VERSION))
    (tmp_path / "a.obs").write_text("other")
    assert "sees another file" in str(perform(task, VERSION))


def test_a_dask_cluster_gives_the_pools_results_also_when_a_worker_is_killed(tmp_path):
    distributed = pytest.importorskip("distributed")

    class KillFirstSolver(distributed.WorkerPlugin):
        def transition(self, key, start, finish, **_):
            if finish == "executing" and key.startswith("SolveBaseline") and not (tmp_path / "killed").exists():
                (tmp_path / "killed").touch()
                os._exit(1)

    file = Field(tmp_path / "field", [visit(name, start_s) for name in "ABC" for start_s in (0, 2000)]).file()
    pool = run(file, tmp_path / "pool", "--jobs", "2")
    assert pool.status == 0
    with (
        local_cluster(2) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        calm = run(file, tmp_path / "calm", "--scheduler", cluster.scheduler_address)
        client.register_plugin(KillFirstSolver())
        shaken = run(file, tmp_path / "shaken", "--scheduler", cluster.scheduler_address)
    assert (tmp_path / "killed").exists()
    for result in (calm, shaken):
        assert result.status == 0
        assert all(result.rows(name) == pool.rows(name) for name in ("stations", "baselines", "loops", "occupations"))


def test_a_cluster_without_workers_and_an_address_without_a_scheduler_end_in_plain_errors(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "PATIENCE_S", 0.2)
    file = Field(tmp_path / "field", [visit("A"), visit("B")]).file()
    with local_cluster(0) as cluster:
        result = run(file, tmp_path / "out", "--scheduler", cluster.scheduler_address)
    assert (result.status, "it has no worker" in result.text) == (1, True)

    monkeypatch.setattr(workers, "CONNECT_S", 0.3)
    with socket.socket() as deaf:  # ours, and not listening
        deaf.bind(("127.0.0.1", 0))
        result = run(file, tmp_path / "out", "--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert (result.status, "No Dask scheduler answers" in result.text) == (1, True)
