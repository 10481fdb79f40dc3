import threading
import time
from concurrent.futures import Future
from types import SimpleNamespace

import pytest

import nbkin
from nbkin.core import _parallel, _progress
from nbkin.core._parallel import parallel_map


@pytest.fixture(autouse=True)
def _three_threads(monkeypatch):
    monkeypatch.setattr(nbkin.config, "threads", 3)


def test_answers_come_in_order_and_inner_maps_are_serial():
    def outer(task):
        return task, set(parallel_map(lambda _: threading.get_ident(), range(5)))

    answers = list(parallel_map(outer, range(20)))
    assert [task for task, _ in answers] == list(range(20))
    assert all(len(threads) == 1 for _, threads in answers)


def test_an_error_stops_the_remaining_tasks():
    started = []

    def fail(task):
        started.append(task)
        raise nbkin.InputError("no")

    with pytest.raises(nbkin.InputError):
        list(parallel_map(fail, range(1000)))
    assert len(started) < 20


@pytest.mark.parametrize(("seconds", "calls"), [(0, 17 + 12), (0.009, 17 + 37), (1, 200)])
def test_only_quick_tasks_go_to_a_cluster_in_bundles(seconds, calls, monkeypatch):
    clock, futures = [0], []
    monkeypatch.setattr(_parallel, "time", SimpleNamespace(perf_counter=lambda: clock[0]))

    def negated(task):
        clock[0] += seconds
        return -task

    def submit(function, pure):
        futures.append(Future())
        futures[-1].set_result(function())
        return futures[-1]

    client = SimpleNamespace(submit=submit, nthreads=lambda: {"worker": 1})
    assert list(parallel_map(negated, range(200), client=client)) == [-i for i in range(200)]
    # Seventeen go alone before the first answer is read; the rest go in sixteens, fives or ones.
    assert len(futures) == calls


def test_only_long_work_shows_a_bar(monkeypatch, capsys):
    monkeypatch.setattr(nbkin.config, "progress", True)
    monkeypatch.setattr(_progress, "_DELAY_SECONDS", 1e6)
    list(parallel_map(abs, range(3), label="Waiting"))
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(_progress, "_DELAY_SECONDS", 0)
    list(parallel_map(time.sleep, [0.001] * 3, label="Waiting"))
    assert capsys.readouterr().err == "", "a log gets no bar"
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    list(parallel_map(time.sleep, [0.001] * 3, label="Waiting"))
    assert "Waiting" in capsys.readouterr().err
