"""Redirect standard output, also where a compiled solver writes it past Python."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

_STDOUT, _STDERR = 1, 2


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Send all that this process and its new children print to standard error."""
    with _stdout_to(_STDERR), redirect_stdout(sys.stderr):
        yield


@contextmanager
def stdout_muted() -> Iterator[None]:
    """Discard all that is printed."""
    with (
        Path(os.devnull).open("w") as nowhere,
        _stdout_to(nowhere.fileno()),
        redirect_stdout(nowhere),
    ):
        yield


@contextmanager
def _stdout_to(descriptor: int) -> Iterator[None]:
    _flush()
    try:
        original = os.dup(_STDOUT)
    except OSError:  # The process has no standard output.
        yield
        return
    try:
        os.dup2(descriptor, _STDOUT)
        yield
    finally:
        _flush()
        os.dup2(original, _STDOUT)
        os.close(original)


def _flush() -> None:
    """Empty Python's buffer and the C library's, so that text goes where it was meant to."""
    if sys.stdout is not None:
        sys.stdout.flush()
    ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
