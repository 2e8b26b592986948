"""Gather the elements of a format that has more kinds of them than MATPOWER, and make a grid."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import TypeVar

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gridfall.errors import InputError
from gridfall.grid.data import PQ, PV, REFERENCE, Grid
from gridfall.grid.rows import with_rows
from gridfall.io.cases.matrices import NO_COST, USUAL_SHARE, Matrices, padded, to_grid
from gridfall.wording import some

Node = TypeVar("Node", bound=Hashable)

_STAR_BAND_PU = (0.5, 1.5)  # A star point is no real bus, so its voltage should never bind.


@dataclass(slots=True)
class Bus:
    """A bus. Loads and shunts are added to it as they are read."""

    number: int
    kind: int
    base_kv: float
    voltage_pu: float = 1.0
    angle_deg: float = 0.0
    min_voltage_pu: float = 0.9
    max_voltage_pu: float = 1.1
    area: int = 1
    zone: int = 1
    name: str = ""
    load_mva: complex = 0j
    shunt_mva: complex = 0j  # G + jB at 1 pu, so a capacitor is positive


@dataclass(slots=True)
class Unit:
    """A generating unit, or a device that stands as one because it holds a voltage."""

    bus: int
    output_mva: complex
    range_mw: tuple[float, float]
    range_mvar: tuple[float, float] = (-inf, inf)
    in_service: bool = True
    voltage_pu: float = 1.0  # the set point, at the bus that it regulates
    base_mva: float = 100.0
    name: str = ""
    regulated_bus: int | None = None  # None for its own
    share: float = USUAL_SHARE  # of reactive power, among the plants that regulate one bus
    holds_voltage: bool = False  # only for formats whose buses have no type
    source_reactance_pu: float = 0.0  # on its own base
    fuel: str = ""
    cost: Sequence[float] = ()  # its row of MATPOWER's gencost
    further_columns: Sequence[float] = ()  # MATPOWER's, past Pmin


@dataclass(slots=True)
class Branch:
    """A branch's pi model in per unit, without its buses. The shunts are inside the tap."""

    impedance: complex
    ratings_mva: Sequence[float] = (0, 0, 0)  # 0 for no limit
    in_service: bool = True
    ratio: float = 0.0  # at its start; 0 for a line
    shift_deg: float = 0.0
    shunts: tuple[complex, complex] = (0j, 0j)
    circuit: str = ""
    name: str = ""
    angle_range_deg: tuple[float, float] = (-360, 360)

    @property
    def half_charging(self) -> float:
        """The susceptance that both ends have: all that MATPOWER's branch can hold."""
        return min(self.shunts[0].imag, self.shunts[1].imag, key=abs)


