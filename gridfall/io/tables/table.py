"""A user's table: its cells as text, what its columns were taken for, and what was assumed."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridfall.arrays import Flags, Floats, Ints
from gridfall.errors import InputError
from gridfall.io.tables.names import flag_text, key
from gridfall.wording import listing

# What publishers write for no value, in lower case: n/e is ENTSO-E's, and nd RTE's.
BLANKS = ("", "-", "--", "na", "n/a", "#n/a", "#nv", "n/e", "nd", "nan", "null", "none")

_MARK_WITHIN = 10_000  # rows in which to look for the decimal mark
_SAMPLE = 100  # rows from the top, and as many from all over, that show what a column holds
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,' ]*([eE][-+]?\d+)?")
_DOTTED_DATE = re.compile(r"\d+\.\d\d?\.\d+.*")
_WITH_MARK = re.compile(r"[-+]?[\d., ']*([.,])\d*([eE][-+]?\d+)?")
_MAY_BE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")


def is_number(cell: str) -> bool:
    """Return whether a cell is a number in some spelling."""
    return bool(_NUMBER.fullmatch(cell)) and not _DOTTED_DATE.fullmatch(cell)


@dataclass(frozen=True)
class Source:
    """A table's file, and what the user says of it with `--column`."""

    path: Path
    prefix: str | None = None  # of its roles in --column; None where that flag does not reach it
    given: Mapping[str, str] = field(default_factory=dict)  # headers by role, and any `sheet`

    @property
    def chosen(self) -> dict[str, str]:
        """The header that the user gives for each of some roles."""
        return {role: header for role, header in self.given.items() if role != "sheet"}


