"""The tables of a PyPSA folder, with each time series taken at the first snapshot."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import filterfalse, islice
from math import isnan
from pathlib import Path

from gridfall.errors import InputError
from gridfall.io.bundles import Bundle
from gridfall.io.files import decode

# What PyPSA computes from the other columns, and labels that say nothing of the grid.
_DERIVED = re.compile(
    r"[pq]\d*|[rxgb]_pu(_eff)?|mu_.*|.*_nom_opt|v_nom|v_ang|v_mag_pu|sub_network|generator|control"
    r"|marginal_price|carrier|state_of_charge|p_dispatch|p_store|spill|status|start_up|shut_down"
)
_LABELS = {"network", "snapshots", "carriers", "sub_networks", "investment_periods"}
_LABELS |= {"line_types", "transformer_types"}


class Component:
    """One row. The columns that are asked for are added to `used`."""

    def __init__(self, name: str, place: str, cells: dict[str, str], used: set[str]) -> None:
        self.name, self.place, self.cells, self._used = name, place, cells, used

    def text(self, column: str, default: str = "") -> str:
        """A cell as it is written, or the default if it is blank."""
        self._used.add(column)
        return self.cells.get(column) or default

    def number(self, column: str, default: float = 0.0) -> float:
        """A cell's number, or the default if it is blank or NaN."""
        text = self.text(column, "nan")
        try:
            value = float(text)
        except ValueError:
            raise self.fault(f"{column} is {text!r}, not a number") from None
        return default if isnan(value) else value

    def flag(self, column: str, default: bool) -> bool:
        """A cell's truth value, or the default if it is blank."""
        text = self.text(column, str(default))
        if text.lower() not in ("true", "false", "1", "0", "1.0", "0.0"):
            raise self.fault(f"{column} is {text!r}, not True or False")
        return text.lower() in ("true", "1", "1.0")

    def fault(self, message: str) -> InputError:
        """An error that gives this row's place."""
        return InputError(f"{self.place} ({self.name}): {message}")


class Folder:
    """A folder's tables, which remembers the ones and the columns that were asked for."""

    def __init__(self, bundle: Bundle) -> None:
        self._bundle = bundle
        self._tables: dict[str, list[Component]] = {}
        self._used: dict[str, set[str]] = {}

    def table(self, name: str) -> list[Component]:
        """The rows of a table; none if the folder lacks it."""
        if name not in self._tables:
            self._tables[name] = self._read(name)
        return self._tables[name]

    def count(self, name: str) -> int:
        """Return the number of rows of a table."""
        return max(0, sum(1 for _ in self._rows(f"{name}.csv")) - 1)

    def unused(self) -> Iterator[str]:
        """Warnings for the tables, and for the filled columns, that were never asked for."""
        names = [file.removesuffix(".csv") for file in self._bundle if file.endswith(".csv")]
        unread = [name for name in names if name.split("-")[0] not in self._tables]
        if tables := [name for name in unread if name not in _LABELS]:
            yield f"these tables are not modelled: {', '.join(tables)}"
        lists = []
        for name, components in self._tables.items():
            filled = {column for each in components for column, x in each.cells.items() if x}
            unused = sorted(filterfalse(_DERIVED.fullmatch, filled - self._used[name]))
            if unused and name not in _LABELS:
                lists.append(f"{', '.join(unused)} of {name}")
        if lists:
            yield f"these columns are not used: {'; '.join(lists)}"

    def _read(self, name: str) -> list[Component]:
        used = self._used[name] = set[str]()
        rows = self._rows(f"{name}.csv")
        _, header = next(rows, ("", []))
        header = [column.lower().replace(" ", "_") for column in header]
        components: dict[str, Component] = {}
        for place, cells in rows:
            values = dict(zip(header, cells, strict=True))
            label = values.pop("name" if "name" in values else header[0])
            component = Component(label, place, values, used)
            if components.setdefault(label, component) is not component:
                raise component.fault("the name comes twice; export one scenario of the network")
        for file in self._bundle:
            if file.startswith(f"{name}-") and file.endswith(".csv"):
                self._apply_series(file, file[len(name) + 1 : -len(".csv")], components)
        return list(components.values())

    def _apply_series(self, file: str, column: str, components: dict[str, Component]) -> None:
        rows = [cells[1:] for _, cells in islice(self._rows(file), 2)]
        if len(rows) < 2:
            return
        for name, value in zip(*rows, strict=True):
            if name not in components:
                raise InputError(f"{file} has a column {name!r}, which names no component")
            if value:
                components[name].cells[column] = value

    def _rows(self, file: str) -> Iterator[tuple[str, list[str]]]:
        """Yield each row with its place, the header first."""
        text = decode(self._bundle.get(file, b""), Path(file))
        reader = csv.reader(io.StringIO(text))
        width = 0
        try:
            for row in reader:
                cells = [cell.strip() for cell in row]
                place = f"{file}, line {reader.line_num}"
                if not any(cells):
                    continue
                if not width and len(cells) == 1 and set(cells[0]) & set(";\t|"):
                    raise InputError(f"{place}: PyPSA's tables have commas between their columns")
                width = width or len(cells)
                if len(cells) != width:
                    raise InputError(f"{place} has {len(cells)} values for {width} columns")
                yield place, cells
        except csv.Error as error:
            raise InputError(f"{file}, line {reader.line_num}: {error}") from None
