"""Run the blocks of a stage in order, taking from the checkpoint those that it has."""

from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any, Generic, TypeVar

from gridfall.options import RunOptions
from gridfall.parallel import spread

Result = TypeVar("Result", bound=tuple[Any, ...])  # a NamedTuple of arrays and counts


class Stage(Generic[Result]):
    """Blocks 0, 1, 2, ... of one task. Each call of `until` goes on where the last one stopped."""

    def __init__(
        self, name: str, task: Callable[[int], Result], kind: Any, run: RunOptions, threads: bool
    ) -> None:
        self._task, self._kind, self._run, self._threads = task, kind, run, threads
        self._done = 0
        self._checkpoint = None
        self._saved: Iterator[dict[str, Any]] = iter(())
        if run.out is not None:
            from gridfall.io.checkpoint import Checkpoint  # pyarrow is slow to import.

            self._checkpoint = Checkpoint(Path(run.out), name)
            self._saved = self._checkpoint.load()

    def until(self, end: int, label: str) -> Iterator[Result]:
        for block in islice(self._saved, max(0, end - self._done)):
            self._done += 1
            yield self._kind(**{name: x if x.ndim else x.item() for name, x in block.items()})
        if self._done >= end:
            return
        results: Any = spread(self._task, range(self._done, end), self._run, label, self._threads)
        blocks: Any = (result._asdict() for result in results)
        with closing(
            self._checkpoint.saving(blocks, self._done) if self._checkpoint else blocks
        ) as stream:
            for block in stream:
                self._done += 1
                yield self._kind(**block)
