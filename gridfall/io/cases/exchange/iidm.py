"""From PowSyBl's network model, IIDM, to a grid. Buses that closed switches join are one bus."""

import re
from collections import Counter
from collections.abc import Sequence
from math import acos, inf, isfinite, tan
from typing import Any

from gridfall.errors import InputError
from gridfall.grid.data import ISOLATED, PQ, Grid
from gridfall.io.cases.assembly import Assembly, Series
from gridfall.io.cases.exchange.bus_types import (
    Unit,
    add_injection,
    add_units,
    dc_line,
    first_in_each_island,
    make_references,
)
from gridfall.io.cases.exchange.iidm_branches import UNLIMITED, Ratings
from gridfall.io.cases.matrices import to_grid
from gridfall.io.wording import some

Row = Any  # a named tuple: one row of one of PowSyBl's tables
BASE_MVA = 100.0  # IIDM is in ohms and kV, and has no base of its own.
_UNSTATED_MW = 9999  # what PowSyBl gives a unit whose file states no limit
_MODELLED = set(
    "NETWORK SUBSTATION VOLTAGE_LEVEL AREA BUS BUSBAR_SECTION SWITCH LINE TIE_LINE BOUNDARY_LINE "
    "TWO_WINDINGS_TRANSFORMER THREE_WINDINGS_TRANSFORMER GENERATOR BATTERY LOAD SHUNT_COMPENSATOR "
    "STATIC_VAR_COMPENSATOR HVDC_LINE HVDC_CONVERTER_STATION".split()
)
_CONTROLS = (  # each with its extension, and the column that switches it on
    ("hvdcAngleDroopActivePowerControl", "enabled", "the AC emulation of DC lines"),
    ("standbyAutomaton", "standby", "the standby mode of static var compensators"),
    ("voltagePerReactivePowerControl", "slope", "the slope of static var compensators"),
    ("voltageRegulation", "voltage_regulator_on", "voltage control by batteries"),
)
_FUELS = {"HYDRO": "hydro", "NUCLEAR": "nuclear", "WIND": "wind", "SOLAR": "solar"}
_SIDES = {"1": "ONE", "2": "TWO", "3": "THREE", "": "NONE"}
_UCTE_ELEMENT = re.compile(r"\S.{7} \S.{7} (\w)")  # two nodes and an order code


