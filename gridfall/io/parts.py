"""The finished parts of a sweep or plan, each a JSON file, so that it can resume."""

import json
from pathlib import Path
from typing import Any

from gridfall.errors import InputError
from gridfall.io.files import read_text, write_text
from gridfall.io.folders import FORMAT_VERSION, fingerprint
from gridfall.io.json import dumps


class Parts:
    """Each part goes by a key that says what it is. With no folder, nothing is kept."""

    def __init__(self, folder: Path | None, stage: str) -> None:
        self._folder, self._stage = folder, stage

    def load(self, key: Any) -> Any:
        if (path := self._path(key)) is None or not path.exists():
            return None
        try:
            return json.loads(read_text(path))["part"]
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path} is damaged: delete it to redo that part") from None

    def save(self, key: Any, part: Any) -> Any:
        """Returns the part as it will load, so that a resumed run equals a whole one."""
        text = dumps({"format_version": FORMAT_VERSION, "key": key, "part": part})
        if path := self._path(key):
            write_text(path, text)
        return json.loads(text)["part"]

    def _path(self, key: Any) -> Path | None:
        name = f"{self._stage}-{fingerprint({'key': key})[:16]}.json"
        return self._folder and self._folder / "checkpoint" / name
