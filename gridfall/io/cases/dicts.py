"""Cases that are dicts, in memory or as JSON: pandapower's networks and PYPOWER's cases."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.io.cases.matpower.structs import from_struct
from gridfall.io.files import read_text
from gridfall.io.json import loads


def read_json(path: Path) -> Grid:
    """Read a pandapower network or a PYPOWER dict that was saved as JSON."""
    data = loads(read_text(path))
    if not isinstance(data, dict):
        raise InputError("this is neither a pandapower network nor a PYPOWER dict")
    return from_dict(data, path.stem)


def from_dict(case: Mapping[str, Any], name: str) -> Grid:
    """The grid of a pandapower network, whose tables are DataFrames, or of a PYPOWER dict."""
    if hasattr(case.get("bus"), "columns") or case.get("_class") == "pandapowerNet":
        from gridfall.io.cases.pandapower.reader import from_net  # pandas imports slowly.

        return from_net(case, name)
    return from_struct(case, name)
