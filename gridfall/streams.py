"""Redirect standard output, also where a compiled solver writes it past Python."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import TextIO

_STDOUT, STDERR = 1, 2  # file descriptors


@contextmanager
def stdout_muted() -> Iterator[None]:
    """Discard all that is printed."""
    with Path(os.devnull).open("w") as nowhere, stdout_to(nowhere, nowhere.fileno()):
        yield


@contextmanager
def stdout_to(stream: TextIO, descriptor: int) -> Iterator[None]:
    """Send what Python prints to a stream, and what compiled code and children do to a file."""
    _flush()
    with ExitStack() as afterwards:
        with suppress(OSError):  # The process has no standard output.
            original = os.dup(_STDOUT)
            afterwards.callback(os.close, original)
            afterwards.callback(os.dup2, original, _STDOUT)
            afterwards.callback(_flush)
            os.dup2(descriptor, _STDOUT)
        with redirect_stdout(stream):
            yield


def _flush() -> None:
    """Empty Python's buffer and the C library's, so that text goes where it was meant to."""
    if sys.stdout is not None:
        sys.stdout.flush()
    ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
