"""MATPOWER case files. Nothing is executed: each statement is understood, or refused."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gridfall.arrays import Floats
from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.io.cases.matpower.arithmetic import NotArithmeticError, evaluate, whole_columns
from gridfall.io.cases.matpower.structs import OWN_TABLES, from_struct
from gridfall.io.cases.matrices import COLUMNS
from gridfall.io.files import read_start, read_text

FORMAT_VERSION = 1
_SAVED_AS = re.compile(r"(?m)^% Gridfall case format (\d+)")

_STRING = r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\""""
_TRANSPOSE = r"'(?<=[\w)\]}.]')"  # It follows its operand at once, and so is told from a string.
_QUOTES = re.compile(rf"{_TRANSPOSE}|{_STRING}")
_QUOTES_OR_COMMENT = re.compile(rf"{_QUOTES.pattern}|[%#].*|\.\.\..*\n?")
_BLOCK_COMMENT_MARK = re.compile(r"(?m)^[ \t]*+[%#]([{}])[ \t]*$")
_SWITCHED_OFF = re.compile(r"(?ms)^if +(\w+) *$(?:(?!^\s*(?:if|else|for|while)).){0,2000}?^end\b")
_CONTINUED = "\f"  # stands for the end of a line that goes on with "...": white space, yet counted
_BRACKET = re.compile(rf"{_QUOTES.pattern}|[\[\](){{}}]")
_BRACKET_OR_END = re.compile(rf"{_BRACKET.pattern}|[;,\n]")
_PLAIN_MATRIX = re.compile(r"""\[[^\[\]{}'"]*+\]""")

_ASSIGNMENT = re.compile(r"(?s)(.*?[^=~<>!\s])\s*=(?!=)\s*(.*)")
_FIELD = re.compile(r"mpc\.(?:\('(?=\w+'\)))?(\w+)")  # mpc.bus, or mpc.('bus')
_OPENS_BLOCK = re.compile(r"(?:if|for|parfor|while|switch|try)\b")
_CLOSES_BLOCK = re.compile(r"end(?:if|for|while|switch|_try_catch|function)?")
_CONDITION = re.compile(r"(?:if|elseif|while|switch|case)\b")
_LOOP = re.compile(r"(?s)(?:par)?for\b[\s(]*(\w+)\s*=(.*)")
_BEFORE_A_STATEMENT = re.compile(r"catch\s+\w+$|(?:else|otherwise|try|catch)\b\s*")
_SETS = re.compile(r"(?<![=~<>!])=(?!=)|\+\+|\w\s*--|--\s*[A-Za-z]")
# Other functions get copies of their arguments, and so cannot change the case.
_SETS_VARIABLES = re.compile(r"\b(?:eval|evalc|evalin|assignin|feval)\b|^(?:load|run|source)\b")
_CALL = re.compile(r"(?s)[A-Za-z][\w.]*\s*\(\s*[^\s)].*\)|[A-Za-z]\w*\s+[\w'-][^=]*")
_SHOWS_A_VALUE = re.compile(r"mpc(?:\.\w+)*")
_DECORATION = re.compile(r"(?s)\W*|//.*")  # MATLAB would stop at these, but they hold no data.
# Any other name without arguments may be a script, which can change anything.
_PLAIN_COMMAND = re.compile(
    r"(?:define_constants|clc|clf|close|tic|toc|figure|format|warning|grid|hold|drawnow|pause"
    r"|who|whos|break|continue)\s*(?:\(\s*\))?"
)
_COMPUTES = (
    "changes the data in code, which Gridfall never runs; "
    "write the case out as plain matrices with MATPOWER's savecase"
)

# The widths that MATPOWER writes. Rows may mix these; any other mix means that a number is missing.
_USUAL_WIDTHS = {"bus": {13, 17}, "gen": {10, 21, 25}, "branch": {11, 13, 17, 21}}
_TABLES = {*COLUMNS, "gencost"}
_LISTS = {"bus_name", "genfuel", "branch_name", "branch_circuit"}  # of strings, in a row or column
_COLUMN_NAMES = (
    "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
)
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf} | {
    name: number for names in _COLUMN_NAMES for number, name in enumerate(names.split(), 1)
}


def read_matpower(path: Path) -> Grid:
    """Read a MATPOWER case file of version 2."""
    return _parse(read_text(path), path)


