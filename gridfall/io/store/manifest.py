"""The file that says which study a folder belongs to."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from gridfall.errors import InputError
from gridfall.io.files import read_text, write_text
from gridfall.io.json import dumps
from gridfall.io.store.identity.digests import fingerprint
from gridfall.io.store.identity.request import request_in

MANIFEST = "gridfall.json"
FOLDER_VERSION = 2


class Manifest(NamedTuple):
    """What a folder says of the study that it holds."""

    study: dict[str, Any]  # its identity
    revision: int  # of the last correction that its results have had
    request: str | None  # the digest of the command that asked for it; None from Python
    format_version: int = FOLDER_VERSION


def read_manifest(folder: Path) -> Manifest:
    """Read a folder's manifest, of this format or an earlier one."""
    path = folder / MANIFEST
    try:
        stored = json.loads(read_text(path))
        version = int(stored["format_version"])
        if version == 1:
            return Manifest(dict(stored["study"]), 0, request_in(folder), version)
        if version == FOLDER_VERSION:
            return Manifest(dict(stored["study"]), int(stored["revision"]), stored["request"])
    except (ValueError, KeyError, TypeError):
        version = 0
    if version > FOLDER_VERSION:
        raise written_by_newer(folder)
    raise InputError(f"{path} is damaged: choose another folder")


def write_manifest(folder: Path, manifest: Manifest) -> None:
    """Write a folder's manifest, whole or not at all."""
    head = {"format_version": FOLDER_VERSION, "fingerprint": fingerprint(manifest.study)}
    write_text(folder / MANIFEST, dumps(head | manifest._asdict()))


def written_by_newer(folder: Path) -> InputError:
    """Return the error for a folder of a later format or revision."""
    return InputError(f"{folder} was written by a newer Gridfall: upgrade to use it")
