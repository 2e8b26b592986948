"""Turn a RAWX file into records. Each of its tables names its own fields."""

import json
from typing import Any

from gridfall.errors import InputError
from gridfall.io.psse import layouts
from gridfall.io.psse.records import Line, Record, Records

_SOLVER_SETTINGS = {"general", "gauss", "newton", "adjust", "tysl", "solver", "rating"}
_PARTS = {"ntermdcconv", "ntermdcbus", "ntermdclink", "subnode", "subswd", "subterm"}
_SECTIONS = {*layouts.sections(35), *_PARTS}
_OTHER_SPELLINGS = {"iatransfer": "iatrans", "n": "nbrdg", "dgenf": "dgenm"}


def parse_rawx(content: str) -> Records:
    """Return the records of a RAWX file."""
    try:
        # Numbers stay as they are written, as in a RAW file.
        data = json.loads(content, parse_float=str, parse_int=str, strict=False)
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not valid JSON: {error}") from None
    network = data.get("network") if isinstance(data, dict) else None
    if not isinstance(network, dict):
        raise InputError('this is no RAWX file: it has no "network"')
    tables = {_spelled(name): _table(name, table) for name, table in network.items()}
    headers = tables.pop("caseid", [])
    if not headers:
        raise InputError('the network has no "caseid", which gives its MVA base')
    records = Records(headers[0])
    for name, rows in tables.items():
        if name in _SECTIONS:
            records[name].extend(rows)
        elif rows and name not in _SOLVER_SETTINGS:
            records.warnings.append(f"the table {name}, of {len(rows):,} rows, is not read")
    return records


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
