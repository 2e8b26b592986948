"""Hold a result folder for one study. Every run, from Python or a command, comes through here.

The lock is the operating system's, so it ends with its process, however that ends. Worker
processes do not inherit it. The empty file that carries it may stay, and means nothing.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

from gridfall.errors import InputError, warn
from gridfall.io.bundles import MANIFEST
from gridfall.io.files import check_writable
from gridfall.io.store.claims import belongs_to, check_not_foreign, claim
from gridfall.io.store.identity.digests import fingerprint
from gridfall.io.store.identity.study import Study
from gridfall.io.store.study_files import StudyFile

_LOCK_FILE = ".gridfall.lock"
_IN_USE = "is in use by another run: wait for it to end, or choose another folder"

# A process, a thread and a folder. Two threads exclude each other as two processes do, and a
# forked child gets a copy of its parent's records but not of its locks.
Holder = tuple[int, int, Path]


@dataclass
class RunningCommand:
    """A command that this thread is running, and the folder that it holds until it ends."""

    request: StudyFile
    folder: Path | None
    until_end: ExitStack


_HELD: dict[Holder, Study | None] = {}  # None while a folder is locked, but not yet claimed
_COMMAND: ContextVar[RunningCommand | None] = ContextVar("command", default=None)


@contextmanager
def hold(out: str | os.PathLike[str] | None, study: Study) -> Iterator[Path | None]:
    """Lock a folder and make it this study's, for as long as the block runs.

    A run may hold its folder again from within. Stored results that have since been corrected
    are set aside, with a warning.

    Yields
    ------
    Path or None
        The folder, in which the study may now keep checkpoints and results; None without `out`.

    Raises
    ------
    InputError
        If another run holds the folder, or it belongs to another study.
    """
    folder, command = None if out is None else Path(out), _COMMAND.get()
    with ExitStack() as stack:
        if folder and command and command.folder and command.folder.resolve() == folder.resolve():
            _take(folder, study, command.request, command.until_end)
        elif folder:
            _take(folder, study, None, stack)
        for simulator in study.simulators.values():
            stack.callback(simulator.note_end_of_run)
        yield folder


@contextmanager
def running_command(request: StudyFile, out: Path | None) -> Iterator[RunningCommand]:
    """Run a command, which keeps its folder from the first hold until its last file is written."""
    with ExitStack() as stack:
        if out is not None and (out / MANIFEST).exists():
            _lock(out, stack)  # A second run is refused at once, not after its dispatch.
        command = RunningCommand(request, out, stack)
        stack.callback(_COMMAND.reset, _COMMAND.set(command))
        yield command


def hold_for_command(study: Study) -> None:
    """Hold the running command's folder, if it has one, until the command ends."""
    command = _COMMAND.get()
    if command and command.folder:
        _take(command.folder, study, command.request, command.until_end)


def default_to_folder_under(results: Path, study: Study, name: str) -> None:
    """Give a command with no folder the one under `results` that holds its study, or a new one."""
    command = _COMMAND.get()
    if command is None or command.folder is not None:
        return
    folder = results / f"{name}-{fingerprint(study.identity)[:8]}"
    if not folder.exists() and results.is_dir():  # An earlier release may have named it otherwise.
        others = sorted(path for path in results.iterdir() if path.name.startswith(f"{name}-"))
        folder = next((path for path in others if belongs_to(path, study, command.request)), folder)
    check_writable(folder / "report.html")
    command.folder = folder


def _take(folder: Path, study: Study, request: StudyFile | None, stack: ExitStack) -> None:
    """Lock and claim a folder until `stack` closes, unless this thread has done so already."""
    check_not_foreign(folder)
    holder = _lock(folder, stack)
    if held := _HELD[holder]:
        if held.identity != study.identity:
            raise InputError(f"{folder} {_IN_USE}")
        return
    claim(folder, study, request)
    _HELD[holder] = study
    for simulator in study.simulators.values():
        if simulator.opaque:
            warn(
                f"no later run can resume from {folder}: the simulator {simulator.name} refers to "
                f"{simulator.opaque}, whose state cannot be read. Create that in the simulator's "
                "__init__"
            )


def _lock(folder: Path, stack: ExitStack) -> Holder:
    """Make a folder if need be, and keep other processes and threads out until `stack` closes."""
    import filelock  # Slow to import, and most runs have no folder.

    holder = os.getpid(), threading.get_ident(), folder.resolve()
    if holder not in _HELD:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(filelock.FileLock(folder / _LOCK_FILE, timeout=0))
        except filelock.Timeout:
            raise InputError(f"{folder} {_IN_USE}") from None
        except OSError as error:
            raise InputError(f"cannot write {folder}: {error.strerror or error}") from None
        _HELD[holder] = None
        stack.callback(_HELD.pop, holder)
    return holder
