"""What a command was asked for: its options, and the bytes of its files.

A later release may read the same file, or dispatch the same case, to another grid. The request
then shows that the folder is still this study's, and that its results are out of date.
"""

import hashlib
import uuid
from pathlib import Path
from typing import Any

from gridfall.errors import InputError
from gridfall.io.bundles import members
from gridfall.io.store.identity.digests import fingerprint
from gridfall.io.store.study_files import NAME, StudyFile, read_study

_EXTEND_A_SEARCH = ("samples", "trials", "precision")  # More of these is the same request.
_CLOCK_STEP_S = 2.0  # The coarsest file times, FAT's, have steps of this size.


def request_digest(request: StudyFile) -> str:
    """Return the digest of a command with its options, in which each file is a Path."""
    options = {key: _by_content(value) for key, value in request.options.items()}
    if request.command == "risk":
        options = {key: value for key, value in options.items() if key not in _EXTEND_A_SEARCH}
    return fingerprint([request.command, options, request.scenarios])


def request_in(folder: Path) -> str | None:
    """Return the digest of the request in a folder's study file, if it has an intact one."""
    try:
        request = read_study(folder / NAME)
    except InputError:
        return None
    written_at = (folder / NAME).stat().st_mtime
    copies = [path for path in folder.glob("inputs/*/*") if path.exists()]
    files = [file for path in copies for file in (members(path) if path.is_dir() else [path])]
    if any(path.stat().st_mtime > written_at + _CLOCK_STEP_S for path in files):
        return None  # An input was edited after the run.
    by_name = {path.relative_to(folder).as_posix(): path for path in copies}
    options = {key: _with_paths(value, by_name) for key, value in request.options.items()}
    return request_digest(request._replace(options=options))


def _with_paths(value: Any, copies: dict[str, Path]) -> Any:
    """Return an option's value with each name of a copied input replaced by its path."""
    if isinstance(value, list):
        return [_with_paths(item, copies) for item in value]
    return copies.get(value, value) if isinstance(value, str) else value


def _by_content(value: Any) -> Any:
    """Return an option's value with each path replaced by the digest of its bytes."""
    if isinstance(value, list):
        return [_by_content(item) for item in value]
    if not isinstance(value, Path):
        return value
    if value.is_dir():
        return {member.name: _by_content(member) for member in members(value)}
    if not value.is_file():  # A pipe cannot be read twice, so it matches no other request.
        return uuid.uuid4().hex
    with value.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
