"""Child processes end with their parent, and leave Ctrl-C to it."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_CHECK_EVERY_S = 0.2


def end_with(parent: int) -> None:
    """End this process once `parent` has, even if it was killed and could tell nobody."""
    if os.name == "posix":  # Windows gives an orphan no new parent.
        threading.Thread(target=_watch, args=(parent,), daemon=True).start()


def _watch(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(_CHECK_EVERY_S)
    os._exit(1)


@contextmanager
def starting_children() -> Iterator[None]:
    """Processes that this thread starts meanwhile never see Ctrl-C, not even during their imports.

    A terminal sends it to the whole process group, and each child would print a traceback.
    """
    if os.name != "posix":
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # Starting it later would unblock the signal again.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
