"""A case as records. Sections and fields have their RAWX names, whatever the file's version."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gridfall.errors import InputError
from gridfall.io.cases.psse.fields import as_number, as_text

Layout = Mapping[str, tuple[int, int]]  # for each field: its line in the record, and its place


class Line(NamedTuple):
    """A line of a RAW file, or a row of a RAWX table."""

    number: int
    fields: list[str]
    table: str = ""  # in a RAWX file
    precedes_blank: bool = False  # A blank line may be a record's last, with all its defaults.

    @property
    def place(self) -> str:
        """Where it is, for a message."""
        return f"{self.table}, row {self.number}" if self.table else f"line {self.number}"


class Record:
    """One element's fields. A field that is blank, omitted or not in the layout has its default."""

    __slots__ = ("layout", "lines", "moved")

    def __init__(self, layout: Layout, lines: Sequence[Line]) -> None:
        self.layout = layout
        self.lines = lines
        self.moved: dict[str, int] | None = None  # the new buses of ends behind open breakers

    def written(self, name: str) -> str:
        """Return a field as the file has it."""
        if name not in self.layout:
            return ""
        line, place = self.layout[name]
        fields = self.lines[line].fields
        return fields[place] if place < len(fields) else ""

    def text(self, name: str, default: str = "") -> str:
        """Return a name or an ID."""
        return as_text(self.written(name)) or default

    def number(self, name: str, default: float = 0.0) -> float:
        """Return a real number."""
        written = self.written(name)
        if not written:
            return default
        value = as_number(written)
        if value is not None:
            return value
        if not as_text(written):
            return default
        raise self.error(name, f"is {as_text(written)!r}, not a number")

    def required(self, name: str) -> float:
        """Return a number for which the format has no default."""
        if not self.text(name):
            raise self.error(name, "is missing, and has no default")
        return self.number(name)

    def integer(self, name: str, default: int = 0) -> int:
        """Return a whole number."""
        value = self.number(name, default)
        if value % 1:
            raise self.error(name, f"is {self.text(name)}, not a whole number")
        return int(value)

    def code(self, name: str, allowed: range, default: int) -> int:
        """Return one of a few whole numbers."""
        value = self.integer(name, default)
        if value not in allowed:
            raise self.error(name, f"is {value}, and must be {allowed[0]} to {allowed[-1]}")
        return value

    @property
    def in_service(self) -> bool:
        """Whether its status is other than 0."""
        return self.integer("stat", 1) != 0

    @property
    def place(self) -> str:
        """Where it starts, for a message."""
        return self.lines[0].place

    def error(self, name: str, fault: str) -> InputError:
        """Return the error for a field, with its place."""
        line, place = self.layout.get(name, (0, None))
        which = name.upper() if place is None else f"{name.upper()} (field {place + 1})"
        return InputError(f"{self.lines[line].place}: {which} {fault}")


class Records(defaultdict[str, list[Record]]):
    """All that a file holds: each section's records, its header, and the parser's warnings."""

    def __init__(self, header: Record) -> None:
        super().__init__(list)
        self.header = header
        self.warnings: list[str] = []