class IidmConverter:
    """With `by_id`, elements go in the order of their IDs, since CGMES has no order."""

    def __init__(self, network: Any, by_id: bool = False) -> None:
        self.network, self.by_id = network, by_id
        self.case = Assembly(BASE_MVA)
        self.levels = {level.id: level for level in self._rows("voltage_levels")}
        self.ratings = Ratings(self._rows("loading_limits"))
        self.numbers: dict[str, int] = {}  # by the ID of a bus, or of a part that it is made of
        self.first_bus: dict[str, int] = {}  # of each voltage level
        self.units: list[Unit] = []
        self.open_ended: list[str] = []

    def grid(self, name: str, remarks: Sequence[str]) -> Grid:
        self._check_kinds()
        self._add_buses()
        self._add_generators()
        self._add_loads_and_shunts()
        self._add_lines()
        self._add_transformers()
        self._add_boundaries()
        self._add_compensators()
        self._add_dc_lines()
        self._add_stars()
        add_units(self.case, self.units)
        self._warn_of_controls()
        self._choose_references()
        matrices = self.case.matrices()
        if any(unit.fuel for unit in self.units):
            matrices = matrices._replace(genfuel=tuple(u.fuel or "unknown" for u in self.units))
        return to_grid(matrices, name, (*self.case.warnings, *remarks))

    def _rows(self, table: str) -> list[Row]:
        frame = getattr(self.network, f"get_{table}")(all_attributes=True)
        if self.by_id:
            frame = frame.sort_index()
        return list(frame.reset_index().itertuples(index=False))

    def _warn(self, names: Sequence[str], what: str) -> None:
        if names:
            self.case.warnings.append(f"{what}: {some(names)}")

    def _check_kinds(self) -> None:
        kinds = Counter(self.network.get_identifiables()["type"])
        for kind in sorted(kinds.keys() - _MODELLED):
            if kind.startswith("DC_") or kind.endswith("_CONVERTER"):
                raise InputError(
                    "it has a detailed DC grid, which is not modelled: "
                    "export its links as HVDC lines between converter stations"
                )
            label = kind.lower().replace("_", " ")
            self.case.warnings.append(f"{kinds[kind]} elements of kind {label} are not modelled")

    def _add_buses(self) -> None:
        parts = self._rows("bus_breaker_view_buses")
        names: dict[str, str] = {}
        for part in parts:
            if self.levels[part.voltage_level_id].topology_kind == "BUS_BREAKER":
                names.setdefault(part.bus_id, _label(part))
        self._number_regions()
        buses = self._rows("buses")
        labels = [names.get(bus.id) or _label(bus) for bus in buses]
        own_ids = {part.bus_id: part.id for part in reversed(parts)}
        numbers = _bus_numbers([own_ids.get(bus.id, "") for bus in buses])
        self.last_number = max(numbers, default=0)
        for bus, name, number in zip(buses, labels, numbers, strict=True):
            level = self.levels[bus.voltage_level_id]
            self._add_bus(number, level, name, bus.v_mag, bus.v_angle)
            self.numbers[bus.id] = number
            self.first_bus.setdefault(level.id, number)
            self.case.add_load(number, _power(bus.fictitious_p0, bus.fictitious_q0))
        for part in parts:
            if part.bus_id:
                self.numbers.setdefault(part.id, self.numbers[part.bus_id])
        for level in self.levels.values():
            if level.id not in self.first_bus:  # Its elements, all open, still need a bus.
                self.first_bus[level.id] = self._new_bus(level, _label(level))
                self.case.bus(self.first_bus[level.id])[1] = ISOLATED

    def _number_regions(self) -> None:
        """Areas are the control areas, else the countries. Zones are operators or regions."""
        substations = {row.id: row for row in self._rows("substations")}
        control_areas = {
            row.id: _label(row) for row in self._rows("areas") if row.area_type == "ControlArea"
        }
        area_of = {
            row.voltage_level_id: control_areas.get(row.id)
            for row in self._rows("areas_voltage_levels")
            if row.id in control_areas
        }
        areas: dict[str, int] = {}
        zones: dict[str, int] = {}
        self.regions: dict[str, tuple[int, int]] = {}
        for level in self.levels.values():
            place = substations.get(level.substation_id)
            area = area_of.get(level.id) or (place.country if place else "")
            zone = (place.TSO or place.geo_tags) if place else ""
            self.regions[level.id] = (
                areas.setdefault(area, len(areas) + 1),
                zones.setdefault(zone, len(zones) + 1),
            )
        self.case.area_names = {number: name for name, number in areas.items() if name}
        self.case.zone_names = {number: name for name, number in zones.items() if name}

    def _new_bus(self, level: Row, name: str, kv: float = 0.0, angle_deg: float = 0.0) -> int:
        self.last_number += 1
        self._add_bus(self.last_number, level, name, kv, angle_deg)
        return self.last_number

    def _add_bus(self, number: int, level: Row, name: str, kv: float, angle_deg: float) -> None:
        base = level.nominal_v
        voltage = (kv / base, _or(angle_deg, 0.0)) if kv > 0 else (1.0, 0.0)
        low, high = level.low_voltage_limit / base, level.high_voltage_limit / base
        band = _or(low, min(0.9, high)), _or(high, max(1.1, low))
        self.case.add_bus(number, PQ, base, voltage, band, *self.regions[level.id], name=name)

    def _end(self, row: Row, side: str = "") -> tuple[int, bool]:
        """Return the bus of an element's terminal, and whether it is connected there."""
        if bus := getattr(row, f"bus{side}_id"):
            return self.numbers[bus], True
        part = getattr(row, f"bus_breaker_bus{side}_id")
        level = getattr(row, f"voltage_level{side}_id")
        return self.numbers.get(part, self.first_bus[level]), False

    def _kv(self, row: Row, side: str = "") -> float:
        return float(self.levels[getattr(row, f"voltage_level{side}_id")].nominal_v)

    def _rated(self, row: Row, *sides: str) -> tuple[float, float, float]:
        return self.ratings.of(*[(row.id, _SIDES[side], self._kv(row, side)) for side in sides])

    def _add_unit(self, row: Row, unit: Unit, holds_voltage: bool) -> None:
        if holds_voltage and row.regulated_bus_id:
            regulated = self.numbers[row.regulated_bus_id]
            voltage = row.target_v / self.case.bus(regulated)[9]
            unit = unit._replace(voltage_pu=voltage, regulated_bus=regulated)
        self.units.append(unit)

    def _add_generators(self) -> None:
        rows = self._rows("generators")
        for row, name in zip(rows, _unique_labels(rows), strict=True):
            unit = Unit(
                name,
                *self._end(row),
                _power(row.target_p, row.target_q),
                _range_mw(row),
                _range_mvar(row),
                base_mva=_or(row.rated_s, BASE_MVA),
                fuel=_FUELS.get(row.energy_source, ""),
            )
            self._add_unit(row, unit, row.voltage_regulator_on)
        self._warn(
            [_label(row) for row in rows if max(row.max_p, -row.min_p) >= _UNSTATED_MW],
            f"units without MW limits may run from 0 to {_UNSTATED_MW} MW",
        )

    def _add_loads_and_shunts(self) -> None:
        for row in self._rows("loads"):
            if row.bus_id:
                self.case.add_load(self.numbers[row.bus_id], _power(row.p0, row.q0))
        for row in self._rows("shunt_compensators"):
            if row.bus_id:
                mva = _power(row.g, row.b) * self._kv(row) ** 2
                self.case.add_shunt(self.numbers[row.bus_id], mva)
        batteries = [row for row in self._rows("batteries") if row.bus_id]
        for row in batteries:
            add_injection(self.case, self.numbers[row.bus_id], _power(row.target_p, row.target_q))
        self._warn(list(map(_label, batteries)), "batteries are held at their set points")

    def _add_branch(
        self, row: Row, start: tuple[int, bool], end: tuple[int, bool], series: Series
    ) -> None:
        if start[0] == end[0]:  # Closed switches bypass it, so only its shunts carry current.
            if start[1] and end[1]:
                self.case.add_shunt(start[0], BASE_MVA * sum(series.shunts))
                self._warn([_label(row)], "a branch with both ends at one bus is taken out")
            in_service = False
        else:
            in_service = start[1] and end[1]
        if start[1] != end[1]:
            self._keep_charging(row, series, start[0] if start[1] else end[0], start[1])
        order_code = _UCTE_ELEMENT.match(row.id)
        circuit = order_code[1] if order_code else ""
        series = series._replace(in_service=in_service)
        self.case.add_branch(start[0], end[0], series, circuit, _label(row))

    def _keep_charging(self, row: Row, series: Series, bus: int, is_start: bool) -> None:
        """A branch that is open at one end is a shunt at the other."""
        near, far = series.shunts if is_start else series.shunts[::-1]
        admittance = near + far / (1 + far * series.impedance)
        if is_start:
            admittance /= (series.ratio or 1) ** 2
        if admittance:
            self.case.add_shunt(bus, BASE_MVA * admittance)
            self.open_ended.append(_label(row))

    def _add_lines(self) -> None:
        for row in self._rows("lines"):
            shunts = complex(row.g1, row.b1), complex(row.g2, row.b2)
            series = _line(complex(row.r, row.x), shunts, self._kv(row, "1"), self._kv(row, "2"))
            series = series._replace(ratings_mva=self._rated(row, "1", "2"))
            self._add_branch(row, self._end(row, "1"), self._end(row, "2"), series)

    def _add_transformers(self) -> None:
        for row in self._rows("2_windings_transformers"):
            series = _winding(row, "", self._kv(row, "1"), self._kv(row, "2"))
            series = series._replace(ratings_mva=self._rated(row, "1", "2"))
            self._add_branch(row, self._end(row, "1"), self._end(row, "2"), series)

    def _add_boundaries(self) -> None:
        """Two halves that meet are one tie line. A lone half ends at a bus of its own."""
        halves = {row.id: row for row in self._rows("boundary_lines")}
        for tie in self._rows("tie_lines"):
            one, two = halves.pop(tie.boundary_line1_id), halves.pop(tie.boundary_line2_id)
            shunts = complex(one.g, one.b), complex(two.g, two.b)
            ohm = complex(one.r + two.r, one.x + two.x)
            ratings = self.ratings.of(*[(half.id, "NONE", self._kv(half)) for half in (one, two)])
            series = _line(ohm, shunts, self._kv(one), self._kv(two))._replace(ratings_mva=ratings)
            self._add_branch(tie, self._end(one), self._end(two), series)
        generation = {row.id: row for row in self._rows("boundary_lines_generation")}
        for row in halves.values():
            self._add_lone_half(row, generation.get(row.id))
        self._warn(
            list(map(_label, halves.values())),
            "lines to the boundary end at a new bus, where an export is load and an import is "
            "embedded generation",
        )

    def _add_lone_half(self, row: Row, source: Row | None) -> None:
        level, (bus, connected) = self.levels[row.voltage_level_id], self._end(row)
        name, kv = row.pairing_key or _label(row), level.nominal_v
        far = self._new_bus(level, name, row.boundary_v_mag, row.boundary_v_angle)
        series = _line(complex(row.r, row.x), (complex(row.g, row.b), 0j), kv, kv)
        series = series._replace(ratings_mva=self._rated(row, ""))
        self._add_branch(row, (bus, connected), (far, connected), series)
        if not connected:
            self.case.bus(far)[1] = ISOLATED
            return
        injection = -_power(row.p0, row.q0)
        if source and source.voltage_regulator_on:
            output, voltage = _power(source.target_p, source.target_q), source.target_v / kv
            fixed_mw = output.real, output.real
            self.units.append(Unit(name, far, True, output, fixed_mw, voltage_pu=voltage))
        elif source:
            injection += _power(source.target_p, source.target_q)
        add_injection(self.case, far, injection)

    def _add_compensators(self) -> None:
        first = len(self.units)
        for row in self._rows("static_var_compensators"):
            holds_voltage = row.regulating and row.regulation_mode == "VOLTAGE"
            if holds_voltage:
                limits = row.b_min * self._kv(row) ** 2, row.b_max * self._kv(row) ** 2
                unit = Unit(_label(row), *self._end(row), -_power(0, row.q), (0, 0), limits)
                self._add_unit(row, unit, holds_voltage)
            elif row.regulating and row.bus_id:
                self.case.add_load(self.numbers[row.bus_id], _power(0, row.target_q))
        for row in self._rows("vsc_converter_stations"):
            output = _power(0, row.target_q)
            if row.voltage_regulator_on:
                unit = Unit(_label(row), *self._end(row), output, (0, 0), _range_mvar(row))
                self._add_unit(row, unit, holds_voltage=True)
            elif row.bus_id:
                self.case.add_load(self.numbers[row.bus_id], -output)
        self._warn(
            [unit.name for unit in self.units[first:]],
            "static var compensators and converters that hold a voltage are units of 0 MW",
        )

    def _add_dc_lines(self) -> None:
        commutated = {row.id: row for row in self._rows("lcc_converter_stations")}
        stations = commutated | {row.id: row for row in self._rows("vsc_converter_stations")}
        for row in self._rows("hvdc_lines"):
            rectifier = stations[row.converter_station1_id]
            inverter = stations[row.converter_station2_id]
            if not row.converters_mode.startswith("SIDE_1_RECTIFIER"):
                rectifier, inverter = inverter, rectifier
            direct_mw = row.target_p * (1 - rectifier.loss_factor / 100)
            line_loss_mw = row.r * (direct_mw / row.nominal_v) ** 2
            received_mw = (direct_mw - line_loss_mw) * (1 - inverter.loss_factor / 100)
            ends = self._end(rectifier)[0], self._end(inverter)[0]
            in_service = bool(rectifier.bus_id and inverter.bus_id)
            self.case.dcline.append(dc_line(ends, in_service, row.target_p, received_mw, row.max_p))
            for station, bus, mw in zip(
                (rectifier, inverter), ends, (row.target_p, received_mw), strict=True
            ):
                if in_service and station.id in commutated:
                    self.case.add_load(bus, 1j * abs(mw * tan(acos(station.power_factor))))

    def _add_stars(self) -> None:
        for row in self._rows("3_windings_transformers"):
            buses, closed = zip(*(self._end(row, side) for side in "123"), strict=True)
            legs = [
                _winding(row, side, self._kv(row, side), row.rated_u0)._replace(
                    ratings_mva=self._rated(row, side), in_service=is_closed
                )
                for side, is_closed in zip("123", closed, strict=True)
            ]
            pairs = [legs[k].impedance + legs[(k + 1) % 3].impedance for k in range(3)]
            star = self.case.add_star(buses, pairs, legs, name=_label(row))
            if not any(closed):
                self.case.bus(star)[1] = ISOLATED
                continue
            for leg in legs:
                if not leg.in_service:
                    self._keep_charging(row, leg, star, is_start=False)

    def _warn_of_controls(self) -> None:
        self._warn(self.open_ended, "branches open at one end are out, but for their charging")
        for extension, switch, control in _CONTROLS:
            table = self.network.get_extensions(extension)
            self._warn(list(table.index[table[switch].astype(bool)]), f"{control} is not modelled")
        taps = self._rows("ratio_tap_changers") + self._rows("phase_tap_changers")
        shunts = self._rows("shunt_compensators")
        settings = [(row.tap, row.solved_tap_position, row.regulating) for row in taps]
        settings += [
            (row.section_count, row.solved_section_count, row.voltage_regulation_on)
            for row in shunts
        ]
        if regulating := sum(is_on for _, _, is_on in settings):
            self.case.warnings.append(
                f"{regulating} tap changers and shunts that regulate stay at their positions"
            )
        if moved := sum(_or(solved, position) != position for position, solved, _ in settings):
            self.case.warnings.append(
                f"{moved} tap changers and shunts have other positions in the file's solution "
                "than in its set points, which are used. For the solution's, save the case "
                "after pypowsybl's apply_solved_values"
            )

    def _choose_references(self) -> None:
        """Take the file's slack bus if a unit holds its voltage, else the largest such unit."""
        holding = [u for u in self.units if u.in_service and u.voltage_pu is not None]
        by_size = [unit.bus for unit in sorted(holding, key=lambda unit: -unit.range_mw[1])]
        generator_bus = self.network.get_generators(attributes=["bus_id"])["bus_id"]
        priority = self.network.get_extensions("referencePriorities")["priority"]
        named = [
            *self.network.get_extensions("slackTerminal")["bus_id"],
            *(generator_bus.get(unit) for unit in priority[priority > 0].sort_values().index),
        ]
        stated = [self.numbers[bus] for bus in named if self.numbers.get(bus) in by_size]
        references = first_in_each_island(self.case, stated + by_size)
        make_references(self.case, references)
        self._warn(
            [f"bus {number}" for number in references if number not in stated],
            "no slack unit is named, so the largest that holds a voltage is the reference",
        )


