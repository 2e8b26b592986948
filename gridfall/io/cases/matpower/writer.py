"""Write a grid as a MATPOWER case file that reads back to the last digit."""

import os
import re
from pathlib import Path

from gridfall.grid.data import Grid
from gridfall.io.cases.matpower.reader import FORMAT_VERSION
from gridfall.io.cases.matrices import COLUMNS, to_matrices
from gridfall.io.files import write_text


def save_case(grid: Grid, path: str | os.PathLike[str]) -> None:
    """Save loads, status, outputs, voltages and the ratings in use as a MATPOWER file."""
    write_text(Path(path), case_text(grid, Path(path).stem))


def case_text(grid: Grid, name: str) -> str:
    case = to_matrices(grid)
    function = re.sub(r"^(?=[^A-Za-z])", "case_", re.sub(r"\W", "_", name, flags=re.A))
    lines = [
        f"function mpc = {function}",
        f"% Gridfall case format {FORMAT_VERSION}",
        *(f"% {_one_line(note)}" for note in (f"From {grid.name}.", *grid.changes)),
        "mpc.version = '2';",
        f"mpc.baseMVA = {_number(case.base_mva)};",
    ]
    for table in ("bus", "gen", "branch", "gencost", "dcline", "embedded", "regulation"):
        rows = getattr(case, table).tolist()
        if rows or table in ("gen", "branch"):
            lines += ["", "%\t" + "\t".join(COLUMNS.get(table, ["model startup shutdown n"]))]
            lines += [f"mpc.{table} = ["]
            lines += ["\t" + "\t".join(map(_number, row)) + ";" for row in rows] + ["];"]
    for table in ("bus_name", "genfuel", "gen_name", "branch_circuit", "branch_name"):
        lines += _cell_array(table, [[text] for text in getattr(case, table)])
    for table in ("area_name", "zone_name"):
        lines += _cell_array(table, [[str(n), text] for n, text in getattr(case, table).items()])
    return "\n".join(lines) + "\n"


def _cell_array(field: str, rows: list[list[str]]) -> list[str]:
    if not rows:
        return []
    body = ["\t" + "\t".join(map(_quoted, row)) + ";" for row in rows]
    return ["", f"mpc.{field} = {{", *body, "};"]


def _quoted(text: str) -> str:
    return "'" + _one_line(text).replace("'", "''") + "'"


def _number(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0").replace("inf", "Inf")


def _one_line(text: str) -> str:
    return " ".join(text.splitlines())