def at_saved_point(grid: Grid, text: str) -> Grid:
    """Return a grid at the dispatch in a saved case of it, with all that a case file leaves out."""
    saved = _parse(text, Path("checkpoint"))
    buses, units = saved.buses, saved.generators
    grid = grid.with_buses(
        kind=buses.kind,
        voltage_pu=buses.voltage_pu,
        angle_deg=buses.angle_deg,
        shunt_mvar=buses.shunt_mvar,
    ).with_generators(
        output_mw=units.output_mw,
        output_mvar=units.output_mvar,
        voltage_pu=units.voltage_pu,
        regulated_bus=units.regulated_bus,
        reactive_share=units.reactive_share,
    )
    _format, _source, *changes = re.findall(r"(?m)^% (.*)", text)
    return replace(grid.with_branches(ratio=saved.branches.ratio), changes=tuple(changes))


def _parse(text: str, path: Path) -> Grid:
    saved_as = _SAVED_AS.search(text)
    if saved_as and int(saved_as[1]) > FORMAT_VERSION:
        raise InputError(f"{path} was saved by a newer Gridfall: upgrade to read it")
    code = _without_comments(text)
    # The pattern starts with mpc, not \b: a plain prefix is found ten times faster.
    if not re.search(r"mpc(?<!\wmpc)\.bus\b", code):
        raise InputError("this is not a MATPOWER case of version 2: it has no mpc.bus")
    fields = _Script(code, is_saved=bool(saved_as)).fields
    # A saved case keeps PT, since the format that it came from may have had other losses.
    grid = from_struct(fields, path.stem, recompute_dc_lines=not saved_as)
    if np.shape(fields["gen"])[-1] <= len(COLUMNS["gen"]):  # It is saved as narrow as it came.
        grid = grid.with_generators(further_columns=grid.generators.further_columns[:, :0])
    return grid


def is_saved_case(path: Path) -> bool:
    """Whether Gridfall wrote this file."""
    return _SAVED_AS.search(read_start(path)) is not None


def _without_comments(text: str) -> str:
    """The code alone, on the same lines, with the case's variable called mpc."""
    text = _without_block_comments(text.replace("\f", " "))
    code = _QUOTES_OR_COMMENT.sub(_unless_comment, text)
    variable = re.search(r"(?m)^[ \t]*(\w+)\.baseMVA\b", code)
    if variable and variable[1] != "mpc":
        name = rf"({_QUOTES.pattern})|(?<![\w.]){variable[1]}\b"
        code = re.sub(name, lambda found: found[1] or "mpc", code)
    return _SWITCHED_OFF.sub(lambda block: _unless_switched_off(block, code), code)


def _without_block_comments(text: str) -> str:
    """They nest, and one that is never closed runs to the end."""
    kept, start, depth = [], 0, 0
    for mark in _BLOCK_COMMENT_MARK.finditer(text):
        before = text[start : mark.start()]
        kept.append("\n" * before.count("\n") if depth else before)
        depth = depth + 1 if mark[1] == "{" else max(depth - 1, 0)
        start = mark.end()
    return "".join(kept) + ("" if depth else text[start:])


def _unless_comment(found: re.Match[str]) -> str:
    if found[0].startswith("..."):
        return _CONTINUED
    return "" if found[0].startswith(("%", "#")) else found[0]


def _unless_switched_off(block: re.Match[str], code: str) -> str:
    """`fixed = 0; ... if fixed ... end`, as in case8387pegase, does nothing."""
    values = re.findall(rf"\b{block[1]} *= *([^;\n]*)", code)
    return "\n" * _count_lines(block[0]) if values == ["0"] else block[0]


def _count_lines(text: str) -> int:
    return text.count("\n") + text.count(_CONTINUED)


