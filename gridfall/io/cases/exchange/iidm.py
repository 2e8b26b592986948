"""From PowSyBl's network model, IIDM, to a grid."""

import re
from collections import Counter
from collections.abc import Sequence
from math import acos, inf, tan
from typing import Any

from gridfall.errors import InputError
from gridfall.grid.data import ISOLATED, Grid
from gridfall.io.cases.assembly import Assembly, Branch, Unit
from gridfall.io.cases.exchange import iidm_branches as branches
from gridfall.io.cases.exchange.iidm_branches import BASE_MVA, UNLIMITED, Ratings
from gridfall.io.cases.exchange.iidm_buses import IidmBuses, Row, Terminal, finite_or, label, power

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
_UCTE_ELEMENT = re.compile(r"\S.{7} \S.{7} (\w)")  # two nodes and an order code


class IidmConverter:
    """Converts one network. With `by_id`, elements go in the order of their IDs, as for CGMES."""

    def __init__(self, network: Any, by_id: bool = False) -> None:
        self.network, self.by_id = network, by_id
        self.case = Assembly(BASE_MVA)
        self._check_kinds()
        self.buses = IidmBuses(self.case, self._rows)
        self.ratings = Ratings(self._rows("loading_limits"))
        self.open_ended: list[str] = []

    def grid(self, name: str, remarks: Sequence[str]) -> Grid:
        """The grid, with the importer's remarks after its warnings."""
        self._add_generators()
        self._add_loads_and_shunts()
        self._add_lines_and_transformers()
        self._add_boundaries()
        self._add_compensators()
        self._add_dc_lines()
        self._add_three_windings()
        self.case.assign_pv_buses()
        self._warn_of_simplifications()
        self._choose_references()
        return self.case.grid(name, remarks)

    def _rows(self, table: str) -> list[Row]:
        frame = getattr(self.network, f"get_{table}")(all_attributes=True)
        if self.by_id:
            frame = frame.sort_index()
        return list(frame.reset_index().itertuples(index=False))

    def _connected(self, table: str) -> list[tuple[Row, Terminal]]:
        return [(row, self.buses.terminal(row)) for row in self._rows(table) if row.bus_id]

    def _check_kinds(self) -> None:
        kinds = Counter(self.network.get_identifiables()["type"])
        for kind in sorted(kinds.keys() - _MODELLED):
            if kind.startswith("DC_") or kind.endswith("_CONVERTER"):
                raise InputError(
                    "it has a detailed DC grid, which is not modelled: "
                    "export its links as HVDC lines between converter stations"
                )
            name = kind.lower().replace("_", " ")
            self.case.warnings.append(f"{kinds[kind]} elements of kind {name} are not modelled")

    def _add_unit(
        self, row: Row, mva: complex, range_mvar: tuple[float, float], regulates: bool = True
    ) -> Unit:
        """Add a unit whose range is 0 MW, until the caller gives it another."""
        at = self.buses.terminal(row)
        unit = Unit(at.bus, mva, (0, 0), range_mvar, at.is_connected, name=label(row))
        if regulates and row.regulated_bus_id:
            unit.holds_voltage = True
            unit.regulated_bus = self.buses.numbers[row.regulated_bus_id]
            unit.voltage_pu = row.target_v / self.case.bus(unit.regulated_bus).base_kv
        self.case.units.append(unit)
        return unit

    def _add_generators(self) -> None:
        rows = self._rows("generators")
        name_counts = Counter(map(label, rows))
        for row in rows:
            output = power(row.target_p, row.target_q)
            unit = self._add_unit(row, output, _range_mvar(row), row.voltage_regulator_on)
            unit.range_mw = _range_mw(row)
            unit.base_mva = finite_or(row.rated_s, 0) or BASE_MVA
            unit.fuel = _FUELS.get(row.energy_source, "")
            if name_counts[unit.name] > 1:  # Users' tables name units, so a name must be unique.
                unit.name = row.id
        unlimited = [label(row) for row in rows if max(row.max_p, -row.min_p) >= _UNSTATED_MW]
        self.case.warn_of(unlimited, f"units without MW limits may run from 0 to {_UNSTATED_MW} MW")

    def _add_loads_and_shunts(self) -> None:
        for row, at in self._connected("loads"):
            self.case.add_load(at.bus, power(row.p0, row.q0))
        for row, at in self._connected("shunt_compensators"):
            self.case.add_shunt(at.bus, power(row.g, row.b) * at.kv**2)
        batteries = self._connected("batteries")
        for row, at in batteries:
            self.case.add_injection(at.bus, power(row.target_p, row.target_q))
        names = [label(row) for row, _ in batteries]
        self.case.warn_of(names, "batteries are held at their set points")

    def _add_branch(self, row: Row, start: Terminal, end: Terminal, branch: Branch) -> None:
        branch.name = label(row)
        branch.ratings_mva = self.ratings.of(start, end)
        branch.in_service = start.is_connected and end.is_connected
        if order_code := _UCTE_ELEMENT.match(row.id):
            branch.circuit = order_code[1]
        if branch.in_service and start.bus == end.bus:  # Only its shunts then carry current.
            branch.in_service = False
            self.case.add_shunt(start.bus, BASE_MVA * sum(branch.shunts))
            self.case.warn_of([branch.name], "a branch with both ends at one bus is taken out")
        if start.is_connected != end.is_connected:
            live = start if start.is_connected else end
            self._keep_charging(branch, live.bus, at_start=start.is_connected)
        self.case.add_branch(start.bus, end.bus, branch)

    def _keep_charging(self, branch: Branch, bus: int, at_start: bool) -> None:
        if admittance := branches.open_ended_admittance(branch, at_start):
            self.case.add_shunt(bus, BASE_MVA * admittance)
            self.open_ended.append(branch.name)

    def _add_lines_and_transformers(self) -> None:
        for row in self._rows("lines"):
            start, end = self.buses.terminal(row, "1"), self.buses.terminal(row, "2")
            shunts = complex(row.g1, row.b1), complex(row.g2, row.b2)
            branch = branches.line(complex(row.r, row.x), shunts, start.kv, end.kv)
            self._add_branch(row, start, end, branch)
        for row in self._rows("2_windings_transformers"):
            start, end = self.buses.terminal(row, "1"), self.buses.terminal(row, "2")
            self._add_branch(row, start, end, branches.winding(row, "", start.kv, end.kv))

    def _add_boundaries(self) -> None:
        """Two halves that meet are one tie line. A lone half ends at a bus of its own."""
        halves = {row.id: row for row in self._rows("boundary_lines")}
        for tie in self._rows("tie_lines"):
            one, two = halves.pop(tie.boundary_line1_id), halves.pop(tie.boundary_line2_id)
            start, end = self.buses.terminal(one), self.buses.terminal(two)
            shunts = complex(one.g, one.b), complex(two.g, two.b)
            branch = branches.line(complex(one.r + two.r, one.x + two.x), shunts, start.kv, end.kv)
            self._add_branch(tie, start, end, branch)
        generation = {row.id: row for row in self._rows("boundary_lines_generation")}
        for row in halves.values():
            self._add_lone_half(row, generation.get(row.id))
        self.case.warn_of(
            list(map(label, halves.values())),
            "lines to the boundary end at a new bus, where an export is load and an import is "
            "embedded generation",
        )

    def _add_lone_half(self, row: Row, source: Row | None) -> None:
        near = self.buses.terminal(row)
        name = row.pairing_key or label(row)
        level = self.buses.levels[row.voltage_level_id]
        voltage = row.boundary_v_mag, row.boundary_v_angle
        far = self.buses.add_new(level, name, near.is_connected, *voltage)
        branch = branches.line(complex(row.r, row.x), (complex(row.g, row.b), 0j), near.kv, near.kv)
        self._add_branch(row, near, near._replace(bus=far), branch)
        if not near.is_connected:
            return
        injection = -power(row.p0, row.q0)
        output = power(source.target_p, source.target_q) if source else 0j
        if source and source.voltage_regulator_on:
            unit = Unit(far, output, (output.real, output.real), name=name, holds_voltage=True)
            unit.voltage_pu = source.target_v / near.kv
            self.case.units.append(unit)
        else:
            injection += output
        self.case.add_injection(far, injection)

    def _add_compensators(self) -> None:
        first = len(self.case.units)
        for row in self._rows("static_var_compensators"):
            at = self.buses.terminal(row)
            if row.regulating and row.regulation_mode == "VOLTAGE":
                self._add_unit(row, -power(0, row.q), (row.b_min * at.kv**2, row.b_max * at.kv**2))
            elif row.regulating and at.is_connected:
                self.case.add_load(at.bus, power(0, row.target_q))
        for row in self._rows("vsc_converter_stations"):
            if row.voltage_regulator_on:
                self._add_unit(row, power(0, row.target_q), _range_mvar(row))
            elif row.bus_id:
                self.case.add_load(self.buses.numbers[row.bus_id], -power(0, row.target_q))
        self.case.warn_of(
            [unit.name for unit in self.case.units[first:]],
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
            flows = row.target_p, (direct_mw - line_loss_mw) * (1 - inverter.loss_factor / 100)
            ends = self.buses.terminal(rectifier).bus, self.buses.terminal(inverter).bus
            in_service = bool(rectifier.bus_id and inverter.bus_id)
            self.case.add_dc_line(ends, flows, in_service, row.max_p)
            for station, bus, mw in zip((rectifier, inverter), ends, flows, strict=True):
                if in_service and station.id in commutated:
                    self.case.add_load(bus, 1j * abs(mw * tan(acos(station.power_factor))))

    def _add_three_windings(self) -> None:
        for row in self._rows("3_windings_transformers"):
            ends, legs = [], []
            for side in "123":
                at = self.buses.terminal(row, side)
                leg = branches.winding(row, side, at.kv, row.rated_u0)
                leg.name = label(row)
                leg.in_service = at.is_connected
                leg.ratings_mva = self.ratings.of(at)
                ends.append(at.bus)
                legs.append(leg)
            z1, z2, z3 = (leg.impedance for leg in legs)
            star = self.case.add_star(ends, [z1 + z2, z2 + z3, z3 + z1], legs)
            open_legs = [leg for leg in legs if not leg.in_service]
            if len(open_legs) == len(legs):
                star.kind = ISOLATED
                continue
            for leg in open_legs:
                self._keep_charging(leg, star.number, at_start=False)

    def _warn_of_simplifications(self) -> None:
        open_ended = "branches open at one end are out, but for their charging"
        self.case.warn_of(self.open_ended, open_ended)
        for extension, switch, control in _CONTROLS:
            table = self.network.get_extensions(extension)
            in_use = list(table.index[table[switch].astype(bool)])
            self.case.warn_of(in_use, f"{control} is not modelled")
        taps = self._rows("ratio_tap_changers") + self._rows("phase_tap_changers")
        settings = [(row.tap, row.solved_tap_position, row.regulating) for row in taps]
        for row in self._rows("shunt_compensators"):
            sections = row.section_count, row.solved_section_count
            settings.append((*sections, row.voltage_regulation_on))
        if regulating := sum(is_on for _, _, is_on in settings):
            self.case.warnings.append(
                f"{regulating} tap changers and shunts that regulate stay at their positions"
            )
        if moved := sum(finite_or(solved, given) != given for given, solved, _ in settings):
            self.case.warnings.append(
                f"{moved} tap changers and shunts have other positions in the file's solution "
                "than in its set points, which are used. For the solution's, save the case "
                "after pypowsybl's apply_solved_values"
            )

    def _choose_references(self) -> None:
        """Take the file's slack bus if a unit holds its voltage, else the largest such unit."""
        holding = [unit for unit in self.case.units if unit.in_service and unit.holds_voltage]
        by_size = [unit.bus for unit in sorted(holding, key=lambda unit: -unit.range_mw[1])]
        generator_bus = self.network.get_generators(attributes=["bus_id"])["bus_id"]
        priority = self.network.get_extensions("referencePriorities")["priority"]
        named = list(self.network.get_extensions("slackTerminal")["bus_id"])
        named += [generator_bus.get(unit) for unit in priority[priority > 0].sort_values().index]
        stated = [number for number in map(self.buses.numbers.get, named) if number in by_size]
        references = self.case.assign_references([*stated, *by_size])
        self.case.warn_of(
            [f"bus {number}" for number in references if number not in stated],
            "no slack unit is named, so the largest that holds a voltage is the reference",
        )


def _range_mw(row: Row) -> tuple[float, float]:
    low = row.min_p if row.min_p > -_UNSTATED_MW else min(0.0, row.target_p)
    high = row.max_p if row.max_p < UNLIMITED else max(_UNSTATED_MW, row.target_p)
    return low, high


def _range_mvar(row: Row) -> tuple[float, float]:
    low, high = row.min_q_at_target_p, row.max_q_at_target_p
    return (low if low > -UNLIMITED else -inf), (high if high < UNLIMITED else inf)
