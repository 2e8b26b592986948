"""Follow the statements of a MATPOWER case file without running any.

Each statement either sets a field to plain data or arithmetic, or cannot change the case, or is
refused with its line.
"""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from gridfall.arrays import Floats
from gridfall.errors import InputError
from gridfall.grid.rows import row_of
from gridfall.io.cases.matpower import source
from gridfall.io.cases.matpower.arithmetic import NotArithmeticError, evaluate, whole_columns
from gridfall.io.cases.matpower.source import PLAIN_MATRIX, QUOTES, STRING
from gridfall.io.cases.matpower.structs import OWN_TABLES
from gridfall.io.cases.matrices import COLUMNS, PIECEWISE
from gridfall.wording import joined

_ASSIGNMENT = re.compile(r"(?s)(.*?[^=~<>!\s])\s*=(?!=)\s*(.*)")
_FIELD = re.compile(r"mpc\.(?:\('(?=\w+'\)))?(\w+)")  # mpc.bus, or mpc.('bus')
_OPENS_BLOCK = re.compile(r"(?:if|for|parfor|while|switch|try)\b")
_CLOSES_BLOCK = re.compile(r"end(?:if|for|while|switch|_try_catch|function)?")
_CONDITION = re.compile(r"(?:if|elseif|while|switch|case)\b")
_LOOP = re.compile(r"(?s)(?:par)?for\b[\s(]*(\w+)\s*=(.*)")
_BEFORE_A_STATEMENT = re.compile(r"catch\s+\w+$|(?:else|otherwise|try|catch)\b\s*")
# An assignment, or Octave's ++ and --, anywhere in a statement.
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
_HARMLESS = _CALL, _SHOWS_A_VALUE, _PLAIN_COMMAND
_COMPUTES = (
    "changes the data in code, which Gridfall never runs; "
    "write the case out as plain matrices with MATPOWER's savecase"
)

# The widths that MATPOWER writes. Rows may mix these; any other mix means that a number is missing.
_USUAL_WIDTHS = {"bus": {13, 17}, "gen": {10, 21, 25}, "branch": {11, 13, 17, 21}}
_NUMERIC_FIELDS = {*COLUMNS, "gencost", "baseMVA"}
_LISTS = {"bus_name", "genfuel", "branch_name", "branch_circuit"}  # of strings, in a row or column
# MATPOWER's named constants for the columns of bus, gen and branch, which count from 1.
_COLUMN_NAMES = (
    "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
)
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf} | {
    name: number for names in _COLUMN_NAMES for number, name in enumerate(names.split(), 1)
}


class Script:
    """The fields that a case file gives its struct. `is_saved` says that Gridfall wrote it."""

    def __init__(self, code: str, is_saved: bool) -> None:
        self.fields: dict[str, Any] = {}
        self._is_saved = is_saved
        self._open_blocks: list[int] = []  # where each if, for or try starts: it may not run
        self._may_have_returned = False
        self._code = code
        self._names: set[str] = set()  # of the variables, whether their values are known or not
        self._values = {name: np.array(value, float) for name, value in _CONSTANTS.items()}
        for start, statement in source.statements(code):
            returns = statement == "return" and not self._open_blocks
            if returns or (re.match(r"function\b", statement) and self.fields):
                break  # What follows is never reached, or is another function.
            try:
                self._read(statement, start)
            except NotArithmeticError:
                place = self._open_blocks[0] if self._open_blocks else start
                raise InputError(f"line {source.line_at(self._code, place)} {_COMPUTES}") from None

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
        if not assignment or not (named := _FIELD.match(statement)):
            return self._read_other(QUOTES.sub("''", statement), is_certain)
        field = named[1]
        target, value = assignment.groups()
        if not is_certain and field in _NUMERIC_FIELDS:
            raise NotArithmeticError
        if not is_certain:
            self.fields[field] = None
            return
        try:
            self._set_field(field, target, value, start + assignment.start(2))
        except (NotArithmeticError, InputError):
            if self._is_saved or field not in OWN_TABLES:
                raise
            self.fields[field] = None  # Another author may mean something else by its name.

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
        else:
            is_harmless = code in self._names or any(form.fullmatch(code) for form in _HARMLESS)
            if _SETS.search(code) or not is_harmless:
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

    def _set_field(self, field: str, target: str, value: str, place: int) -> None:
        if field not in _NUMERIC_FIELDS:
            self._set_strings(field, target, value)
        elif target != f"mpc.{field}":  # Only whole columns of a matrix may be set.
            matrix, columns = whole_columns(target, self._values)
            result = evaluate(value, self._values)
            if result.ndim and result.shape != (len(matrix), len(columns)):
                raise NotArithmeticError
            matrix[:, columns] = result
        elif field in self.fields:  # It is set twice.
            raise NotArithmeticError
        elif field == "baseMVA":
            number = self._number(value.strip("[]'\"; \t\n"))
            self.fields[field] = self._values[target] = np.array(number)
        elif matrix_text := PLAIN_MATRIX.match(value):
            if matrix_text.end() < len(value):
                line = source.line_at(self._code, place + matrix_text.end())
                raise InputError(f"line {line} {_COMPUTES}")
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
            rows = source.cell_array(value)
            is_one_row = field in _LISTS and len(rows) == 1
            self.fields[field] = [[text] for text in rows[0]] if is_one_row else rows
        elif cell and 0 < int(cell[1]) <= len(rows) and re.fullmatch(STRING, value):
            rows[int(cell[1]) - 1][0] = source.cell_array(value)[0][0]
        else:
            self.fields[field] = None

    def _matrix(self, field: str, text: str, place: int) -> Floats:
        """The numbers between a pair of brackets that stand at this place in the code."""
        found = list(re.finditer(r"[^;\s,][^;\n]*", text[1:-1]))
        rows = [row[0].replace(",", " ").split() for row in found]
        widths = [len(row) for row in rows]

        def fault(row: int, what: str) -> InputError:
            line = source.line_at(self._code, place + 1 + found[row].start())
            return InputError(f"line {line} (mpc.{field}, row {row_of(row)}): {what}")

        if field in OWN_TABLES and set(widths) - {len(COLUMNS[field])}:
            count, names = {3: "three", 4: "four"}[len(COLUMNS[field])], joined(COLUMNS[field])
            raise InputError(f"each row of mpc.{field} needs {count} numbers: {names}")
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
            needed = 4 + matrix[:, 3] * np.where(matrix[:, 0] == PIECEWISE, 2, 1)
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