class _Script:
    """The fields that a case file gives its struct."""

    def __init__(self, code: str, is_saved: bool) -> None:
        self.fields: dict[str, Any] = {}
        self._is_saved = is_saved
        self._open_blocks: list[int] = []  # where each if, for or try starts: it may not run
        self._may_have_returned = False
        self._code = code
        self._names: set[str] = set()  # of the variables, whether their values are known or not
        self._values = {name: np.array(value, float) for name, value in _CONSTANTS.items()}
        for start, statement in self._statements():
            returns = statement == "return" and not self._open_blocks
            if returns or (re.match(r"function\b", statement) and self.fields):
                break  # What follows is never reached, or is another function.
            try:
                self._read(statement, start)
            except NotArithmeticError:
                place = self._open_blocks[0] if self._open_blocks else start
                raise InputError(f"line {self._line(place)} {_COMPUTES}") from None
        self._check_buses_exist()

    def _line(self, place: int) -> int:
        return _count_lines(self._code[:place]) + 1

    def _statements(self) -> Iterator[tuple[int, str]]:
        """Each with its place in the code."""
        code, start, place, depth = self._code + "\n", 0, 0, 0
        while found := (_BRACKET if depth else _BRACKET_OR_END).search(code, place):
            place = found.end()
            if matrix := _PLAIN_MATRIX.match(code, found.start()):
                place = matrix.end()
            elif found[0] in ("[", "(", "{"):
                depth += 1
            elif found[0] in ("]", ")", "}"):
                depth = max(depth - 1, 0)
            elif found[0] in (";", ",", "\n"):
                if statement := code[start : found.start()].strip():
                    yield code.index(statement[0], start), statement
                start = place
        if depth:
            rest = code[start:].lstrip()
            raise InputError(
                f"line {self._line(len(code) - len(rest))}: {rest[:40].split('=')[0].strip()} "
                "opens a bracket that is never closed; the file may be cut short"
            )

    def _read(self, statement: str, start: int) -> None:
        if _OPENS_BLOCK.match(statement):
            self._open_blocks.append(start)
        if keyword := _BEFORE_A_STATEMENT.match(statement):
            statement, start = statement[keyword.end() :], start + keyword.end()
            if statement:
                self._read(statement, start)
            return
        is_certain = not self._open_blocks and not self._may_have_returned
        assignment = _ASSIGNMENT.fullmatch(statement)
        if assignment and (field := _FIELD.match(statement)):
            if field[1] in _TABLES | {"baseMVA"} and not is_certain:
                raise NotArithmeticError
            target, value = assignment.groups()
            if not is_certain:
                self.fields[field[1]] = None
            elif field[1] in OWN_TABLES and not self._is_saved:
                self._set_own_table(field[1], target, value, start + assignment.start(2))
            else:
                self._set_field(field[1], target, value, start + assignment.start(2))
        else:
            self._read_other(_QUOTES.sub("''", statement), is_certain)

    def _read_other(self, code: str, is_certain: bool) -> None:
        """A statement that sets no field, with its strings emptied."""
        if _SETS_VARIABLES.search(code):
            raise NotArithmeticError
        if re.match(r"function\b", code) or _DECORATION.fullmatch(code):
            return
        if _CLOSES_BLOCK.fullmatch(code):
            del self._open_blocks[-1:]
        elif code == "return":
            self._may_have_returned = True
        elif loop := _LOOP.fullmatch(code):
            if loop[1] == "mpc" or _SETS.search(loop[2]):
                raise NotArithmeticError
            self._forget(loop[1])
        elif _CONDITION.match(code):
            if _SETS.search(code):
                raise NotArithmeticError
        elif re.match(r"clear(?:vars)?\b", code):
            if self.fields and not re.fullmatch(r"\w+(?:\s+(?!mpc\b|all\b)\w+)+", code):
                raise NotArithmeticError
        elif assignment := _ASSIGNMENT.fullmatch(code):
            self._assign(assignment[1], assignment[2], is_certain)
        elif _SETS.search(code) or not (
            code in self._names
            or any(form.fullmatch(code) for form in (_CALL, _SHOWS_A_VALUE, _PLAIN_COMMAND))
        ):
            raise NotArithmeticError

    def _assign(self, target: str, value: str, is_certain: bool) -> None:
        """A variable that is no plain number is unknown from here on, and refused only if used."""
        if target == "mpc" and re.fullmatch(r"struct\W*|\[\s*\]", value) and not self.fields:
            return
        if re.search(r"\bmpc\b", target):
            raise NotArithmeticError
        if re.fullmatch(r"idx_(?:bus|gen|brch|cost)(?:\(\))?", value):
            return
        self._names.add(target)
        if target.isidentifier() and is_certain:
            with suppress(NotArithmeticError):
                self._values[target] = evaluate(value, self._values)
                return
        self._forget(target)

    def _forget(self, target: str) -> None:
        for name in re.findall(r"\w+", target.partition("(")[0]):
            self._values.pop(name, None)

    def _set_own_table(self, field: str, target: str, value: str, place: int) -> None:
        """Another author may mean something else by its name."""
        try:
            self._set_field(field, target, value, place)
        except (NotArithmeticError, InputError):
            self.fields[field] = None

    def _set_field(self, field: str, target: str, value: str, place: int) -> None:
        is_whole = target == f"mpc.{field}"
        if field not in _TABLES and field != "baseMVA":
            self._set_strings(field, target, value)
        elif not is_whole:
            matrix, columns = whole_columns(target, self._values)
            result = evaluate(value, self._values)
            if result.ndim and result.shape != (len(matrix), len(columns)):
                raise NotArithmeticError
            matrix[:, columns] = result
        elif field in self.fields:
            raise NotArithmeticError
        elif field == "baseMVA":
            number = self._number(value.strip("[]'\"; \t\n"))
            self.fields[field] = self._values[target] = np.array(number)
        elif matrix_text := _PLAIN_MATRIX.match(value):
            if matrix_text.end() < len(value):
                raise InputError(f"line {self._line(place + matrix_text.end())} {_COMPUTES}")
            self.fields[field] = self._values[target] = self._matrix(field, value, place)
        elif re.fullmatch(r"zeros\(\s*0\s*,\s*\d+\s*\)|\{\s*\}", value):
            self.fields[field] = ()
        else:
            raise NotArithmeticError

    def _set_strings(self, field: str, target: str, value: str) -> None:
        """Any other value becomes None, which is named in a warning if it matters."""
        rows = self.fields.get(field) or []
        cell = re.fullmatch(rf"mpc\.{field}\{{\s*(\d{{1,9}})\s*\}}", target)
        if target == f"mpc.{field}" and value.startswith("{"):
            rows = _cell_array(value)
            is_one_row = field in _LISTS and len(rows) == 1
            self.fields[field] = [[text] for text in rows[0]] if is_one_row else rows
        elif cell and 0 < int(cell[1]) <= len(rows) and re.fullmatch(_STRING, value):
            rows[int(cell[1]) - 1][0] = _cell_array(value)[0][0]
        else:
            self.fields[field] = None

    def _matrix(self, field: str, text: str, place: int) -> Floats:
        """The numbers between a pair of brackets that stand at this place in the code."""
        found = list(re.finditer(r"[^;\s,][^;\n]*", text[1:-1]))
        rows = [row[0].replace(",", " ").split() for row in found]
        widths = [len(row) for row in rows]

        def fault(row: int, what: str) -> InputError:
            line = self._line(place + 1 + found[row].start())
            return InputError(f"line {line} (mpc.{field}, row {row + 1}): {what}")

        if field in OWN_TABLES and set(widths) - {3}:
            names = "{}, {} and {}".format(*COLUMNS[field])
            raise InputError(f"each row of mpc.{field} needs three numbers: {names}")
        matrix = np.zeros((len(rows), max(widths, default=0)))
        for row, cells in enumerate(rows):
            try:
                matrix[row, : len(cells)] = cells
            except ValueError:
                for column, cell in enumerate(cells):
                    try:
                        matrix[row, column] = self._number(cell)
                    except NotArithmeticError:
                        raise fault(row, f"{cell!r} is not a number") from None
        if field == "gencost" and matrix.shape[1] > 3:  # Each cost has the length that it needs.
            needed = 4 + matrix[:, 3] * np.where(matrix[:, 0] == 1, 2, 1)
            if (is_short := np.array(widths) < needed).any():
                raise fault(int(np.argmax(is_short)), "not a valid cost curve")
        elif len(set(widths)) > 1 and not set(widths) <= _USUAL_WIDTHS.get(field, set()):
            usual = int(np.bincount(widths).argmax())
            row = int(np.argmax(np.array(widths) != usual))
            raise fault(row, f"it has {widths[row]} numbers, and other rows have {usual}")
        return matrix

    def _number(self, cell: str) -> float:
        """Of a cell such as 1.5D3 or 135/sqrt(3)."""
        with suppress(ValueError):
            return float(cell)
        value = evaluate(re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", cell), self._values)
        if value.ndim:
            raise NotArithmeticError
        return float(value)

    def _check_buses_exist(self) -> None:
        bus, branch = (np.asarray(self.fields.get(field, ())) for field in ("bus", "branch"))
        if not bus.size or not branch.size:
            return
        if (is_unknown := ~np.isin(branch[:, :2], bus[:, 0])).any():
            row, end = np.argwhere(is_unknown)[0]
            raise InputError(f"branch {row + 1} references unknown bus {branch[row, end]:.15g}")


def _cell_array(text: str) -> list[list[str]]:
    """The rows of its strings, as wide as the narrowest."""
    lines = re.findall(rf"(?:{_STRING}|[^'\";\n])++", text)
    rows = [row for line in lines if (row := re.findall(_STRING, line))]
    width = min(map(len, rows), default=0)
    return [[cell[1:-1].replace(2 * cell[0], cell[0]) for cell in row[:width]] for row in rows]
