"""The one place where work is spread over threads or processes.

Results come back in the order of their items, and no task depends on another, so the number of
workers never changes a result.
"""

import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any, TypeVar

import cloudpickle
import joblib

from gridfall import progress
from gridfall.options import RunOptions

Item = TypeVar("Item")
Result = TypeVar("Result")

_WORTH_PROCESSES_S = 3.0  # Starting them takes about half of this.


def spread(
    task: Callable[[Item], Result],
    items: Sequence[Item],
    run: RunOptions,
    label: str,
    threads: bool = False,
) -> Iterator[Result]:
    """task(item) for each item. `threads` says that the task is thread-safe and frees the GIL."""
    yield from progress.track(_results(task, items, run, threads), label, len(items))


def _results(
    task: Callable[[Item], Result], items: Sequence[Item], run: RunOptions, threads: bool
) -> Iterator[Result]:
    workers = min(run.workers or joblib.cpu_count(), len(items))
    if workers > 1 and threads:
        yield from _in_pool(task, items, workers, "threading")
        return
    busy_s = 0.0
    for done, item in enumerate(items):
        left = len(items) - done
        if min(workers, left) > 1 and done and busy_s / done * left > _WORTH_PROCESSES_S:
            yield from _in_pool(_Shipped(task), items[done:], workers, "loky")
            return
        start = time.perf_counter()
        with progress.shown_by(None):
            result = task(item)
        busy_s += time.perf_counter() - start
        yield result


def _in_pool(
    task: Callable[[Item], Result], items: Sequence[Item], workers: int, backend: str
) -> Iterator[Result]:
    pool = joblib.Parallel(workers, backend, return_as="generator", batch_size=1, max_nbytes=None)
    yield from pool(joblib.delayed(task)(item) for item in items)


class _Shipped:
    """A task that is serialised once, and that each process rebuilds once, not once per item."""

    def __init__(self, task: Callable[[Any], Any]) -> None:
        self._payload = cloudpickle.dumps(task)

    def __call__(self, item: Any) -> Any:
        return _rebuilt(self._payload)(item)


@lru_cache(maxsize=1)
def _rebuilt(payload: bytes) -> Any:
    return pickle.loads(payload)  # Our own bytes, from the parent process.
