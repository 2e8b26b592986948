"""Progress of long work. The library reports it; only a caller that asks for it sees it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Item = TypeVar("Item")
Display = Callable[[Iterable[Any], str, int | None], Iterable[Any]]

_display: ContextVar[Display | None] = ContextVar("display", default=None)


def track(items: Iterable[Item], label: str, total: int | None = None) -> Iterable[Item]:
    """Pass items through, counting them on the present display if there is one."""
    display = _display.get()
    return items if display is None else display(items, label, total)


@contextmanager
def shown_by(display: Display | None) -> Iterator[None]:
    """Show this thread's progress on a display meanwhile or, with None, nowhere."""
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)
