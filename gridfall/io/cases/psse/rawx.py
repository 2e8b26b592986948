"""Turn a RAWX file into records. Each of its tables names its own fields."""

import re
from typing import Any

from gridfall.errors import InputError
from gridfall.io.cases.psse import layouts
from gridfall.io.cases.psse.records import Line, Record, Records
from gridfall.io.json import loads

_SOLVER_SETTINGS = {"general", "gauss", "newton", "adjust", "tysl", "solver", "rating"}
# For each table: the columns that are read. They are those of RAW version 35.
_USED = {name: layouts.layout(name, 35) for name in layouts.FIELDS if name != "adjustment"}
_USED |= {"transformer": layouts.transformer(35, 3), "subterm": layouts.terminal("3")}
# The format's other columns, as patterns. RAW layouts end before them.
_FURTHER = {
    "caseid": r"xfrrat|nxfrat|basfrq|title[12]",
    "load": r"loadtype",
    "acline": r"bp|met|len|ratio|angle",
    "transformer": r"(cr|cx|cnxa)[123]",
    "twotermdc": r"delti|met|dcvmin|cccitmx|cccacc",
    "ntermdclink": r"ldc",
    "msline": r"met|dum\d",
    "facts": r"nreg|mname",
    "swshunt": r"[snb][1-8]",
    "gne": r".*",  # The devices themselves are named in a warning.
    "indmach": r"[sdtb]code|s?e[12]|ia[12]|xamult",
    "sub": r"srg",
}
_NAME_OR_OWNER = r"name|owner|[of][1-4]"  # Any table may have these.
_OTHER_SPELLINGS = {"iatransfer": "iatrans", "n": "nbrdg", "dgenf": "dgenm"}


def parse_rawx(content: str) -> Records:
    """Return the records of a RAWX file."""
    # Numbers stay as they are written, as in a RAW file.
    data = loads(content, parse_float=str, parse_int=str, strict=False)
    network = data.get("network") if isinstance(data, dict) else None
    if not isinstance(network, dict):
        raise InputError('this is no RAWX file: it has no "network"')
    tables = {_spelled(name): _table(name, table) for name, table in network.items()}
    headers = tables.pop("caseid", [])
    if not headers:
        raise InputError('the network has no "caseid", which gives its MVA base')
    records = Records(headers[0])
    for name, rows in tables.items():
        if name in _USED:
            records[name] = rows
        elif rows and name not in _SOLVER_SETTINGS:
            records.warnings.append(f"the table {name}, of {len(rows):,} rows, is not read")
    for name, rows in [("caseid", headers), *records.items()]:
        if rows and (unknown := _unknown_columns(name, rows)):
            columns = ", ".join(unknown)
            records.warnings.append(f"the table {name} has columns that are not read: {columns}")
    return records


def _unknown_columns(table: str, rows: list[Record]) -> list[str]:
    """The columns that hold a value, and are not known or have no name."""
    layout = rows[0].layout
    known = _FURTHER.get(table, "name") + "|" + _NAME_OR_OWNER
    unread = [name for name in layout if name not in _USED[table] and not re.fullmatch(known, name)]
    unknown = [name for name in unread if any(row.text(name) for row in rows)]
    width = 1 + max((place for _, place in layout.values()), default=-1)
    if any(any(row.lines[0].fields[width:]) for row in rows):
        unknown.append('those past its "fields"')
    return unknown


def _spelled(name: Any) -> str:
    lower = str(name).strip().lower()
    return _OTHER_SPELLINGS.get(lower, lower)


def _table(name: str, table: Any) -> list[Record]:
    fields = table.get("fields") if isinstance(table, dict) else None
    rows = table.get("data", []) if isinstance(table, dict) else None
    if not isinstance(fields, list) or not isinstance(rows, list):
        raise InputError(f'the table {name} needs the lists "fields" and "data"')
    if not any(isinstance(row, list) for row in rows):  # A single row stands by itself.
        rows = [rows] if rows else []
    layout = {_spelled(field): (0, place) for place, field in enumerate(fields)}
    records = []
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list):
            raise InputError(f"{name}, row {number}: a row must be a list")
        values = ["" if value is None else str(value) for value in row]
        records.append(Record(layout, (Line(number, values, name),)))
    return records
