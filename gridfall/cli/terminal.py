"""Progress bars and warnings, on standard error."""

import logging
import time
from collections.abc import Iterable, Iterator
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

_QUIET_S = 15  # Where bars cannot be drawn, long work writes a line this often.


class Terminal(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._console = Console(
            stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True
        )
        columns = (
            TextColumn("{task.description}"),
            BarColumn(),
            MofNCompleteColumn(),
            TimeElapsedColumn(),
        )
        self.bars = Progress(
            *columns,
            console=self._console,
            transient=True,
            redirect_stdout=False,
            disable=not self._console.is_terminal,
        )
        self._spoke_at = time.monotonic()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if message not in self._said:
            self._said.add(message)
            self._console.print(f"gridfall: warning: {message}")

    def track(self, items: Iterable[Any], label: str, total: int | None) -> Iterator[Any]:
        task = self.bars.add_task(label, total=total)
        try:
            for done, item in enumerate(items, 1):
                yield item
                self.bars.advance(task)
                if self.bars.disable and time.monotonic() - self._spoke_at > _QUIET_S:
                    self._spoke_at = time.monotonic()
                    self._console.print(f"{label}: {done}" + (f" of {total}" if total else ""))
        finally:
            self.bars.remove_task(task)
