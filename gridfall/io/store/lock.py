"""One run at a time in a folder.

The lock is the operating system's, so it ends with its process, however that ends. Worker
processes do not inherit it. The empty file that carries it may stay, and means nothing.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gridfall.errors import InputError

LOCK_FILE = ".gridfall.lock"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make a folder if need be, and keep every other process and thread out of it.

    Raises
    ------
    InputError
        If another run holds the folder, or it cannot be written.
    """
    import filelock  # Slow to import, and most runs have no folder.

    lock = filelock.FileLock(folder / LOCK_FILE, timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise in_use(folder) from None
    except OSError as error:
        raise InputError(f"cannot write {folder}: {error.strerror or error}") from None
    try:
        yield
    finally:
        lock.release()


def in_use(folder: Path) -> InputError:
    """Return the error that a second run in a folder gets."""
    return InputError(
        f"{folder} is in use by another run: wait for it to end, or choose another folder"
    )
