"""Read text however it was saved, and write files whole or not at all."""

import codecs
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gridfall.errors import InputError, warn

MAX_FILE_BYTES = 500_000_000  # Reading holds several times as much in memory.


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn the system's failure to read a file or folder into an error for the user."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def read_bytes(path: Path) -> bytes:
    """A file's content, within the size limit. A pipe shows its size only when it is read."""
    with reading(path), path.open("rb") as file:
        too_large = os.fstat(file.fileno()).st_size > MAX_FILE_BYTES
        data = b"" if too_large else file.read(MAX_FILE_BYTES + 1)
    if too_large or len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_FILE_BYTES // 10**6} MB")
    return data


def read_text(path: Path) -> str:
    """A file's text, as `decode` gives it."""
    return decode(read_bytes(path), path)


def read_start(path: Path) -> str:
    """Return the first megabyte as text, whatever the file holds, to tell its format by."""
    with reading(path), path.open("rb") as file:
        data = file.read(2**20)
    text = data.decode(_encoding(data), errors="replace")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")


def decode(data: bytes, path: Path) -> str:
    """Unicode or Windows-1252 text, with plain line ends and plain spaces."""
    try:
        text = data.decode(_encoding(data))
    except UnicodeError:
        text = data.decode("cp1252", errors="replace")
        warn(f"{path} is not Unicode, so is read as Windows-1252")
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    # Byte-order marks, DOS's end of file and typeset minus signs; then line ends and fixed spaces.
    text = text.replace("\ufeff", "").rstrip("\x1a").replace("\u2212", "-")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\u00a0", " ").replace("\u202f", " ")


def _encoding(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    head = data[:1000]
    if head.count(0) > len(head) / 4:  # UTF-16 with no mark: every other byte is zero.
        return "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    return "utf-8"


def check_writable(path: Path) -> None:
    """Fail before long work, not after it, if its result could not be written."""
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"cannot write {path}: {folder} is not a writable folder")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary file to write, which takes the place of `path` only once it is complete."""
    check_writable(path)
    temporary = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        if os.path.lexists(temporary):
            temporary.unlink()


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 with plain line ends, whole or not at all."""
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")
