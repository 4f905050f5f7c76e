"""Folds, halves and comparisons on two worker processes that listen on loopback."""

import os
import signal

import numpy as np
import pytest
from joblib import parallel_config
from sklearn.exceptions import ConvergenceWarning

from corrreg import ElasticNet, Lasso, LogisticClassifier, StabilitySelection, compare, split_p_values
from corrreg.datasets import make_blocks
from corrreg.runtime.parallel import run_tasks

distributed = pytest.importorskip("distributed")

DATA = make_blocks(300, 40, sigma=3)  # enough rows that joblib would scatter the fold indices too
X, y = DATA.X, DATA.y
JOBS = {
    "folds": lambda: ElasticNet().fit(X, y).cv_results_["mean_loss"],
    "halves": lambda: StabilitySelection(n_pairs=10, budget=3).fit(X, y).frequencies_,
    "compare": lambda: compare(X, y, [Lasso(cv=3), ElasticNet(alpha2=0.1, cv=3)]).table.iloc[:, :5],
    "logistic": lambda: LogisticClassifier(Lasso([0.1, 0.03], cv=4)).fit(X, y > 0).cv_results_["mean_loss"],
    "splits": lambda: np.log(split_p_values(X, y, n_splits=6)["cluster_p_value"]),
}


@pytest.fixture(scope="module")
def cluster():
    no_dashboard = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
        scheduler_kwargs=no_dashboard, silence_logs=50,
    ) as cluster:  # fmt: skip
        yield cluster


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster) as client:
        client.wait_for_workers(2, timeout=120)
        yield client


def on_cluster(job):
    with parallel_config(backend="dask"):
        return job()


def executed(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


@pytest.mark.parametrize("name", JOBS)
def test_the_cluster_does_the_work_and_agrees(client, name):
    before = executed(client)
    np.testing.assert_allclose(on_cluster(JOBS[name]), JOBS[name](), rtol=1e-8, atol=1e-10)
    assert executed(client) >= before + 3


@pytest.mark.parametrize("job", ["folds", "halves", "compare"])
def test_x_is_sent_once(client, cluster, job):
    wide = make_blocks(250, 1000)
    calls = {
        "folds": lambda: Lasso([2.0, 1.0]).fit(wide.X, wide.y),
        "halves": lambda: StabilitySelection(Lasso(1.0), n_pairs=5).fit(wide.X, wide.y),
        "compare": lambda: compare(wide.X, wide.y, [Lasso([2.0, 1.0], cv=3), Lasso(1.0)]),
    }

    def traffic():
        to_workers = sum(stream.byte_count for stream in cluster.scheduler.stream_comms.values())
        between = client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total)
        return np.array([client.scheduler_comm.byte_count, to_workers, sum(between.values())])

    before = traffic()
    on_cluster(calls[job])
    from_client, *onwards = (traffic() - before) / wide.X.to_numpy().nbytes
    assert 1 <= from_client < 1.2
    assert 1 <= sum(onwards) < 2.4  # one copy for each worker


def test_one_warning_comes_back(client):
    hard = make_blocks(60, 40, rho=0.999)
    with pytest.warns(ConvergenceWarning, match="10 of 10") as caught:
        on_cluster(lambda: StabilitySelection(Lasso(1e-3, max_iter=1), n_pairs=5).fit(hard.X, hard.y))
    assert len(caught) == 1


def test_an_error_comes_back(client):
    with pytest.raises(ZeroDivisionError):
        on_cluster(lambda: run_tasks(divmod, [1], [[1], [0], [2]]))


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
@pytest.mark.parametrize(("name", "fatal_task"), [("folds", 1), ("halves", 2), ("compare", 2)])
def test_a_worker_is_killed_midway(client, tmp_path, name, fatal_task):
    """At its first task, the victim may well hold the only copy of X on any worker."""
    grave = tmp_path / "victim"

    class DieOnce(distributed.WorkerPlugin):
        started = 0

        def transition(self, key, start, finish, **_):
            self.started += finish == "executing" and str(key).startswith("batch")
            if self.started == fatal_task:
                try:
                    with open(grave, "x") as file:
                        file.write(str(os.getpid()))
                except FileExistsError:
                    return
                os.kill(os.getpid(), signal.SIGKILL)

    workers = client.run(os.getpid).values()
    client.register_plugin(DieOnce(), name="die-once")
    result = on_cluster(JOBS[name])
    client.wait_for_workers(2, timeout=120)
    client.unregister_worker_plugin("die-once")
    assert int(grave.read_text()) in set(workers) - set(client.run(os.getpid).values())
    np.testing.assert_allclose(result, JOBS[name](), rtol=1e-8, atol=1e-10)
