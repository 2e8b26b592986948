"""The buses of PowSyBl's network model, where all that closed switches join is one bus."""

import re
from collections.abc import Callable, Sequence
from math import isfinite
from typing import Any, NamedTuple

from gridfall.grid.data import ISOLATED, PQ
from gridfall.io.cases.assembly import Assembly, Bus

Row = Any  # a named tuple: one row of one of PowSyBl's tables
RowsOf = Callable[[str], list[Row]]  # gives the rows of a table, by its name


class Terminal(NamedTuple):
    """Where one side of an element is."""

    bus: int
    is_connected: bool
    kv: float  # nominal
    element: str  # its ID
    side: str  # "1", "2" or "3"; empty if the element has only one


class IidmBuses:
    """Adds a network's buses to a case, and finds the terminals of its elements."""

    def __init__(self, case: Assembly, rows: RowsOf) -> None:
        self._case = case
        self.levels = {level.id: level for level in rows("voltage_levels")}
        self.numbers: dict[str, int] = {}  # by the ID of a bus, or of a part that it is made of
        self._first_of_level: dict[str, int] = {}
        self._regions = self._regions_of_levels(rows)

        buses, parts = rows("buses"), rows("bus_breaker_view_buses")
        names: dict[str, str] = {}
        for part in parts:
            if self.levels[part.voltage_level_id].topology_kind == "BUS_BREAKER":
                names.setdefault(part.bus_id, label(part))
        first_part = {part.bus_id: part.id for part in reversed(parts)}
        numbers = _bus_numbers([first_part.get(bus.id, "") for bus in buses])
        self._last_number = max(numbers, default=0)
        for bus, number in zip(buses, numbers, strict=True):
            level = self.levels[bus.voltage_level_id]
            self._add(number, PQ, level, names.get(bus.id) or label(bus), bus.v_mag, bus.v_angle)
            self.numbers[bus.id] = number
            self._first_of_level.setdefault(level.id, number)
            case.add_load(number, power(bus.fictitious_p0, bus.fictitious_q0))
        for part in parts:
            if part.bus_id:
                self.numbers.setdefault(part.id, self.numbers[part.bus_id])
        for level in self.levels.values():
            if level.id not in self._first_of_level:  # Its elements, all open, still need a bus.
                self._first_of_level[level.id] = self.add_new(level, label(level), is_live=False)

    def add_new(
        self, level: Row, name: str, is_live: bool, kv: float = 0.0, angle_deg: float = 0.0
    ) -> int:
        """Add a bus that the network lacks, and return its number."""
        self._last_number += 1
        self._add(self._last_number, PQ if is_live else ISOLATED, level, name, kv, angle_deg)
        return self._last_number

    def terminal(self, row: Row, side: str = "") -> Terminal:
        """The terminal of an element, or of its side "1", "2" or "3"."""
        level = self.levels[getattr(row, f"voltage_level{side}_id")]
        if bus := getattr(row, f"bus{side}_id"):
            return Terminal(self.numbers[bus], True, level.nominal_v, row.id, side)
        part = getattr(row, f"bus_breaker_bus{side}_id")
        number = self.numbers.get(part, self._first_of_level[level.id])
        return Terminal(number, False, level.nominal_v, row.id, side)

    def _add(self, number: int, kind: int, level: Row, name: str, kv: float, angle: float) -> None:
        base_kv = level.nominal_v
        voltage = (float(kv / base_kv), finite_or(angle, 0.0)) if kv > 0 else (1.0, 0.0)
        low, high = level.low_voltage_limit / base_kv, level.high_voltage_limit / base_kv
        band = finite_or(low, min(0.9, high)), finite_or(high, max(1.1, low))
        area, zone = self._regions[level.id]
        self._case.add_bus(Bus(number, kind, base_kv, *voltage, *band, area, zone, name))

    def _regions_of_levels(self, rows: RowsOf) -> dict[str, tuple[int, int]]:
        """Areas are the control areas, else the countries. Zones are operators or regions."""
        substations = {row.id: row for row in rows("substations")}
        names = {row.id: label(row) for row in rows("areas") if row.area_type == "ControlArea"}
        memberships = rows("areas_voltage_levels")
        area_of = {row.voltage_level_id: names[row.id] for row in memberships if row.id in names}
        areas: dict[str, int] = {}
        zones: dict[str, int] = {}
        regions = {}
        for level in self.levels.values():
            place = substations.get(level.substation_id)
            area = area_of.get(level.id) or (place.country if place else "")
            zone = (place.TSO or place.geo_tags) if place else ""
            areas.setdefault(area, len(areas) + 1)
            zones.setdefault(zone, len(zones) + 1)
            regions[level.id] = areas[area], zones[zone]
        self._case.area_names = {number: name for name, number in areas.items() if name}
        self._case.zone_names = {number: name for name, number in zones.items() if name}
        return regions


def label(row: Row) -> str:
    """An element's name, or else its ID."""
    return str(row.name or row.id).strip()


def finite_or(value: float | None, default: float) -> float:
    """The value, unless PowSyBl leaves it unset."""
    return value if value is not None and isfinite(value) else default


def power(active: float, reactive: float) -> complex:
    """P + jQ, with 0 for a part that is unset."""
    return complex(finite_or(active, 0.0), finite_or(reactive, 0.0))


def _bus_numbers(ids: Sequence[str]) -> list[int]:
    """PowSyBl gives bus 7 of a numbered format the ID B7 or BUS-7. Other buses count from 1."""
    found = [re.fullmatch(r"(?:B|BUS-)?([0-9]{1,9})", each) for each in ids]
    numbers = [int(match[1]) for match in found if match]
    return numbers if len(set(numbers)) == len(ids) else list(range(1, len(ids) + 1))
