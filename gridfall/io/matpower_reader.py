"""MATPOWER case files. Nothing is executed: code that changes the data is known, or refused."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from gridfall.arrays import Floats
from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.io import powerio_adapter
from gridfall.io.files import read_text
from gridfall.io.matrices import COLUMNS, Matrices, labels, to_grid, unmodelled

# Patterns start with mpc, not \b: a plain prefix is found ten times faster in a large case.
_STRING_OR_COMMENT = re.compile(r"('(?:[^'\n]|'')*')|%.*")
_BLOCK_COMMENT = re.compile(r"(?ms)^[ \t]*%\{[ \t]*$.*?(?:^[ \t]*%\}[ \t]*$|\Z)")

_SWITCHED_OFF = re.compile(r"(?ms)^if +(\w+) *$(?:(?!^\s*(?:if|else|for|while)).){0,2000}?^end\b")
_OTHER_CODE = r"(?m)(?:^|;)[ \t]*+(?:mpc\s*+=(?!\s*struct\W*$)|(?:if|for|while|eval|load|run)\b)"
_COMPUTES = (
    "changes the data in code, which Gridfall never runs; "
    "write the case out as plain matrices with MATPOWER's savecase"
)
FORMAT_VERSION = 1


def read_matpower(path: Path) -> Grid:
    text = read_text(path)
    saved_as = re.search(r"(?m)^% Gridfall case format (\d+)", text)
    if saved_as and int(saved_as[1]) > FORMAT_VERSION:
        raise InputError(f"{path} was saved by a newer Gridfall: upgrade to read it")
    code = _without_comments(text)
    return to_grid(_parse(code), path.stem, _warnings(code))


def _without_comments(text: str) -> str:
    """The code alone, on the same lines, with the case's variable called mpc."""
    text = _BLOCK_COMMENT.sub(lambda block: "\n" * block[0].count("\n"), text)
    code = _STRING_OR_COMMENT.sub(lambda found: found[1] or "", text)
    variable = re.search(r"(?m)^[ \t]*(\w+)\.baseMVA\b", code)
    if variable and variable[1] != "mpc":
        code = re.sub(rf"\b{variable[1]}\b(?=\.|\s*=)", "mpc", code)
    return _SWITCHED_OFF.sub(lambda block: _unless_switched_off(block, code), code)


def _unless_switched_off(block: re.Match[str], code: str) -> str:
    """`fixed = 0; ... if fixed ... end`, as in case8387pegase, does nothing."""
    values = re.findall(rf"\b{block[1]} *= *([^;\n]*)", code)
    return "\n" * block[0].count("\n") if values == ["0"] else block[0]


def _parse(code: str) -> Matrices:
    if not re.search(r"mpc(?<!\wmpc)\.bus\b", code):
        raise InputError("this is not a MATPOWER case of version 2: it has no mpc.bus")
    code = _with_angle_limits(code)
    _refuse_computing(code)
    try:
        network, findings = powerio_adapter.parse(code, "matpower")
    except InputError as error:
        raise InputError(_explain(str(error), code)) from None
    for finding in findings:
        if finding.code == "READ.MATPOWER.INDEXED_ASSIGNMENT":
            raise InputError(f"line {finding.line} {_COMPUTES}")
    case = network.to_ppc()
    return Matrices(
        base_mva=case["baseMVA"],
        bus=case["bus"],
        gen=case["gen"],
        branch=case["branch"],
        gencost=case.get("gencost", np.zeros((0, 4))),
        dcline=np.reshape(powerio_adapter.dc_lines(network), (-1, 17)),
        embedded=_own_table(code, "embedded"),
        regulation=_own_table(code, "regulation"),
        **labels(partial(_strings, code)),
    )


def _own_table(code: str, field: str) -> Floats:
    """One of Gridfall's own tables, which powerio passes over."""
    rows = [row.replace(",", " ").split() for row in _rows(code, field)]
    try:
        return np.array(rows, float).reshape(len(rows), 3)
    except ValueError:
        names = "{}, {} and {}".format(*COLUMNS[field])
        raise InputError(f"each row of mpc.{field} needs three numbers: {names}") from None


def _refuse_computing(code: str) -> None:
    """Statements that powerio would pass over, though they change the case."""
    data = "(?:baseMVA|bus|gen|branch|gencost|dcline|embedded|regulation)"
    places = [found.start() for found in re.finditer(_OTHER_CODE, code)]
    first: dict[str, int] = {}
    for found in re.finditer(
        rf"mpc(?<!\wmpc)\.({data})\s*=(?!=)\s*+(\[[^\]]*+\])?[ \t]*+([^;,\n]?)", code
    ):
        if first.setdefault(found[1], found.start()) != found.start() or (found[2] and found[3]):
            places.append(found.end())
    if places:
        raise InputError(f"line {code.count(chr(10), 0, min(places)) + 1} {_COMPUTES}")


def _with_angle_limits(code: str) -> str:
    """MATPOWER lets branches end at the status column, and powerio does not."""

    def padded(table: re.Match[str]) -> str:
        rows = re.findall(r"[^;\s][^;\n]*", table[2])
        if any(len(row.replace(",", " ").split()) != 11 for row in rows):
            return table[0]
        return table[1] + re.sub(r"[^;\s][^;\n]*", r"\g<0> -360 360", table[2])

    return re.sub(r"(mpc(?<!\wmpc)\.branch\s*=\s*\[)([^\]]*)", padded, code, count=1)


def _explain(message: str, code: str) -> str:
    """powerio's message, with the line if it shows."""
    if unread := re.search(r"could not parse `(\w+)` row (\d+) value `(.*)` as", message):
        table, row, value = unread.groups()
        place = code.find(value, max(0, code.find(f"mpc.{table}")))
        line = code.count("\n", 0, place) + 1
        return f"line {line} (mpc.{table}, row {row}): {value!r} is not a number"
    return message.replace("`", "")


def _strings(code: str, field: str, column: int) -> tuple[str, ...]:
    """One column of a cell array of strings, or nothing if some row lacks it."""
    string = r"'((?:[^'\n]|'')*)'"
    block = re.search(rf"mpc(?<!\wmpc)\.{field}\s*=\s*\{{((?:'[^'\n]*'|[^'}}])*+)\}}", code)
    lines = re.findall(r"(?:'[^'\n]*'|[^';\n])++", block[1]) if block else []
    rows = [row for line in lines if (row := re.findall(string, line))]
    if any(len(row) <= column for row in rows):
        return ()
    return tuple(row[column].replace("''", "'").strip() for row in rows)


def _warnings(code: str) -> tuple[str, ...]:
    fields = dict.fromkeys(re.findall(r"mpc(?<!\wmpc)\.(\w+)", code))
    return unmodelled(fields, len(_rows(code, "gencost")), len(_rows(code, "gen")))


def _rows(code: str, field: str) -> list[str]:
    block = re.search(rf"mpc(?<!\wmpc)\.{field}\s*=\s*\[([^\]]*)", code)
    return re.findall(r"[^;\s][^;\n]*", block[1]) if block else []
