import os
import signal
import socket
import subprocess
import sys
import threading
import time

import numpy as np
import psutil
import pytest

from calm.errors import InfeasibleError, InputError
from calm.execution import cluster as dask_cluster
from calm.execution.executor import WorkerError
from calm.execution.pools import open_executor
from calm.execution.units import run_units
from tests.support.cluster import cluster, running_cluster  # noqa: F401


@pytest.fixture(scope="module")
def local():
    with open_executor(2) as executor:
        yield executor


def check_results(executor):
    def draw(seed):
        return np.random.default_rng(seed).normal()

    assert run_units(draw, range(20), executor) == [draw(seed) for seed in range(20)]


def check_threads(executor):
    def threads(_):
        from threadpoolctl import threadpool_info

        np.ones((2, 2)) @ np.ones(2)
        return os.environ["CALM_THREADS"], {pool["num_threads"] for pool in threadpool_info()}

    assert run_units(threads, range(4), executor) == [("1", {1})] * 4


def check_errors(executor):
    def solve(date):
        time.sleep(0.3 if date == 2 else 0)  # so that a later unit fails first
        if date >= 2:
            raise InfeasibleError(f"no plan at {date}", key="limits", file="fund.toml")
        return date

    kept = {}
    with pytest.raises(InfeasibleError) as raised:
        run_units(solve, range(50), executor, finished=kept.__setitem__)
    assert str(raised.value) == "fund.toml: limits: no plan at 2"
    assert kept == {0: 0, 1: 1}


def test_processes_give_the_serial_results_on_one_thread_each(local):
    check_results(local)
    check_threads(local)


def test_only_a_few_units_are_in_flight(local):
    taken = []

    class Units(list):
        def __iter__(self):
            for unit in super().__iter__():
                taken.append(unit)
                yield unit

    for done, _ in enumerate(local.run(abs, Units(range(40)))):
        assert len(taken) <= done + 4
    assert len(taken) == 40


def test_an_error_that_cannot_be_rebuilt_keeps_its_message(local):
    class AwkwardError(Exception):
        def __init__(self, one, other):
            super().__init__(one + other)

    def fail(_):
        raise AwkwardError("half ", "way")

    with pytest.raises(RuntimeError, match="AwkwardError: half way"):
        run_units(fail, range(2), local)


def test_the_earliest_error_is_raised_with_its_place(local):
    check_errors(local)
    with open_executor(1) as serial:
        check_errors(serial)


def test_work_that_cannot_travel(local):
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent"):
        run_units(lambda _: lock.locked(), range(2), local)


def test_no_process_starts_for_one_unit():
    with open_executor(2) as executor:
        assert run_units(lambda _: os.getpid(), [0], executor) == [os.getpid()]


@pytest.mark.parametrize(
    "options",
    [
        {"workers": 0},
        {"workers": 2.5},
        {"workers": 10**6},
        {"scheduler": " "},
        {"workers": 2, "scheduler": " "},
    ],
)
def test_bad_options(options):
    with pytest.raises(InputError, match=next(iter(options))), open_executor(**options):
        pass


def test_dask_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"calm-alm\[dask\]"), open_executor(scheduler="unused"):
        pass


@pytest.mark.slow
def test_a_dead_process_is_reported_and_replaced(local):
    with pytest.raises(WorkerError, match="died"):
        run_units(lambda _: os._exit(9), range(3), local)
    check_results(local)


SCRIPT_WITHOUT_GUARD = """
import os, signal, time
from calm.execution.pools import open_executor

signal.signal(signal.SIGINT, signal.default_int_handler)

def work(unit):
    time.sleep(600 if unit else 0)
    return os.getpid()

try:
    with open_executor(2) as executor:
        for _, worker in executor.run(work, range(9)):
            print(worker, flush=True)
except KeyboardInterrupt:
    print("stopped")
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")
@pytest.mark.parametrize("how", ["ctrl-c", "kill"])
def test_workers_end_with_their_script(tmp_path, how):
    (tmp_path / "script.py").write_text(SCRIPT_WITHOUT_GUARD)
    with subprocess.Popen(
        [sys.executable, tmp_path / "script.py"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as script:
        worker = psutil.Process(int(script.stdout.readline()))
        if how == "kill":
            script.kill()
        else:
            os.killpg(script.pid, signal.SIGINT)
        output = script.communicate(timeout=60)  # the pipes close only when every worker has gone
    assert how == "kill" or output == ("stopped\n", "")
    assert not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE


@pytest.mark.slow
def test_a_cluster_survives_the_loss_of_a_worker(cluster, monkeypatch):  # noqa: F811
    def square(unit):
        time.sleep(0.05)
        return unit**2, os.getpid()

    victim, survivor = cluster.workers[-1].pid, cluster.workers[0].pid

    def kill_once(_, outcome):
        if outcome[1] == victim and len(cluster.workers) == 2:
            cluster.kill_worker()

    with open_executor(scheduler=cluster.address) as executor:
        assert executor.workers == 2
        check_threads(executor)
        check_errors(executor)
        squares, workers = zip(
            *run_units(square, range(40), executor, finished=kill_once), strict=True
        )
        assert list(squares) == [unit**2 for unit in range(40)]
        assert len(cluster.workers) == 1
        assert workers[-1] == survivor
        check_results(executor)
    for process in (cluster.scheduler, *cluster.workers):
        sockets = psutil.Process(process.pid).net_connections()
        assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}
    monkeypatch.setattr(dask_cluster, "release", lambda: "calm 0.0")
    with (
        open_executor(scheduler=cluster.address) as outdated,
        pytest.raises(WorkerError, match="same versions"),
    ):
        run_units(abs, range(2), outdated)


@pytest.mark.slow
def test_a_cluster_without_workers_or_scheduler(tmp_path, monkeypatch):
    monkeypatch.setattr(dask_cluster, "CONNECT_SECONDS", 3)
    with running_cluster(tmp_path, 0) as empty, open_executor(scheduler=empty.address) as executor:
        with monkeypatch.context() as patch, pytest.raises(WorkerError, match="no workers"):
            patch.setattr(dask_cluster, "WORKERLESS_SECONDS", 0.1)
            run_units(abs, range(3), executor)
        threading.Timer(0.5, empty.scheduler.kill).start()
        with pytest.raises(WorkerError, match="was lost"):
            run_units(abs, range(3), executor)


@pytest.mark.slow
def test_a_scheduler_that_does_not_answer(monkeypatch):
    monkeypatch.setattr(dask_cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match="no Dask scheduler"), open_executor(scheduler=address):
            pass
