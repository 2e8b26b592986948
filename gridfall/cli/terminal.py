"""Progress, warnings and the notice that kernels are compiling, on standard error."""

import logging
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Any

from gridfall import progress

if TYPE_CHECKING:
    from rich.progress import Progress

_QUIET_S = 15  # Where bars cannot be drawn, long work writes a line this often.
_COMPILING = "gridfall.kernel_cache"  # the one logger whose INFO is shown


@contextmanager
def reporting() -> Iterator[None]:
    """Show what the library logs, and its progress, while the block runs."""
    with ExitStack() as until_end:
        terminal = _Terminal(until_end)
        logging.getLogger(_COMPILING).setLevel(logging.INFO)
        logging.getLogger().addHandler(terminal)
        until_end.callback(logging.getLogger().removeHandler, terminal)
        with progress.shown_by(terminal.with_bar if sys.stderr.isatty() else terminal.with_lines):
            yield


class _Terminal(logging.Handler):
    def __init__(self, until_end: ExitStack) -> None:
        super().__init__()
        self._until_end = until_end
        self._spoke_at = time.monotonic()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        """Print a message, unless it has been printed before."""
        message = record.getMessage()
        if record.levelno >= logging.WARNING:
            message = f"warning: {message}"
        elif record.name != _COMPILING:
            return
        if message not in self._said:
            self._said.add(message)
            print(f"gridfall: {message}", file=sys.stderr)

    def with_lines(self, items: Iterable[Any], label: str, total: int | None) -> Iterator[Any]:
        """Pass items through, and now and then print how many are done."""
        for done, item in enumerate(items, 1):
            yield item
            if time.monotonic() - self._spoke_at > _QUIET_S:
                self._spoke_at = time.monotonic()
                print(f"{label}: {done}" + (f" of {total}" if total else ""), file=sys.stderr)

    def with_bar(self, items: Iterable[Any], label: str, total: int | None) -> Iterator[Any]:
        """Pass items through, and count them on a bar."""
        task = self._bars.add_task(label, total=total)
        try:
            for item in items:
                yield item
                self._bars.advance(task)
        finally:
            self._bars.remove_task(task)

    @cached_property
    def _bars(self) -> "Progress":
        """The bars, above which rich puts what is printed. It loads only once there is one."""
        from rich.console import Console
        from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

        console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
        columns = "{task.description}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
        bars = Progress(*columns, console=console, transient=True, redirect_stdout=False)
        return self._until_end.enter_context(bars)
