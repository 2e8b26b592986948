"""Write a grid as a MATPOWER case file that reads back to the last digit."""

import os
import re
from pathlib import Path

from gridfall.grid.data import Grid
from gridfall.io.cases.matpower.reader import FORMAT_VERSION
from gridfall.io.cases.matpower.structs import OWN_TABLES
from gridfall.io.cases.matrices import COLUMNS, to_matrices
from gridfall.io.files import write_text


def save_case(grid: Grid, path: str | os.PathLike[str]) -> None:
    """Save a grid as a MATPOWER case file, which reads back to the last digit.

    The file has the loads, status, outputs and voltages, and the emergency ratings in use as rateB.
    Its comments list the changes made since the case was read.

    Parameters
    ----------
    grid : Grid
        The grid to save, such as that of a dispatch.
    path : str or path
        The file to write. It is replaced only once the new one is complete.

    Raises
    ------
    InputError
        If the file cannot be written.

    Examples
    --------
    >>> import gridfall
    >>> gridfall.save_case(gridfall.load_case("case9"), "nine.m")
    >>> gridfall.load_case("nine.m").load_mw
    315.0
    """
    write_text(Path(path), case_text(grid, Path(path).stem))


def case_text(grid: Grid, name: str) -> str:
    """The text of a case file whose function has this name."""
    case = to_matrices(grid)
    function = re.sub(r"^(?=[^A-Za-z])", "case_", re.sub(r"\W", "_", name, flags=re.A))
    lines = [
        f"function mpc = {function}",
        f"% Gridfall case format {FORMAT_VERSION}",
        *(f"% {_one_line(note)}" for note in (f"From {grid.name}.", *grid.changes)),
        "mpc.version = '2';",
        f"mpc.baseMVA = {_number(case.base_mva)};",
    ]
    for table in ("bus", "gen", "branch", "gencost", "dcline", *OWN_TABLES):
        rows = getattr(case, table).tolist()
        if rows or table in ("gen", "branch"):
            heading = "%\t" + "\t".join(COLUMNS.get(table, ["model startup shutdown n"]))
            body = ["\t" + "\t".join(map(_number, row)) + ";" for row in rows]
            lines += ["", heading, f"mpc.{table} = [", *body, "];"]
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
    """The shortest text that reads back the same. Adding 0.0 turns -0.0 into 0.0."""
    return repr(float(value) + 0.0).removesuffix(".0").replace("inf", "Inf")


def _one_line(text: str) -> str:
    return " ".join(text.splitlines())
