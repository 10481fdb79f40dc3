import threading
import time

import pytest

import nbkin
from nbkin.core import _progress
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


def test_only_long_work_shows_a_bar(monkeypatch, capsys):
    monkeypatch.setattr(nbkin.config, "progress", True)
    monkeypatch.setattr(_progress, "_DELAY_SECONDS", 1e6)
    list(parallel_map(abs, range(3), label="Waiting"))
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(_progress, "_DELAY_SECONDS", 0)
    list(parallel_map(time.sleep, [0.001] * 3, label="Waiting"))
    assert "Waiting" in capsys.readouterr().err
