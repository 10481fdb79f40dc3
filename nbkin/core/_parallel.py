"""Mapping a function over tasks, on threads or on a Dask cluster."""

import functools
import itertools
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, closing, nullcontext
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from nbkin.core._config import config
from nbkin.core._errors import InputError
from nbkin.core._progress import progress

Task = TypeVar("Task")
Answer = TypeVar("Answer")

#: Dask spends milliseconds on each call, so quick tasks travel in bundles of about this much work.
_BUNDLE_SECONDS = 0.05
_LARGEST_BUNDLE = 16

_worker = threading.local()


def parallel_map(
    function: Callable[[Task], Answer],
    tasks: Sequence[Task],
    *,
    client: Any = None,
    label: str | None = None,
    threads: bool = True,
) -> Iterator[Answer]:
    """Yield ``function(task)`` in order, with only a few answers in memory at a time.

    Threads help where `function` spends its time in kernels or NumPy. A map inside a map runs
    serially. With a Dask `client`, `function` and the tasks must be picklable. `label` names the
    progress bar. An interrupt waits for the running tasks, so keep each under about 0.1 s.
    """
    with progress(len(tasks), label) as advance:
        if client is not None:
            answers = _on_cluster(function, tasks, client)
        elif not threads or len(tasks) < 2 or thread_count() == 1:
            answers = (function(task) for task in tasks)
        else:
            answers = _on_threads(function, tasks)
        for answer in answers:
            advance(1)
            yield answer


def in_batches(items: Iterable[Task], size: int) -> Iterator[list[Task]]:
    """Yield `items` in lists of `size`, of which the last may be shorter."""
    remaining = iter(items)
    while batch := list(itertools.islice(remaining, size)):
        yield batch


def thread_count() -> int:
    """Return the number of threads that a map started here would use."""
    return 1 if getattr(_worker, "active", False) else max(1, config.threads)


def serial_blas() -> AbstractContextManager[Any]:
    """Keep BLAS to one thread, which is faster on small matrices and beside our own threads."""
    if getattr(_worker, "active", False):
        return nullcontext()
    return _blas().limit(limits=1, user_api="blas")


@functools.cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, which must be loaded to be seen)

    return ThreadpoolController()


def _as_worker(function: Callable[[Any], Any], task: Any) -> Any:
    _worker.active = True
    try:
        return function(task)
    finally:
        _worker.active = False


def _in_order(
    submit: Callable[[Task], Any], tasks: Iterable[Task], ahead: int
) -> Generator[Any, None, None]:
    pending: deque[Any] = deque()
    try:
        for task in tasks:
            pending.append(submit(task))
            if len(pending) > ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def _on_threads(function: Callable[[Task], Answer], tasks: Sequence[Task]) -> Iterator[Answer]:
    threads = thread_count()
    with serial_blas(), ThreadPoolExecutor(threads, thread_name_prefix="nbkin") as pool:
        yield from _in_order(
            lambda task: pool.submit(_as_worker, function, task), tasks, 3 * threads
        )


def _on_cluster(
    function: Callable[[Task], Answer], tasks: Sequence[Task], client: Any
) -> Iterator[Answer]:
    if not (hasattr(client, "submit") and hasattr(client, "nthreads")):
        raise InputError(f"client must be a dask.distributed.Client; got {type(client).__name__}.")

    size = 1

    def bundles() -> Iterator[Sequence[Task]]:
        """Each is cut when it is sent, at the size that the latest answers call for."""
        start = 0
        while bundle := tasks[start : start + size]:
            start += len(bundle)
            yield bundle

    def submit(bundle: Sequence[Task]) -> Any:
        # Bound in a partial, so that Dask does not take a tuple for a graph of its own.
        return client.submit(functools.partial(_run_bundle, function, bundle), pure=False)

    ahead = max(16, 4 * sum(client.nthreads().values()))
    with closing(_in_order(submit, bundles(), ahead)) as finished:
        for answers, seconds in finished:
            fitting = _BUNDLE_SECONDS * len(answers) / max(seconds, 1e-9)
            size = max(1, min(int(fitting), _LARGEST_BUNDLE))
            yield from answers


def _run_bundle(
    function: Callable[[Task], Answer], bundle: Sequence[Task]
) -> tuple[list[Answer], float]:
    """Return the answers, and the seconds that they took."""
    started = time.perf_counter()
    answers = [_as_worker(function, task) for task in bundle]
    return answers, time.perf_counter() - started
