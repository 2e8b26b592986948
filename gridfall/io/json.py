"""Read JSON with a clear error, and write it strictly: with no NaN and no Infinity."""

import json
import math
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from gridfall.errors import InputError


def loads(text: str, **options: Any) -> Any:
    """Parse a user's JSON. The options are those of `json.loads`."""
    try:
        return json.loads(text, **options)
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not valid JSON: {error}") from None


def dumps(value: Any) -> str:
    """The value as indented JSON."""
    return json.dumps(plain(value), indent=2, allow_nan=False)


def records(table: Any) -> list[dict[str, Any]]:
    """A pandas table as one object per row."""
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    return [plain(row) for row in rows]


def plain(value: Any) -> Any:
    """The value in JSON's own types. A number that is not finite becomes null."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, PurePath):
        return str(value)
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value