def _bus_numbers(ids: Sequence[str]) -> list[int]:
    """PowSyBl gives bus 7 of a numbered format the ID B7 or BUS-7. Other buses count from 1."""
    found = [re.fullmatch(r"(?:B|BUS-)?([0-9]{1,9})", each) for each in ids]
    numbers = [int(match[1]) for match in found if match]
    return numbers if len(set(numbers)) == len(ids) else list(range(1, len(ids) + 1))


def _per_unit(ohm: complex, siemens: tuple[complex, complex], end_kv: float) -> Series:
    base_ohm = end_kv**2 / BASE_MVA
    return Series(ohm / base_ohm, shunts=(siemens[0] * base_ohm, siemens[1] * base_ohm))


def _line(ohm: complex, siemens: tuple[complex, complex], start_kv: float, end_kv: float) -> Series:
    """A line between two nominal voltages has two equal models: with a tap, and without.

    A real line needs the tap. One that PowSyBl converted from per unit hides the ratio in large
    shunts, which would stay at the buses when it trips. So the model with smaller shunts is taken.
    """
    if start_kv == end_kv:
        return _per_unit(ohm, siemens, end_kv)
    tapped = _per_unit(ohm, siemens, end_kv)._replace(ratio=end_kv / start_kv)
    if not ohm:
        return tapped
    at_start = (siemens[0] * start_kv + (start_kv - end_kv) / ohm) * start_kv / BASE_MVA
    at_end = (siemens[1] * end_kv + (end_kv - start_kv) / ohm) * end_kv / BASE_MVA
    plain = Series(ohm * BASE_MVA / (start_kv * end_kv), shunts=(at_start, at_end))
    return min(tapped, plain, key=lambda series: sum(map(abs, series.shunts)))


