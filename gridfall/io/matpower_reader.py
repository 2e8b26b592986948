"""MATPOWER case files, through powerio: the one module that knows its API. Nothing is executed."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import powerio

from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.io.files import read_text
from gridfall.io.matrices import Matrices, to_grid

_KNOWN_FIELDS = {
    *("version", "baseMVA", "bus", "gen", "branch", "gencost", "dcline", "areas"),
    *("bus_name", "gen_name", "branch_name", "gentype", "genfuel"),
}
_DC_LINE_KEYS = (
    "from to in_service pf pt qf qt vf vt pmin pmax qminf qmaxf qmint qmaxt loss0 loss1"
).split()
_STRING_OR_COMMENT = re.compile(r"('(?:[^'\n]|'')*')|%.*")
_BLOCK_COMMENT = re.compile(r"(?ms)^[ \t]*%\{[ \t]*$.*?(?:^[ \t]*%\}[ \t]*$|\Z)")

FORMAT_VERSION = 1


def read_matpower(path: Path) -> Grid:
    text = read_text(path)
    saved_as = re.search(r"(?m)^% Gridfall case format (\d+)", text)
    if saved_as and int(saved_as[1]) > FORMAT_VERSION:
        raise InputError(f"{path} was saved by a newer Gridfall: upgrade to read it")
    code = _without_comments(text)
    try:
        return to_grid(_parse(code), path.stem, _warnings(code))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _without_comments(text: str) -> str:
    """The code alone, on the same lines, with the case's variable called mpc."""
    text = _BLOCK_COMMENT.sub(lambda block: "\n" * block[0].count("\n"), text)
    code = _STRING_OR_COMMENT.sub(lambda found: found[1] or "", text)
    variable = re.search(r"(?m)^[ \t]*(\w+)\.baseMVA\b", code)
    if variable and variable[1] != "mpc":
        code = re.sub(rf"\b{variable[1]}\b(?=\.|\s*=)", "mpc", code)
    return code


def _parse(code: str) -> Matrices:
    if not re.search(r"\bmpc\.bus\b", code):
        raise InputError("this is not a MATPOWER case of version 2: it has no mpc.bus")
    code = _with_angle_limits(code)
    try:
        module = powerio.parse(io.StringIO(code), format="matpower")
    except powerio.PowerIOError as error:
        raise InputError(_explain(str(error), code)) from None
    for finding in module.diagnostics:
        if finding.code == "READ.MATPOWER.INDEXED_ASSIGNMENT":
            line = code.encode()[: finding.spans[0].byte_start].count(b"\n") + 1
            raise InputError(
                f"line {line} changes the data in code, which Gridfall never runs; "
                "write the case out as plain matrices with MATPOWER's savecase"
            )
    network: Any = module.value
    case = network.to_ppc()
    dc_lines = [[float(line[key]) for key in _DC_LINE_KEYS] for line in network.hvdc]
    return Matrices(
        base_mva=case["baseMVA"],
        bus=case["bus"],
        gen=case["gen"],
        branch=case["branch"],
        gencost=case.get("gencost", np.zeros((0, 4))),
        dcline=np.array(dc_lines).reshape(-1, len(_DC_LINE_KEYS)),
        bus_name=_strings(code, "bus_name", 0),
        genfuel=_strings(code, "genfuel", 0) or _strings(code, "gen_name", 2),
        gen_name=_strings(code, "gen_name", 0),
    )


def _with_angle_limits(code: str) -> str:
    """MATPOWER lets branches end at the status column, and powerio does not."""

    def padded(table: re.Match[str]) -> str:
        rows = re.findall(r"[^;\s][^;\n]*", table[2])
        if any(len(row.replace(",", " ").split()) != 11 for row in rows):
            return table[0]
        return table[1] + re.sub(r"[^;\s][^;\n]*", r"\g<0> -360 360", table[2])

    return re.sub(r"(\bmpc\.branch\s*=\s*\[)([^\]]*)", padded, code, count=1)


def _explain(message: str, code: str) -> str:
    """powerio's message without its code, with rows counted from 1 and the line if it shows."""
    message = re.sub(r"^[A-Z_.]+: (MATPOWER read error: )?", "", message)
    message = re.sub(
        r"\b(row|branch|generator) (\d+)", lambda found: f"{found[1]} {int(found[2]) + 1}", message
    )
    if unread := re.search(r"could not parse `(\w+)` row (\d+) value `(.*)` as", message):
        table, row, value = unread.groups()
        place = code.find(value, max(0, code.find(f"mpc.{table}")))
        line = code.count("\n", 0, place) + 1
        return f"line {line} (mpc.{table}, row {row}): {value!r} is not a number"
    return message.replace("`", "")


def _strings(code: str, field: str, column: int) -> tuple[str, ...]:
    """One column of a cell array of strings, or nothing if some row lacks it."""
    string = r"'((?:[^'\n]|'')*)'"
    block = re.search(rf"\bmpc\.{field}\s*=\s*\{{((?:'[^'\n]*'|[^'}}])*+)\}}", code)
    lines = re.findall(r"(?:'[^'\n]*'|[^';\n])++", block[1]) if block else []
    rows = [row for line in lines if (row := re.findall(string, line))]
    if any(len(row) <= column for row in rows):
        return ()
    return tuple(row[column].replace("''", "'").strip() for row in rows)


def _warnings(code: str) -> tuple[str, ...]:
    fields = dict.fromkeys(re.findall(r"\bmpc\.(\w+)", code))
    warnings = [f"mpc.{name} is not modelled" for name in fields if name not in _KNOWN_FIELDS]
    if _count_rows(code, "gencost") == 2 * _count_rows(code, "gen") > 0:
        warnings.append("the costs of reactive power are not modelled")
    return tuple(warnings)


def _count_rows(code: str, field: str) -> int:
    block = re.search(rf"\bmpc\.{field}\s*=\s*\[([^\]]*)", code)
    return len(re.findall(r"[^;\s][^;\n]*", block[1])) if block else 0
