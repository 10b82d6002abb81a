import multiprocessing
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
from reference import portfolio, returns

import cvxvar as cv
from cvxvar.runtime.executors import Shared

DATA = returns(300, 10)


def fit(past):
    problem, w = portfolio(past, 0.1)
    promise = cv.solve(problem, restarts=4).value
    return w.value, promise


def answers(executor):
    floor = cp.Parameter()
    problem, w = portfolio(DATA, floor=floor)
    frontier = cv.frontier(problem, floor, np.linspace(-0.02, -0.012, 6), executor=executor)
    floor.value = -0.012
    cv.solve(problem, restarts=40, executor=executor)
    test = cv.backtest(fit, DATA, window=150, step=50, alpha=0.1, executor=executor)
    return np.vstack([frontier.solutions(w), w.value, test.weights])


@pytest.fixture(scope="module")
def alone():
    return answers(None)


@pytest.fixture
def client():
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster) as client:
        yield client


@pytest.mark.parametrize("method", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods())))
def test_processes_give_the_same_answers(method, alone):
    with ProcessPoolExecutor(2, multiprocessing.get_context(method)) as pool:
        assert np.array_equal(answers(pool), alone)


def test_threads_give_the_same_answers(alone):
    with ThreadPoolExecutor(2) as pool:
        assert np.array_equal(answers(pool), alone)


@pytest.mark.slow
def test_dask_gives_the_same_answers(client, alone):
    assert np.array_equal(answers(client.get_executor()), alone)


@pytest.mark.slow
def test_dask_survives_a_worker_that_closes_in_mid_run(client):
    sizes, closed = {"window": 100, "step": 10, "alpha": 0.1}, []

    def slow(past):
        time.sleep(0.1)
        return fit(past)

    def close_a_busy_worker():
        while not (busy := [worker for worker, tasks in client.processing().items() if tasks]):
            time.sleep(0.01)
        client.retire_workers(busy[:1])
        closed.append(time.monotonic())

    closer = threading.Thread(target=close_a_busy_worker, daemon=True)
    closer.start()
    test = cv.backtest(slow, DATA, executor=client.get_executor(), **sizes)
    closer.join(60)
    assert closed and len(client.nthreads()) == 1
    assert not test.failures and np.array_equal(test.weights, cv.backtest(fit, DATA, **sizes).weights)


class Counted:
    pickled = 0

    def __reduce__(self):
        Counted.pickled += 1
        return Counted, ()


def double(data, job):
    time.sleep(0.01)
    return 2 * job


def test_shared_data_goes_to_each_worker_about_once():
    with ProcessPoolExecutor(2) as pool:
        assert dict(Shared(Counted(), pool).map(double, range(40))) == {job: 2 * job for job in range(40)}
    assert Counted.pickled <= 4
