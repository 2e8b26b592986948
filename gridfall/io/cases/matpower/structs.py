"""A MATPOWER case as data: a PYPOWER dict, or the struct in a .mat file."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from gridfall.arrays import Floats
from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.io.cases.matrices import COLUMNS, Matrices, labels, to_grid, unmodelled

# The fewest and the most columns that are read. Those past the most hold a solver's results.
_WIDTHS = {"bus": (13, 13), "gen": (10, 21), "branch": (11, 13), "gencost": (4, None)}
_WIDTHS["dcline"] = 17, 17
OWN_TABLES = ("embedded", "regulation")  # Gridfall's, which MATPOWER does not know
_WIDTHS["embedded"] = _WIDTHS["regulation"] = 3, 3
_OF_A_SOLVER = {"order", "et", "success", "iterations", "f", "x", "mu", "om", "raw", "internal"}
_MBASE = 6  # column of mpc.gen
_PF, _PT, _LOSS0, _LOSS1 = 3, 4, 15, 16  # columns of mpc.dcline
_ROUNDING_MW = 0.01  # A PT that is off by less earns no warning.


def from_struct(case: Mapping[str, Any], name: str, recompute_dc_lines: bool = True) -> Grid:
    """The grid of a case's fields. As in MATPOWER, a DC line delivers PF less its losses."""
    for field in ("baseMVA", "bus", "gen", "branch"):
        if field not in case:
            raise InputError(f"this is not a MATPOWER case of version 2: it has no {field}")
    foreign = [field for field in OWN_TABLES if not _has_three_columns(case, field)]
    case = {field: value for field, value in case.items() if field not in foreign}
    bus, gen, branch, gencost, dcline, embedded, regulation = (
        _matrix(case, field) for field in _WIDTHS
    )
    try:
        base_mva = float(np.asarray(case["baseMVA"], float).item())
    except (TypeError, ValueError):
        raise InputError("baseMVA is not a number") from None
    branch = np.pad(branch, ((0, 0), (0, 13 - branch.shape[1])))
    gen = np.pad(gen, ((0, 0), (0, 21 - gen.shape[1])))
    gen[np.isnan(gen[:, _MBASE]), _MBASE] = base_mva  # MATPOWER's default; pandapower leaves NaN.
    given = [str(field) for field in case.keys() - _OF_A_SOLVER if not _is_empty(case[field])]
    warnings = unmodelled(sorted(given), len(gencost), len(gen))
    for field in foreign:
        columns = ", ".join(COLUMNS[field])
        warnings += (f"mpc.{field} is not modelled, as it is no table of the columns {columns}",)
    if recompute_dc_lines:
        warnings = (*_recompute_deliveries(dcline), *warnings)
    gencost = gencost[: len(gen)] if len(gencost) == 2 * len(gen) else gencost
    matrices = Matrices(
        base_mva,
        bus,
        gen,
        branch,
        gencost,
        dcline,
        embedded=embedded,
        regulation=regulation,
        **labels(partial(_strings, case)),
    )
    return to_grid(matrices, name, (*warnings, *_unused_labels(matrices, given)))


def _has_three_columns(case: Mapping[str, Any], field: str) -> bool:
    """Or is empty. Anything else is its author's own field, under the same name."""
    try:
        return not _matrix(case, field).size or np.shape(case[field])[-1] == 3
    except InputError:
        return False


def _unused_labels(case: Matrices, given: list[str]) -> Iterator[str]:
    for field, rows, element in (
        ("bus_name", case.bus, "bus"),
        ("gen_name", case.gen, "generator"),
        ("genfuel", case.gen, "generator"),
        ("branch_name", case.branch, "branch"),
        ("branch_circuit", case.branch, "branch"),
    ):
        if field in given and len(getattr(case, field)) != len(rows):
            yield f"mpc.{field} is not used: it needs a cell with a string for each {element}"


def _is_empty(value: Any) -> bool:
    return (
        value.size == 0 if isinstance(value, np.ndarray) else isinstance(value, list) and not value
    )


def _recompute_deliveries(dcline: Floats) -> tuple[str, ...]:
    """Put PF - (LOSS0 + LOSS1 PF) in place of PT. Returns a warning if the file had another."""
    delivered = dcline[:, _PF] - (dcline[:, _LOSS0] + dcline[:, _LOSS1] * dcline[:, _PF])
    in_service = dcline[:, 2] > 0
    differs = in_service & ~np.isclose(dcline[:, _PT], delivered, rtol=1e-12, atol=0)
    rows = np.flatnonzero(in_service & (np.abs(dcline[:, _PT] - delivered) > _ROUNDING_MW)) + 1
    dcline[differs, _PT] = delivered[differs]
    if not len(rows):
        return ()
    more = f" and {len(rows) - 5} more" if len(rows) > 5 else ""
    return (
        f"DC line {', '.join(map(str, rows[:5]))}{more}: PT is not PF less the losses, so it is "
        "recomputed, as MATPOWER does",
    )


def _matrix(case: Mapping[str, Any], field: str) -> Floats:
    fewest, most = _WIDTHS[field]
    try:
        given = np.asarray(case.get(field, ()))
        matrix = np.atleast_2d(np.real_if_close(given).astype(float, casting="same_kind"))
    except (TypeError, ValueError):
        raise InputError(
            f"mpc.{field} is not a matrix of numbers with rows of one length"
        ) from None
    if not matrix.size:
        return np.zeros((0, fewest))
    if matrix.ndim > 2 or matrix.shape[1] < fewest:
        raise InputError(f"mpc.{field} needs {fewest} columns, and has {matrix.shape[1]}")
    return matrix[:, :most]


def _strings(case: Mapping[str, Any], field: str, column: int) -> tuple[str, ...]:
    cells = np.atleast_1d(np.array(case.get(field, ()), object))
    cells = cells[:, None] if cells.ndim == 1 else cells
    if cells.ndim > 2 or cells.shape[1] <= column:
        return ()
    return tuple(cell.strip() if isinstance(cell, str) else "" for cell in cells[:, column])
