import os
import signal
import sys
import time
from concurrent.futures import BrokenExecutor

import pytest
from joblib import parallel_config

from tests.samples import Troubled, run_search, sometimes

distributed = pytest.importorskip("distributed")

pytestmark = [
    pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals"),
    pytest.mark.filterwarnings("ignore:.*is tried again"),
]


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            silence_logs=50,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        # On a busy machine it drops the copy of a worker that is between two draws.
        client.amm.stop()
        yield client


@pytest.fixture(scope="module")
def local():
    return run_search(Troubled(), sometimes(None), gamma=0.03).certificate_


def count_copies(dask_worker):
    """Count the times that this worker passed the scattered data on to another."""
    sent = (key for entry in dask_worker.transfer_outgoing_log for key in entry["keys"])
    return sum(key.startswith("ndarray") for key in sent)


def test_a_cluster_gives_the_local_certificate_and_gets_the_data_once(client, local):
    with parallel_config(backend="dask"), distributed.get_task_stream(client) as tasks:
        search = run_search(Troubled(), sometimes(None), gamma=0.03)
    assert search.certificate_ == local
    assert len(tasks.data) >= search.n_iter_
    assert sum(client.run(count_copies).values()) == 1


def test_a_worker_killed_mid_search_changes_nothing(client, local, tmp_path):
    before = set(client.run(os.getpid).values())
    model = Troubled(flag=str(tmp_path / "once"))
    with parallel_config(backend="dask"):
        search = run_search(model, sometimes("death"), gamma=0.03)
    assert search.certificate_.draws == local.draws
    assert search.certificate_.certified
    assert before - set(client.run(os.getpid).values())


def test_the_data_is_sent_again_if_every_worker_is_lost(client, local, tmp_path):
    client.wait_for_workers(2)
    workers, flag = list(client.run(os.getpid).values()), tmp_path / "once"

    class KillsAll(Troubled):
        def fit(self, X, y):
            if self.trouble and self._is_due():
                for pid in sorted(workers, key=lambda pid: pid == os.getpid()):
                    os.kill(pid, signal.SIGKILL)
            return super().fit(X, y)

    with (
        parallel_config(backend="dask"),
        pytest.warns(UserWarning, match="worker died"),
    ):
        search = run_search(KillsAll(flag=str(flag)), sometimes("death"), gamma=0.03)
    losses = [draw.disparity for draw in search.certificate_.draws]
    assert losses == [draw.disparity for draw in local.draws]


def in_process(**options):
    return distributed.LocalCluster(
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        silence_logs=50,
        **options,
    )


def tasks_run(dask_worker):
    return dask_worker.state.executed_count


@pytest.mark.parametrize("option", ["workers", "resources"])
def test_the_backends_options_decide_where_draws_and_data_go(option, local):
    with in_process(n_workers=2) as cluster, distributed.Client(cluster) as client:
        allowed, barred = cluster.workers.values()
        client.sync(allowed.set_resources, licence=1)
        limit = {"workers": [allowed.address], "resources": {"licence": 1}}[option]
        with parallel_config(backend="dask", **{option: limit}):
            search = run_search(Troubled(), sometimes(None))
        assert search.certificate_.draws == local.draws[: search.n_iter_]
        assert client.run(tasks_run)[barred.address] == 0
        assert not barred.state.log


def test_options_that_no_worker_meets_are_an_error_and_not_a_wait():
    options = {"resources": {"licence": 1}, "wait_for_workers_timeout": 0.1}
    with (
        in_process(n_workers=1) as cluster,
        distributed.Client(cluster),
        parallel_config(backend="dask", **options),
        pytest.raises(TimeoutError, match="No Dask worker was able"),
    ):
        run_search()


def test_an_adaptive_cluster_grows_again_for_the_draws(local):
    with in_process(n_workers=0) as cluster, distributed.Client(cluster) as client:
        cluster.adapt(minimum=0, maximum=1, interval="50ms")

        class Patient(Troubled):
            def fit(self, X, y):
                deadline = time.monotonic() + 30
                while client.nthreads() and time.monotonic() < deadline:
                    time.sleep(0.05)
                assert not client.nthreads()
                return super().fit(X, y)

        with parallel_config(backend="dask"):
            search = run_search(Troubled(), sometimes(None), baseline=Patient())
    assert search.certificate_.draws == local.draws[: search.n_iter_]


def test_a_draw_that_takes_its_worker_down_is_started_four_times_in_all():
    starts = []

    class Fatal(Troubled):
        def fit(self, X, y):
            worker = distributed.get_worker()
            starts.append(worker.address)
            worker.loop.add_callback(worker.close, executor_wait=False)
            while worker.status.name != "closed":
                time.sleep(0.01)
            return super().fit(X, y)

    with (
        in_process(n_workers=6) as cluster,
        distributed.Client(cluster),
        parallel_config(backend="dask", retries=2),
        pytest.raises(BrokenExecutor, match="tried 4 times"),
    ):
        run_search(Fatal(), baseline=Troubled(), max_iter=1)
    assert len(starts) == 4
