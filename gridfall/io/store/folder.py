"""Hold a result folder for one study. Every run, from Python or a command, comes through here."""

import logging
import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from gridfall.io.store.claims import belongs_to, check_not_foreign, claim
from gridfall.io.store.identity.digests import fingerprint
from gridfall.io.store.identity.study import Study
from gridfall.io.store.lock import in_use, locked
from gridfall.io.store.manifest import MANIFEST
from gridfall.io.store.study_files import StudyFile


@dataclass
class _Hold:
    """A folder that this thread has locked."""

    process: int  # A forked child gets a copy of this record, and not the lock.
    study: Study | None = None


@dataclass
class _Command:
    """A command that this thread is running, and the folder that it holds until it ends."""

    request: StudyFile
    folder: Path | None
    until_end: ExitStack


class _Thread(threading.local):
    """What each thread holds. Two threads exclude each other as two processes do."""

    def __init__(self) -> None:
        self.holds: dict[Path, _Hold] = {}
        self.command: _Command | None = None


_THREAD = _Thread()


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
    folder = None if out is None else Path(out)
    with ExitStack() as stack:
        if folder is not None:
            command = _THREAD.command
            if command and command.folder and command.folder.resolve() == folder.resolve():
                _take(folder, study, command.request, command.until_end)
            else:
                _take(folder, study, None, stack)
        for simulator in study.simulators.values():
            stack.callback(simulator.note_end_of_run)
        yield folder


@contextmanager
def running_command(request: StudyFile, out: Path | None) -> Iterator[None]:
    """Run a command, which keeps its folder from the first hold until its last file is written."""
    outer = _THREAD.command
    with ExitStack() as stack:
        if out is not None and (out / MANIFEST).exists():
            _lock(out, stack)  # A second run is refused at once, not after its dispatch.
        _THREAD.command = _Command(request, out, stack)
        try:
            yield
        finally:
            _THREAD.command = outer


def hold_for_command(out: Path, study: Study) -> None:
    """Hold a folder until the running command ends."""
    command = _THREAD.command
    assert command is not None, "no command is running"
    command.folder = out
    _take(out, study, command.request, command.until_end)


def folder_for(study: Study, results: Path, name: str) -> Path:
    """Return the folder under `results` that already holds a study, or a new one for it."""
    request = _THREAD.command.request if _THREAD.command else None
    usual = results / f"{name}-{fingerprint(study.identity)[:8]}"
    if usual.exists() or not results.is_dir():
        return usual
    others = sorted(path for path in results.iterdir() if path.name.startswith(f"{name}-"))
    return next((path for path in others if belongs_to(path, study, request)), usual)


def _take(folder: Path, study: Study, request: StudyFile | None, stack: ExitStack) -> None:
    """Lock and claim a folder until `stack` closes, unless this thread has done so already."""
    check_not_foreign(folder)
    held = _lock(folder, stack)
    if held.study is None:
        claim(folder, study, request)
        held.study = study
        _warn_of_opaque(folder, study)
    elif held.study.identity != study.identity:
        raise in_use(folder)


def _warn_of_opaque(folder: Path, study: Study) -> None:
    for simulator in study.simulators.values():
        if simulator.opaque:
            logging.getLogger(__name__).warning(
                "no later run can resume from %s: the simulator %s refers to %s, whose state "
                "cannot be read. Create that in the simulator's __init__",
                folder,
                simulator.name,
                simulator.opaque,
            )


def _lock(folder: Path, stack: ExitStack) -> _Hold:
    key = folder.resolve()
    if key not in _THREAD.holds or _THREAD.holds[key].process != os.getpid():
        stack.enter_context(locked(folder))
        _THREAD.holds[key] = _Hold(os.getpid())
        stack.callback(_THREAD.holds.pop, key)
    return _THREAD.holds[key]
