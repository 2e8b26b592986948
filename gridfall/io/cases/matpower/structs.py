"""A MATPOWER case as data: a PYPOWER dict, or the struct that a .m or .mat file holds."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridfall.arrays import Floats
from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.grid.rows import rows_where
from gridfall.io.cases.matrices import COLUMNS, Matrices, to_grid
from gridfall.wording import some

OWN_TABLES = ("embedded", "regulation", "end_shunt")  # Gridfall's, which MATPOWER does not know

# The fewest and the most columns that are read. Those past the most hold a solver's results.
_WIDTHS = {"bus": (13, 13), "gen": (10, 21), "branch": (11, 13), "gencost": (4, None)}
_WIDTHS |= {"dcline": (17, 17), "embedded": (3, 3), "regulation": (3, 3), "end_shunt": (4, 4)}
# Each list of labels, and the table whose rows it names.
_LABELS = {"bus_name": "bus", "gen_name": "gen", "genfuel": "gen"}
_LABELS |= {"branch_name": "branch", "branch_circuit": "branch"}
_KNOWN_FIELDS = {*Matrices._fields[1:], "version", "baseMVA", "areas", "gentype"}
_OF_A_SOLVER = {"order", "et", "success", "iterations", "f", "x", "mu", "om", "raw", "internal"}
_MBASE = 6  # column of mpc.gen
_STATUS, _PF, _PT, _LOSS0, _LOSS1 = 2, 3, 4, 15, 16  # columns of mpc.dcline
_ROUNDING_MW = 0.01  # A PT that is off by less earns no warning.


def from_struct(case: Mapping[str, Any], name: str, recompute_dc_lines: bool = True) -> Grid:
    """The grid of a case's fields. As in MATPOWER, a DC line delivers PF less its losses."""
    for field in ("baseMVA", "bus", "gen", "branch"):
        if field not in case:
            raise InputError(f"this is not a MATPOWER case of version 2: it has no {field}")
    foreign = [field for field in OWN_TABLES if not _has_our_columns(case, field)]
    case = {field: value for field, value in case.items() if field not in foreign}
    tables: dict[str, Any] = {field: _matrix(case, field) for field in _WIDTHS}
    try:
        base_mva = float(np.asarray(case["baseMVA"], float).item())
    except (TypeError, ValueError):
        raise InputError("baseMVA is not a number") from None
    tables["branch"] = np.pad(tables["branch"], ((0, 0), (0, 13 - tables["branch"].shape[1])))
    gen = tables["gen"] = np.pad(tables["gen"], ((0, 0), (0, 21 - tables["gen"].shape[1])))
    gen[np.isnan(gen[:, _MBASE]), _MBASE] = base_mva  # MATPOWER's default; pandapower leaves NaN.

    warnings = _recompute_deliveries(tables["dcline"]) if recompute_dc_lines else []
    given = sorted(str(field) for field in case.keys() - _OF_A_SOLVER if not _is_empty(case[field]))
    warnings += [f"mpc.{field} is not modelled" for field in given if field not in _KNOWN_FIELDS]
    if len(tables["gencost"]) == 2 * len(gen) > 0:
        tables["gencost"] = tables["gencost"][: len(gen)]
        warnings.append("the costs of reactive power are not modelled")
    for field in foreign:
        columns = ", ".join(COLUMNS[field])
        warnings.append(f"mpc.{field} is not modelled, as it is no table of the columns {columns}")
    labels = _labels(case)
    for field, table in _LABELS.items():
        if len(labels[field]) != len(tables[table]):
            labels[field] = ()
            if field in given:
                need = f"a cell with a string for each {'generator' if table == 'gen' else table}"
                warnings.append(f"mpc.{field} is not used: it needs {need}")
    return to_grid(Matrices(base_mva, **tables, **labels), name, tuple(warnings))


def _has_our_columns(case: Mapping[str, Any], field: str) -> bool:
    """An empty field passes too. Any other is its author's own, under one of Gridfall's names."""
    try:
        return not _matrix(case, field).size or np.shape(case[field])[-1] == len(COLUMNS[field])
    except InputError:
        return False


def _is_empty(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.size == 0
    return isinstance(value, list) and not value


def _recompute_deliveries(dcline: Floats) -> list[str]:
    """Put PF - (LOSS0 + LOSS1 PF) in place of PT. Returns a warning if the file had another."""
    delivered = dcline[:, _PF] - (dcline[:, _LOSS0] + dcline[:, _LOSS1] * dcline[:, _PF])
    in_service = dcline[:, _STATUS] > 0
    differs = in_service & ~np.isclose(dcline[:, _PT], delivered, rtol=1e-12, atol=0)
    rows = rows_where(in_service & (np.abs(dcline[:, _PT] - delivered) > _ROUNDING_MW))
    dcline[differs, _PT] = delivered[differs]
    problem = "PT is not PF less the losses, so it is recomputed, as MATPOWER does"
    return [f"DC line {some(rows, 5)}: {problem}"] if len(rows) else []


def _matrix(case: Mapping[str, Any], field: str) -> Floats:
    fewest, most = _WIDTHS[field]
    try:
        given = np.asarray(case.get(field, ()))
        matrix = np.atleast_2d(np.real_if_close(given).astype(float, casting="same_kind"))
    except (TypeError, ValueError):
        problem = "is not a matrix of numbers with rows of one length"
        raise InputError(f"mpc.{field} {problem}") from None
    if not matrix.size:
        return np.zeros((0, fewest))
    if matrix.ndim > 2 or matrix.shape[1] < fewest:
        raise InputError(f"mpc.{field} needs {fewest} columns, and has {matrix.shape[1]}")
    return matrix[:, :most]


def _labels(case: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of Matrices that hold text. RTS-GMLC has its fuels in gen_name's third column."""
    labels: dict[str, Any] = {field: _strings(case, field, 0) for field in _LABELS}
    labels["genfuel"] = labels["genfuel"] or _strings(case, "gen_name", 2)
    for field in ("area_name", "zone_name"):
        rows = zip(_strings(case, field, 0), _strings(case, field, 1), strict=False)
        labels[field] = {int(n): name for n, name in rows if n.removeprefix("-").isdecimal()}
    return labels


def _strings(case: Mapping[str, Any], field: str, column: int) -> tuple[str, ...]:
    """A column of a cell array; empty if there is no such column."""
    cells = np.atleast_1d(np.array(case.get(field, ()), object))
    cells = cells[:, None] if cells.ndim == 1 else cells
    if cells.ndim > 2 or cells.shape[1] <= column:
        return ()
    return tuple(cell.strip() if isinstance(cell, str) else "" for cell in cells[:, column])