class Assembly:
    """A case while it is being read. Elements name their buses by number."""

    def __init__(self, base_mva: float) -> None:
        self.base_mva = base_mva
        self.buses: dict[int, Bus] = {}
        self.units: list[Unit] = []
        self.branches: list[tuple[int, int, Branch]] = []  # each after its start and end bus
        self.dc_lines: list[list[float]] = []  # as MATPOWER's rows
        self.area_names: dict[int, str] = {}
        self.zone_names: dict[int, str] = {}
        self.warnings: list[str] = []
        self._embedded: list[list[float]] = []
        self._end_shunts: list[list[float]] = []
        self._stars: list[Bus] = []

    def add_bus(self, bus: Bus) -> None:
        """Add a bus whose number is new."""
        if self.buses.setdefault(bus.number, bus) is not bus:
            raise InputError(f"bus {bus.number} comes twice")

    def bus(self, number: int) -> Bus:
        """The bus with this number, which must exist."""
        if number not in self.buses:
            raise InputError(f"there is no bus {number}")
        return self.buses[number]

    def add_load(self, number: int, mva: complex) -> None:
        """Add to the power that a bus draws."""
        self.bus(number).load_mva += mva

    def mark_generation(self, number: int, mva: complex) -> None:
        """Record generation that the bus's load is net of."""
        if mva and mva.real >= 0:
            self._embedded.append([number, mva.real, mva.imag])

    def add_injection(self, number: int, mva: complex) -> None:
        """Add a fixed injection that is no unit: embedded generation, or load if it draws power."""
        self.add_load(number, -mva)
        if mva.real > 0:
            self.mark_generation(number, mva)

    def add_shunt(self, number: int, admittance_mva: complex) -> None:
        """Add to a bus's shunt admittance."""
        self.bus(number).shunt_mva += admittance_mva

    def add_branch(self, start: int, end: int, branch: Branch) -> None:
        """Add a branch. Its shunts beyond an equal charging stand at its buses, as its own."""
        at_start, at_end = (shunt - 1j * branch.half_charging for shunt in branch.shunts)
        to_mva = self.base_mva if branch.in_service else 0.0
        self.branches.append((start, end, branch))
        shunts_mva = to_mva * at_start / (branch.ratio or 1) ** 2, to_mva * at_end
        for bus, mva in zip((start, end), shunts_mva, strict=True):
            self.add_shunt(bus, mva)
            if mva:
                self._end_shunts.append([len(self.branches), bus, mva.real, mva.imag])

    def add_star(self, ends: Sequence[int], pairs: Sequence[complex], legs: list[Branch]) -> Bus:
        """Add a three-winding transformer as three branches to a new bus, and return that bus.

        `pairs` are the impedances between windings 1-2, 2-3 and 3-1. They give the legs theirs:
        Z1 = (Z12 + Z31 - Z23) / 2, and so on.
        """
        impedances = np.round(sum(pairs) / 2 - np.roll(pairs, -1), 12)
        nearest = int(np.argmin(np.abs(impedances)))  # The star point starts at its voltage.
        bus, leg = self.bus(ends[nearest]), legs[nearest]
        number = (self._stars[-1].number if self._stars else max(self.buses)) + 1
        voltage = bus.voltage_pu / (leg.ratio or 1), bus.angle_deg - leg.shift_deg
        star = Bus(number, PQ, bus.base_kv, *voltage, *_STAR_BAND_PU, bus.area, bus.zone)
        self.add_bus(star)
        self._stars.append(star)
        for end, leg, impedance in zip(ends, legs, impedances.tolist(), strict=True):
            self.add_branch(end, number, replace(leg, impedance=impedance))
        return star

    def add_dc_line(
        self,
        ends: Sequence[int],
        mw: Sequence[float],
        in_service: bool,
        limit_mw: float | None = None,
    ) -> None:
        """Add a DC line with the MW that it draws at its start and delivers at its end.

        Its converters' reactive power is modelled apart. With no limit, its schedule is its limit.
        """
        sent, received = mw
        if limit_mw is None:
            low, high, fixed_loss = min(sent, 0), max(sent, 0), 0.0
        else:
            low, high, fixed_loss = -limit_mw, limit_mw, sent - received
        row = [*ends, in_service, sent, received, 0, 0, 1, 1, low, high, 0, 0, 0, 0, fixed_loss, 0]
        self.dc_lines.append(row)

    def warn_of(self, names: Sequence[str], what: str) -> None:
        """Warn of some elements, if there are any."""
        if names:
            self.warnings.append(f"{what}: {some(names)}")

    def islands(self) -> dict[int, int]:
        """Each bus's island, by the branches in service."""
        closed = [(start, end) for start, end, branch in self.branches if branch.in_service]
        return connected_groups(self.buses, closed)

    def assign_pv_buses(self) -> None:
        """Make a PV bus of each bus where a unit holds a voltage, and give every unit a set point.

        This is for formats that say of each unit, not of each bus, whether it holds a voltage.
        """
        leaders: dict[int, Unit] = {}  # by bus: the first unit that holds a voltage
        for unit in self.units:
            if unit.in_service and unit.holds_voltage:
                leaders.setdefault(unit.bus, unit)
        for unit in self.units:
            bus, leader = self.bus(unit.bus), leaders.get(unit.bus)
            if leader and bus.kind == PQ:
                bus.kind = PV
            if leader and not unit.holds_voltage:
                # At a PV bus, only its limits can keep a unit out of the voltage control.
                unit.range_mvar = unit.output_mva.imag, unit.output_mva.imag
                unit.voltage_pu, unit.regulated_bus = leader.voltage_pu, leader.regulated_bus
            if not unit.voltage_pu or not (leader or unit.holds_voltage):
                unit.voltage_pu = bus.voltage_pu

    def assign_references(self, candidates: Iterable[int]) -> list[int]:
        """Make the first of these buses in each island its reference, and return those."""
        island = self.islands()
        first: dict[int, int] = {}
        for number in candidates:
            if first.setdefault(island[number], number) == number:
                self.bus(number).kind = REFERENCE
        return list(first.values())

    def grid(self, name: str, remarks: Iterable[str] = ()) -> Grid:
        """The finished grid. The remarks follow its other warnings."""
        if self._stars:
            self.warnings.append(
                f"{len(self._stars)} three-winding transformers are each three branches to a new "
                f"bus, numbered from {self._stars[0].number}"
            )
        if any(bus.name for bus in self.buses.values()):
            for star in self._stars:
                star.name = "star point"
        return to_grid(self._matrices(), name, tuple(dict.fromkeys([*self.warnings, *remarks])))

    def _matrices(self) -> Matrices:
        units, branches = self.units, [branch for _, _, branch in self.branches]
        has_costs, has_fuels = any(u.cost for u in units), any(u.fuel for u in units)
        return Matrices(
            self.base_mva,
            bus=padded([_bus_row(bus) for bus in self.buses.values()], 13),
            gen=padded([_unit_row(unit) for unit in units], 10),
            branch=padded([_branch_row(*each) for each in self.branches], 13),
            gencost=padded([unit.cost or NO_COST for unit in units if has_costs], 4),
            dcline=padded(self.dc_lines, 17),
            embedded=padded(self._embedded, 3),
            regulation=padded([self._regulation(*each) for each in with_rows(units)], 3),
            end_shunt=padded(self._end_shunts, 4),
            bus_name=_unless_blank([bus.name for bus in self.buses.values()]),
            gen_name=_unless_blank([unit.name for unit in units]),
            genfuel=tuple(unit.fuel or "unknown" for unit in units if has_fuels),
            branch_circuit=_unless_blank([branch.circuit for branch in branches]),
            branch_name=_unless_blank([branch.name for branch in branches]),
            area_name=self.area_names,
            zone_name=self.zone_names,
        )

    def _regulation(self, row: int, unit: Unit) -> list[float]:
        regulated = self.bus(unit.bus if unit.regulated_bus is None else unit.regulated_bus)
        return [row, regulated.number, unit.share if unit.share > 0 else USUAL_SHARE]