@dataclass(frozen=True)
class Table:
    """The cells under a header.

    A column has a *place*, counted from 0, and may have a *role*, such as `load`, by which a
    reader knows it. A column with no role is *free*, and is named in a warning as unused.
    """

    source: Source
    title: str  # all that stands above the header
    header_line: int
    headers: list[str]  # as the file spells them
    lines: Ints
    columns: list[Any]  # Arrow arrays, which hold millions of rows in little memory
    separator: str  # empty in a workbook
    places: dict[str, int] = field(default_factory=dict)  # each role's column
    notes: list[str] = field(default_factory=list)  # shared with every table made from this one
    thousands_mark: str = ""  # its publisher's, for where no number shows which it is
    day_first: bool | None = None  # the order of its dates, once the user or a column has told it

    def __contains__(self, role: str) -> bool:
        return role in self.places

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def path(self) -> Path:
        """Its file."""
        return self.source.path

    def cells(self, role: str) -> Any:
        """A column, as an Arrow array of text."""
        return self.columns[self.places[role]]

    def header(self, role: str) -> str:
        """A column's header."""
        return self.headers[self.places[role]]

    def text(self, role: str, row: int) -> str:
        """One cell."""
        return str(self.cells(role)[row].as_py())

    @property
    def free(self) -> dict[int, str]:
        """The header of each column that has no role, by its place."""
        taken = set(self.places.values())
        return {place: header for place, header in enumerate(self.headers) if place not in taken}

    def with_role(self, role: str, place: int) -> "Table":
        """The table with a role given to a column."""
        return replace(self, places=self.places | {role: place})

    def without_roles(self, *roles: str) -> "Table":
        """The table with the columns of these roles free again."""
        return replace(self, places={r: n for r, n in self.places.items() if r not in roles})

    def select(self, chosen: Flags) -> "Table":
        """The table of some rows."""
        if chosen.all():
            return self
        mask = pa.array(chosen)
        columns = [cells.filter(mask) for cells in self.columns]
        return replace(self, lines=self.lines[chosen], columns=columns)

    def with_unit(self, place: int, unit: str) -> "Table":
        """The table with a unit added to a column's header."""
        headers = list(self.headers)
        headers[place] += f" ({unit})"
        return replace(self, headers=headers)

    def error(self, rows: int | Flags, problem: str) -> InputError:
        """An error at the line of a row, or of the first of some rows."""
        return InputError(f"{self.path}, line {self.lines[rows].flat[0]}: {problem}")

    def refuse(self, is_bad: Flags, problem: str | Callable[[int], str]) -> None:
        """Raise for the first bad row, if any is. A function gives the problem of a row."""
        if is_bad.any():
            row = int(np.argmax(is_bad))
            raise self.error(row, problem if isinstance(problem, str) else problem(row))

    def header_error(self, problem: str) -> InputError:
        """An error at the header's line."""
        return InputError(f"{self.path}, line {self.header_line}: {problem}")

    def how_to_choose(self, role: str, header: str) -> str:
        """Return what the user must do to give a column this role."""
        if self.source.prefix is None:
            return f"rename or delete all but {header!r}"
        return "give " + flag_text("--column", self.source.prefix + role, header)

    def note(self, text: str) -> None:
        """Record what was assumed or left out, in lower case and with no full stop."""
        if text not in self.notes:
            self.notes.append(text)

    def warnings(self) -> list[str]:
        """Return the notes and the unused columns, each with the file's name."""
        free = self.free.items()
        unused = [header or f"column {n + 1}" for n, header in free if header or self.sample(n)]
        notes = list(self.notes)
        if len(unused) == 1:
            notes.append(f"the column {unused[0]!r} is not used")
        elif unused:
            notes.append(f"the columns {listing(unused, None)} are not used")
        return [f"in {self.path.name}, {note}" for note in notes]

    def sample(self, place: int) -> list[str]:
        """Return some of a column's texts that are not blank, the first of them first."""
        spread = np.linspace(0, len(self) - 1, min(len(self), _SAMPLE)).astype(np.int64)
        rows = np.union1d(np.arange(min(len(self), _SAMPLE)), spread)
        texts = self.columns[place].take(rows).unique().to_pylist()
        return [text for text in texts if text.lower() not in BLANKS]

    def holds_numbers(self, place: int) -> bool:
        """Return whether most of a column is numbers. A bad cell is then reported at its line."""
        texts = self.sample(place)
        return bool(texts) and 2 * sum(map(is_number, texts)) >= len(texts)

    def distinct(self, role: str) -> tuple[list[str], Ints]:
        """Return a column's texts, once each, and which of them each row has."""
        coded = self.cells(role).dictionary_encode()
        return coded.dictionary.to_pylist(), coded.indices.to_numpy().astype(np.int64)

    def per_row(self, role: str, convert: Callable[[str], Any]) -> np.ndarray:
        """Return a function's value for each row's text. It is called once for each text."""
        texts, which = self.distinct(role)
        return np.asarray(np.array([convert(text) for text in texts])[which])

    def names(self, role: str) -> tuple[list[str], Ints]:
        """As `distinct`, but letter case, spaces and marks do not tell two texts apart."""
        texts, which = self.distinct(role)
        first: dict[str, str] = {}
        for text in texts:
            first.setdefault(key(text), text)
        place = {name: n for n, name in enumerate(first)}
        return list(first.values()), np.array([place[key(text)] for text in texts])[which]

    def is_numeric(self, role: str) -> bool:
        """Whether the first cell is a number. A bad one further down is reported at its line."""
        return all(map(is_number, self.cells(role)[:1].to_pylist()))

    def is_blank(self, role: str) -> Flags:
        """Which cells of a column have no value."""
        return np.asarray(pc.is_in(pc.utf8_lower(self.cells(role)), pa.array(BLANKS)))

    def numbers(self, role: str, blanks: bool = False) -> Floats:
        """Return a column's numbers. With `blanks`, a cell that has no value gives NaN."""
        cells = self.cells(role)
        mark = self._decimal_mark(role)
        grouping = "[ ']|" + re.escape("." if mark == "," else ",")
        if mark == "," or pc.any(pc.match_substring_regex(cells, grouping)).as_py():
            group = rf"(\d)(?:{grouping})(\d{{3}}(?:\D|$))"
            for _ in range(3):  # Neighbouring groups overlap, and there may be several.
                cells = pc.replace_substring_regex(cells, group, r"\1\2")
            cells = pc.replace_substring(cells, mark, ".")
        valid = pc.match_substring_regex(cells, r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$")
        values = pc.if_else(valid, cells, "nan").cast(pa.float64()).to_numpy()
        is_bad = ~np.isfinite(values)
        if blanks:
            is_bad &= ~self.is_blank(role)
        self.refuse(is_bad, lambda row: f"{role} must be a number, not {self.text(role, row)!r}")
        return np.asarray(values)

    def whole_numbers(self, role: str) -> Ints:
        """Return a column's numbers, which must be whole."""
        values = self.numbers(role)
        is_bad = (values % 1 != 0) | (np.abs(values) > 2**53)
        self.refuse(is_bad, lambda row: f"{role} must be a whole number, not {values[row]:g}")
        return values.astype(np.int64)

    def _decimal_mark(self, role: str) -> str:
        """The mark that the column shows, else the table. 1,234 alone could mean either."""
        if not pc.any(pc.match_substring_regex(self.cells(role), "[.,]")).as_py():
            return "."
        if mark := _mark_shown([self.places[role], *self.places.values()], self.columns):
            return mark
        if (row := self._first_grouped(role, ",")) >= 0:
            if mark := _mark_shown(self.free, self.columns):
                return mark
            if self.thousands_mark != ",":
                text = self.text(role, row)
                advice = f"write {text.replace(',', '.')} or {text.replace(',', '')}"
                problem = f"the comma in {text!r} may mark decimals or thousands: {advice}"
                raise self.error(row, problem)
            self.note("commas in numbers are taken to mark thousands")
        elif self.separator == ";" and (row := self._first_grouped(role, ".")) >= 0:
            # Semicolons are the separator where a point marks thousands.
            if mark := _mark_shown(self.free, self.columns):
                return mark
            if self.thousands_mark == ".":
                self.note("points in numbers are taken to mark thousands")
                return ","
            self.note(f"the point in {self.text(role, row)!r} is taken to mark decimals")
        return "."

    def _first_grouped(self, role: str, mark: str) -> int:
        """The first row with this mark before three last digits, or -1."""
        grouped = pc.match_substring_regex(self.cells(role), rf"^[-+]?\d+[{mark}]\d{{3}}$")
        return int(pc.index(grouped, True).as_py())


def _mark_shown(places: Iterable[int], columns: list[Any]) -> str | None:
    """The decimal mark of the first number in these columns that leaves no doubt."""
    for place in places:
        for cell in columns[place][:_MARK_WITHIN].unique().to_pylist():
            marked = _WITH_MARK.fullmatch(cell)
            if marked and is_number(cell) and not _MAY_BE_GROUPED.fullmatch(cell):
                return marked[1]
    return None
