"""The tables of a pandapower network, whether they are DataFrames or were saved as JSON.

pandapower's own reader of JSON is not used, since it imports whatever modules a file names.
"""

import json
import math
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from gridfall.errors import InputError

Row = Any  # a dict of its cells that are not blank, its "index" and the name of its "table"

# Results, drawings, and tables that matter only through a column of another.
_PASSIVE_TABLE = re.compile(
    r"_?(empty_)?res_.*|_.*|.*geodata|.*characteristic.*|q_capability_curve_table|measurement|group"
    r"|substation|loadcases|output_writer"
)
# Options of pandapower's power flow that change its result, and the values that Gridfall follows.
_USUAL_OPTIONS = {
    "trafo_model": "t",
    "calculate_voltage_angles": True,
    "distributed_slack": False,
    "consider_line_temperature": False,
    "tdpf": False,
    "enforce_p_lims": False,
}


class Net:
    """A network's rows, and what one table says of another's elements."""

    def __init__(self, net: Mapping[str, Any]) -> None:
        self._net = _decoded(net)
        self.base_mva = self._positive("sn_mva", 1)
        self.frequency_hz = self._positive("f_hz", 50)
        self.version = str(_decoded(self._net.get("version")))
        self.options = _decoded(self._net.get("user_pf_options")) or {}
        self.solved = {row["index"]: row for row in self.rows("res_bus")}  # by bus
        self._steps = {
            (table, row.get("id_characteristic"), row.get("step")): row
            for table in ("trafo_characteristic_table", "shunt_characteristic_table")
            for row in self.rows(table)
        }
        self._opened = {
            (row["et"], row["element"], row["bus"] if row["et"] == "t3" else None)
            for row in self.rows("switch")
            if not row["closed"]
        }

    def rows(self, table: str) -> list[Row]:
        """The rows of a table; none if the network lacks it."""
        frame = _decoded(self._net.get(table))
        if frame is None:
            return []
        data = frame.to_dict("split") if isinstance(frame, pd.DataFrame) else frame
        return [
            {k: v for k, v in zip(data["columns"], cells, strict=True) if np.ndim(v) or pd.notna(v)}
            | {"index": int(index), "table": table}
            for index, cells in zip(data["index"], data["data"], strict=True)
        ]

    def step(self, table: str, row: Row, position: str) -> Row:
        """The row of a characteristic table for the step in an element's column `position`."""
        key = table, row["id_characteristic_table"], row[position]
        if key not in self._steps:
            raise ValueError(f"net.{table} has no step {key[2]:g} of characteristic {key[1]:g}")
        return self._steps[key]

    def is_closed(self, row: Row, element_type: str, bus: int | None = None) -> bool:
        """Whether a branch, or a three-winding transformer's leg at a bus, carries current."""
        return bool(row["in_service"]) and (element_type, row["index"], bus) not in self._opened

    def unmodelled(self, tables_read: Collection[str]) -> Iterator[str]:
        """Warnings for the other tables that have rows in service, and for unusual options."""
        for table, value in self._net.items():
            is_saved_table = isinstance(value, Mapping) and value.get("_class") == "DataFrame"
            is_table = is_saved_table or isinstance(value, pd.DataFrame)
            if not is_table or table in tables_read or _PASSIVE_TABLE.fullmatch(table):
                continue
            if count := _count_in_service(_decoded(value)):
                yield f"{count} of {table} are not modelled"
        for option, usual in _USUAL_OPTIONS.items():
            if self.options.get(option, usual) not in (usual, "auto"):
                yield f"the power flow option {option} is taken as {usual}"

    def _positive(self, key: str, usual: float) -> float:
        value = _decoded(self._net.get(key, usual))
        with suppress(TypeError, ValueError):
            if 0 < float(value) < math.inf:
                return float(value)
        raise InputError(f"net.{key} must be a number above 0, not {value!r}")


def name_of(row: Row) -> str:
    """An element's name, which may be blank."""
    return str(row.get("name", ""))


def _decoded(value: Any) -> Any:
    """A saved network wraps each object, often as JSON text of its own."""
    if isinstance(value, Mapping) and "_object" in value:
        inner = value["_object"]
        return json.loads(inner) if isinstance(inner, str) else inner
    return value


def _count_in_service(frame: Any) -> int:
    if not isinstance(frame, pd.DataFrame):
        if "data" not in frame:  # A table with two levels of index is stored by column.
            return max(map(len, frame.values()), default=0)
        frame = pd.DataFrame(frame["data"], columns=frame["columns"])
    return int(frame["in_service"].ne(False).sum()) if "in_service" in frame else len(frame)