def t_as_pi(impedance: complex, magnetising: complex) -> tuple[complex, complex]:
    """The series impedance and each shunt of the pi model that equals a symmetric T model."""
    factor = 1 + impedance * magnetising / 4
    return impedance * factor, magnetising / 2 / factor


def connected_groups(nodes: Iterable[Node], edges: Sequence[tuple[Node, Node]]) -> dict[Node, int]:
    """A label for each node, which it shares with all that the edges join it to."""
    position = {node: place for place, node in enumerate(nodes)}
    starts, ends = np.array([(position[a], position[b]) for a, b in edges], int).reshape(-1, 2).T
    graph = coo_array((np.ones(len(edges)), (starts, ends)), shape=(len(position), len(position)))
    return dict(zip(position, connected_components(graph, directed=False)[1].tolist(), strict=True))


def _bus_row(bus: Bus) -> list[float]:
    power = bus.load_mva.real, bus.load_mva.imag, bus.shunt_mva.real, bus.shunt_mva.imag
    voltage, band = (bus.voltage_pu, bus.angle_deg), (bus.max_voltage_pu, bus.min_voltage_pu)
    return [bus.number, bus.kind, *power, bus.area, *voltage, bus.base_kv, bus.zone, *band]


def _unit_row(unit: Unit) -> list[float]:
    power = unit.output_mva.real, unit.output_mva.imag, *reversed(unit.range_mvar)
    setting = unit.voltage_pu, unit.base_mva, unit.in_service
    return [unit.bus, *power, *setting, *reversed(unit.range_mw), *unit.further_columns]


def _branch_row(start: int, end: int, branch: Branch) -> list[float]:
    pi_model = branch.impedance.real, branch.impedance.imag, 2 * branch.half_charging
    setting = branch.ratio, branch.shift_deg, branch.in_service
    return [start, end, *pi_model, *branch.ratings_mva, *setting, *branch.angle_range_deg]


def _unless_blank(names: Sequence[str]) -> tuple[str, ...]:
    return tuple(names) if any(names) else ()
