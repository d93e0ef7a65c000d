import os
import signal
import sys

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
