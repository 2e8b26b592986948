"""Cases that are several files: a folder, or a zip."""

import io
import os
import re
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from gridfall.errors import InputError
from gridfall.io import files
from gridfall.io.cases.formats import folder_formats

Bundle = dict[str, bytes]  # each file's content, by its name
MAX_FILES = 1000  # A continental CGMES model has about five files for each of 40 operators.
MANIFEST = "gridfall.json"  # marks a folder of results
_DAMAGED = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError)


def members(folder: Path) -> list[Path]:
    """Return the files of a folder that may be part of a case."""
    with files.reading(folder):
        paths = sorted(folder.iterdir())
    suffixes = {".zip", *(each.suffix for each in folder_formats())}  # Each file may be zipped.
    visible = (path for path in paths if not path.name.startswith("."))
    return [path for path in visible if path.suffix.lower() in suffixes and path.is_file()]


def is_case_path(path: str | os.PathLike[str]) -> bool:
    """Tell a case on disk from a case's name, which a folder of results may share."""
    if not os.path.isdir(path):
        return os.path.isfile(path)
    if is_result_folder(path) or not os.access(path, os.R_OK):
        return False
    patterns = [r"(?i).*\.zip", *(each.key_file for each in folder_formats())]
    return any(re.fullmatch(p, member.name) for member in members(Path(path)) for p in patterns)


def is_result_folder(path: str | os.PathLike[str]) -> bool:
    """Tell whether Gridfall wrote the folder, whose tables have the names of PyPSA's."""
    return os.path.isfile(Path(path, MANIFEST))


def read_bundle(path: Path) -> Bundle:
    """Read a folder or a zip, and the zips in it, within the size limit of one file."""
    unpacker = _Unpacker()
    if path.is_dir():
        for member in members(path):
            unpacker.add(member.name, files.read_bytes(member), may_unzip=True)
    else:
        unpacker.unzip(path.name, files.read_bytes(path), may_unzip=True)
    return unpacker.bundle


class _Unpacker:
    """Gathers files within the limits on their number and size. Zips may nest one deep."""

    def __init__(self) -> None:
        self.bundle: Bundle = {}
        self.bytes_left = files.MAX_FILE_BYTES
        self.files_left = MAX_FILES

    def add(self, name: str, data: bytes, may_unzip: bool) -> None:
        self.bytes_left -= len(data)
        self.files_left -= 1
        if self.bytes_left < 0:
            limit = files.MAX_FILE_BYTES // 10**6
            raise InputError(f"its files, unpacked, are over the limit of {limit} MB")
        if self.files_left < 0:
            raise InputError(f"it holds more than the limit of {MAX_FILES:,} files")
        if may_unzip and name.lower().endswith(".zip"):
            self.unzip(name, data, may_unzip=False)
        elif self.bundle.setdefault(name, data) != data:
            raise InputError(f"it holds two different files named {name}: give one case at a time")

    def unzip(self, name: str, data: bytes, may_unzip: bool) -> None:
        try:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                for entry in archive.infolist():
                    inner = PurePosixPath(entry.filename.replace("\\", "/")).name
                    if entry.is_dir() or not inner or inner.startswith("."):
                        continue
                    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                        raise NotImplementedError  # Python unpacks these without a bound.
                    with archive.open(entry) as file:  # The stated size may be untrue.
                        self.add(inner, file.read(self.bytes_left + 1), may_unzip)
        except InputError:
            raise
        except RuntimeError:  # NotImplementedError is one.
            problem = "has a password or an unusual compression: unpack it first"
            raise InputError(f"{name} {problem}") from None
        except _DAMAGED:
            raise InputError(f"{name} is damaged, or is not a zip") from None