def _winding(row: Row, side: str, start_kv: float, end_kv: float) -> Series:
    """IIDM's transformer multiplies the voltage by rho exp(j alpha); MATPOWER's tap divides it."""
    r, x, g, b = (getattr(row, f"{name}{side}_at_current_tap") for name in "rxgb")
    rho, alpha_deg = getattr(row, f"rho{side}"), getattr(row, f"alpha{side}")
    series = _per_unit(complex(r, x), (complex(g, b), 0j), end_kv)
    return series._replace(ratio=end_kv / (start_kv * rho), shift_deg=0.0 - alpha_deg)


def _range_mw(row: Row) -> tuple[float, float]:
    low = row.min_p if row.min_p > -_UNSTATED_MW else min(0.0, row.target_p)
    high = row.max_p if row.max_p < UNLIMITED else max(_UNSTATED_MW, row.target_p)
    return low, high


def _range_mvar(row: Row) -> tuple[float, float]:
    low, high = row.min_q_at_target_p, row.max_q_at_target_p
    return (low if low > -UNLIMITED else -inf), (high if high < UNLIMITED else inf)


def _label(row: Row) -> str:
    return str(row.name or row.id).strip()


def _unique_labels(rows: Sequence[Row]) -> list[str]:
    """Tables name units, so a name that several have gives way to the ID."""
    counts = Counter(map(_label, rows))
    return [_label(row) if counts[_label(row)] == 1 else row.id for row in rows]


def _or(value: float | None, default: float) -> float:
    return value if value is not None and isfinite(value) else default


def _power(active: float, reactive: float) -> complex:
    return complex(_or(active, 0.0), _or(reactive, 0.0))
