"""Spread a stage of work over the workers, leaving out what the folder already holds."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, Generic, TypeVar

from gridfall.grid.data import Grid
from gridfall.io.store.checkpoints import Block, Blocks, Parts
from gridfall.options import RunOptions
from gridfall.parallel import SERIAL, spread

Result = TypeVar("Result", bound=tuple[Any, ...])  # a NamedTuple of arrays and counts

_LARGE_GRID = 300  # buses; from here on one part takes longer than starting processes


class Stage(Generic[Result]):
    """Blocks 0, 1, 2, ... of one task. Each call of `until` goes on where the last one stopped.

    Parameters
    ----------
    name
        What the stage's checkpoints are called.
    task
        Computes a block from its number.
    kind
        The NamedTuple that the task returns.
    folder
        One that the caller holds, or None to keep nothing.
    run
        The workers.
    threads
        Whether the task is thread-safe and frees the GIL.
    """

    def __init__(
        self,
        name: str,
        task: Callable[[int], Result],
        kind: Callable[..., Result],
        folder: Path | None,
        run: RunOptions,
        threads: bool,
    ) -> None:
        self._compute = partial(spread, task, run=run, threads=threads)
        self._kind = kind
        self._done = 0
        self._kept = None if folder is None else Blocks(folder, name)
        self._saved: Iterator[Block] = iter(()) if self._kept is None else self._kept.load()

    def until(self, end: int, label: str) -> Iterator[Result]:
        """Yield the next blocks, up to but not including block `end`."""
        for block in islice(self._saved, max(0, end - self._done)):
            self._done += 1
            # A count is stored as an array of no dimensions.
            yield self._kind(**{name: x if x.ndim else x.item() for name, x in block.items()})
        if self._done >= end:
            return
        results: Iterator[Any] = self._compute(range(self._done, end), label=label)
        blocks = (result._asdict() for result in results)
        if self._kept is not None:
            blocks = self._kept.saving(blocks, self._done)
        with closing(blocks):
            for block in blocks:
                self._done += 1
                yield self._kind(**block)


def each_part(
    task: Callable[[RunOptions, Any], Any],
    keys: Sequence[Any],
    parts: Parts,
    grid: Grid,
    run: RunOptions,
    label: str,
) -> list[Any]:
    """Return task(run, key) for each key, as JSON data. Only the parts not yet kept are run."""
    done = [parts.load(key) for key in keys]
    left = [n for n, part in enumerate(done) if part is None]
    # The workers share out the parts, unless there is only one to work on together.
    inner = replace(run, out=None) if len(left) == 1 else SERIAL
    heavy = len(grid.buses) > _LARGE_GRID
    results = spread(partial(task, inner), [keys[n] for n in left], run, label, heavy=heavy)
    for n, result in zip(left, results, strict=True):
        done[n] = parts.save(keys[n], result)
    return done
