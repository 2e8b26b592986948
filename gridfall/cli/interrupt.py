"""Ctrl-C ends the program with one line and status 130, whatever it is doing.

Python's KeyboardInterrupt alone does not do that. It waits for compiled code to return, and
imports, compilers and solvers print it, swallow it or turn it into a failure of their own.
This module is imported before all that is slow to import, so it needs the standard library only.
"""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

INTERRUPTED = 130  # the exit status: 128 and the number of SIGINT, as shells have it
_GRACE_S = 2.0  # for saving a checkpoint and removing temporary files
_RESET_TERMINAL = b"\r\x1b[2K\x1b[?25h"  # Wipe a progress bar, and show the cursor that it hid.


def run_quietly(program: Callable[[], None]) -> None:
    """Run the program, with this handling of Ctrl-C unless it is ignored or handled already."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        program()
        return
    handler = _Handler()
    try:
        handler.install()
        program()
    finally:
        if handler.interrupted:
            handler.leave()


class _Interrupt(KeyboardInterrupt):
    """Unwinds the stack, so that work is saved. Wherever it is then dropped, the program ends.

    So a solver that swallows it cannot go on to store a failure as a result.
    """

    def __init__(self, leave: Callable[[], NoReturn]) -> None:
        self._leave = leave

    def __del__(self) -> None:
        self.__traceback__ = None  # Frees the unwound frames, whose generators then save.
        self._leave()


class _Handler:
    def __init__(self) -> None:
        self.interrupted = False
        self._said = False
        self._saying = threading.RLock()
        self._stderr = os.dup(2)  # A solver may have redirected the stream when the signal comes.
        self._signals, self._wakeup = socket.socketpair()

    def install(self) -> None:
        signal.signal(signal.SIGINT, self._unwind)
        self._wakeup.setblocking(False)
        signal.set_wakeup_fd(self._wakeup.fileno())
        threading.Thread(target=self._watch, daemon=True).start()

    def leave(self) -> NoReturn:
        self._say()
        multiprocessing = sys.modules.get("multiprocessing")
        if multiprocessing is not None:
            with suppress(AttributeError, OSError):  # It may be half imported.
                for worker in multiprocessing.active_children():
                    worker.terminate()
        os._exit(INTERRUPTED)

    def _unwind(self, *_: object) -> None:
        if not self.interrupted:  # A second Ctrl-C must not cut the saving short.
            self.interrupted = True
            self._say()
            raise _Interrupt(self.leave)

    def _watch(self) -> None:
        """Hear the signal in a thread, even while the main one is in compiled code."""
        while signal.SIGINT not in self._signals.recv(64):
            pass
        self._say()
        time.sleep(_GRACE_S)
        self.leave()

    def _say(self) -> None:
        """Print the one line, and silence all that would follow it."""
        with self._saying, suppress(OSError):
            if self._said:
                return
            self._said = True
            nowhere = os.open(os.devnull, os.O_WRONLY)
            os.dup2(nowhere, 1)
            os.dup2(nowhere, 2)
            if os.isatty(self._stderr):
                os.write(self._stderr, _RESET_TERMINAL)
            os.write(self._stderr, b"gridfall: interrupted\n")
