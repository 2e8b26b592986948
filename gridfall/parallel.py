"""The one place where work is spread over threads, processes or a Dask cluster.

Results come back in the order of their items, and no task depends on another, so the number of
workers never changes a result.
"""

import pickle
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import nullcontext
from functools import lru_cache
from itertools import islice
from typing import Any, TypeVar

import cloudpickle
import joblib

from gridfall import progress
from gridfall.errors import GridfallError, InputError
from gridfall.options import RunOptions

Item = TypeVar("Item")
Result = TypeVar("Result")

_WORTH_PROCESSES_S = 3.0  # Starting them takes about half of this.
_CONNECT_S = 10
_ONE_AT_A_TIME = threading.RLock()


def spread(
    task: Callable[[Item], Result],
    items: Sequence[Item],
    run: RunOptions,
    label: str,
    threads: bool = False,
    heavy: bool = False,
) -> Iterator[Result]:
    """task(item) for each item.

    `threads` says that the task is thread-safe and frees the GIL, and `heavy` that one item is
    already worth starting processes for.
    """
    yield from progress.track(_results(task, items, run, threads, heavy), label, len(items))


def _results(
    task: Callable[[Item], Result],
    items: Sequence[Item],
    run: RunOptions,
    threads: bool,
    heavy: bool,
) -> Iterator[Result]:
    if run.scheduler is not None and len(items) > 1:
        yield from _on_cluster(_Shipped(task, threads), items, run.scheduler)
        return
    workers = min(run.workers or joblib.cpu_count(), len(items))
    if workers > 1 and threads:
        yield from _in_pool(task, items, workers, "threading")
        return
    busy_s = 0.0
    for done, item in enumerate(items):
        left = len(items) - done
        if min(workers, left) > 1 and (heavy or busy_s * left > _WORTH_PROCESSES_S * done):
            yield from _in_pool(_Shipped(task, threads), items[done:], workers, "loky")
            return
        start = time.perf_counter()
        with progress.shown_by(None) if len(items) > 1 else nullcontext():
            result = task(item)
        busy_s += time.perf_counter() - start
        yield result


def _in_pool(
    task: Callable[[Item], Result], items: Sequence[Item], workers: int, backend: str
) -> Iterator[Result]:
    pool = joblib.Parallel(workers, backend, return_as="generator", batch_size=1, max_nbytes=None)
    yield from pool(joblib.delayed(task)(item) for item in items)


def _on_cluster(task: "_Shipped", items: Sequence[Any], address: str) -> Iterator[Any]:
    """Dask redoes the tasks of a worker that dies. Only a window of results is held at once."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("a scheduler needs Dask: install Gridfall's dask extra") from None
    try:
        client: Any = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        shipped = client.submit(
            _itself, task, pure=False
        )  # Scattered data would die with a worker.
        futures = (client.submit(_call, shipped, item, pure=False) for item in items)
        window = deque(islice(futures, 8 * max(1, sum(client.nthreads().values()))))
        while window:
            try:
                yield window.popleft().result()
            except (KilledWorker, CancelledError) as error:
                raise GridfallError(
                    f"the Dask cluster at {address} lost the work: {error}"
                ) from None
            window.extend(islice(futures, 1))


def _itself(task: "_Shipped") -> "_Shipped":
    return task


def _call(task: "_Shipped", item: Any) -> Any:
    return task(item)


class _Shipped:
    """A task that is serialised once, and that each process rebuilds once, not once per item."""

    def __init__(self, task: Callable[[Any], Any], threads: bool) -> None:
        self._payload, self._threads = cloudpickle.dumps(task), threads

    def __call__(self, item: Any) -> Any:
        # Ipopt and Pyomo models are not thread-safe, and a Dask worker may have many threads.
        with nullcontext() if self._threads else _ONE_AT_A_TIME:
            return _rebuilt(self._payload)(item)


@lru_cache(maxsize=1)
def _rebuilt(payload: bytes) -> Any:
    return pickle.loads(payload)  # Our own bytes, from the process that asked for the work.
