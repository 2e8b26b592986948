"""The grid: one read-only array per field, in the file's row order and in its units.

Inside the package an element goes by its position in these arrays. Users see bus numbers, and
rows counted from 1: see `gridfall.grid.rows`.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np

from gridfall.arrays import Complexes, Flags, Floats, Ints
from gridfall.errors import InputError
from gridfall.grid.costs import Cost
from gridfall.grid.rows import position_of, row_of
from gridfall.options import GridOptions
from gridfall.options.reading import as_numbers

PQ, PV, REFERENCE, ISOLATED = 1, 2, 3, 4  # MATPOWER's bus types


class _Table:
    """Columns of equal length. Arrays that could still be written to are copied and locked."""

    def __post_init__(self) -> None:
        for name, column in vars(self).items():
            if not isinstance(column, np.ndarray):
                continue
            if column.flags.writeable or column.base is not None:  # A view changes with its base.
                frozen = column.copy()
                frozen.flags.writeable = False
                object.__setattr__(self, name, frozen)

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))


@dataclass(frozen=True, eq=False)
class Buses(_Table):
    """MATPOWER's bus table."""

    number: Ints
    kind: Ints  # PQ, PV, REFERENCE or ISOLATED. In a power flow each REFERENCE holds its angle.
    load_mw: Floats  # net of Grid.embedded_mva
    load_mvar: Floats
    shunt_mw: Floats  # drawn at 1 pu
    shunt_mvar: Floats  # injected at 1 pu
    area: Ints
    voltage_pu: Floats
    angle_deg: Floats
    base_kv: Floats
    zone: Ints
    max_voltage_pu: Floats
    min_voltage_pu: Floats
    name: tuple[str, ...] = ()

    @property
    def in_service(self) -> Flags:
        """For each bus, whether it is part of the grid."""
        return np.asarray(self.kind != ISOLATED)

    @property
    def phasor_pu(self) -> Complexes:
        """Each bus's voltage, as a complex number."""
        return np.asarray(self.voltage_pu * np.exp(1j * np.radians(self.angle_deg)), np.complex128)


@dataclass(frozen=True, eq=False)
class Generators(_Table):
    """MATPOWER's generator table, with each unit's cost."""

    noun, plural = "generator", "generators"  # for messages

    bus: Ints  # position, not number
    output_mw: Floats
    output_mvar: Floats
    max_mvar: Floats
    min_mvar: Floats
    voltage_pu: Floats  # set point, at the bus that it regulates
    base_mva: Floats
    in_service: Flags
    max_mw: Floats
    min_mw: Floats
    further_columns: Floats  # MATPOWER's columns past PMIN, kept for saving
    cost: tuple[Cost, ...] = ()  # empty if the case has none
    fuel: tuple[str, ...] = ()
    name: tuple[str, ...] = ()  # from a RAW file, the unit's ID at its bus
    source_reactance_pu: tuple[float, ...] = ()  # from a RAW file, on the unit's own base
    regulated_bus: Ints | None = None  # position; None if every unit regulates its own bus
    reactive_share: Floats | None = None  # weight among plants that regulate one bus (RMPCT)

    @property
    def unlimited(self) -> Flags:
        """For each unit, whether Pmax or Pmin is infinite or a placeholder, such as 9999."""
        return _is_placeholder(self.max_mw) | _is_placeholder(-self.min_mw)

    @property
    def is_load(self) -> Flags:
        """For each unit, whether it is a dispatchable load: one that can only draw power."""
        return (self.min_mw < self.max_mw) & (self.max_mw <= 0)

    def running_cost(self) -> Floats:
        """Each unit's cost at its output, in $/h; NaN if the case has no costs."""
        if not self.cost:
            return np.full(len(self), np.nan)
        units = zip(self.cost, self.output_mw, self.in_service, strict=True)
        return np.array([curve(mw) if running else 0.0 for curve, mw, running in units])


def _is_placeholder(limit_mw: Floats) -> Flags:
    """9999 is PSS/E's default. Larger limits may be real: case145 has an equivalent of 57 GW."""
    return ((limit_mw >= 9_999) & (limit_mw < 10_000)) | (limit_mw >= 99_999)


@dataclass(frozen=True, eq=False)
class Branches(_Table):
    """MATPOWER's branch table: lines and transformers."""

    noun, plural = "branch", "branches"  # for messages

    from_bus: Ints  # position, not number
    to_bus: Ints
    resistance_pu: Floats
    reactance_pu: Floats
    charging_pu: Floats
    normal_mva: Floats  # inf if unlimited
    rate_b_mva: Floats  # inf if the case gives none; see Grid.emergency_mva
    rate_c_mva: Floats
    ratio: Floats  # 0 for a line
    shift_deg: Floats
    in_service: Flags
    min_angle_deg: Floats  # -inf if unlimited
    max_angle_deg: Floats
    circuit: tuple[str, ...] = ()  # tells parallel branches apart; empty if the case has none
    name: tuple[str, ...] = ()
    # [branch, from or to]: the part of each end's bus shunt that is the branch's own, G + jB
    end_shunts_mva: Complexes | None = None

    @property
    def tap(self) -> Floats:
        """Each branch's turns ratio, which is 1 for a line."""
        return np.where(self.ratio == 0, 1.0, self.ratio)


@dataclass(frozen=True, eq=False)
class DcLines(_Table):
    """DC lines, held at their scheduled transfer."""

    from_bus: Ints
    to_bus: Ints
    in_service: Flags
    sent_mw: Floats
    received_mw: Floats
    further_columns: Floats  # MATPOWER's columns past PT, kept for saving

    def in_flow_direction(self) -> Self:
        """The same lines, each with its from bus at the end that sends."""
        backward = self.sent_mw + self.received_mw < 0
        return replace(
            self,
            from_bus=np.where(backward, self.to_bus, self.from_bus),
            to_bus=np.where(backward, self.from_bus, self.to_bus),
            sent_mw=np.where(backward, -self.received_mw, self.sent_mw),
            received_mw=np.where(backward, -self.sent_mw, self.received_mw),
        )


@dataclass(frozen=True, eq=False)
class Coordinates(_Table):
    """Where each bus is: kilometres east and north, or degrees of longitude and latitude."""

    x: Floats
    y: Floats
    in_degrees: bool = False
    invented: bool = False


# By outage, as users write it: each bus's Mvar and each ratio, as an extensive form chose them.
Planned = Mapping[str, tuple[Floats, Floats]]


class SwitchedControls(NamedTuple):
    """What a dispatch that has set shunts or taps keeps, so that they can move after an outage."""

    size_mvar: Floats  # each bus's shunt in the file. All of its parts are switched alike.
    file_ratio: Floats
    planned: Planned


class StoredSolution(NamedTuple):
    """How well the voltages in a case file solve the AC equations of the case as it was read."""

    verdict: str  # "reproduced", "not reproduced" or "not solved"
    largest_mismatch_mva: float
    buses_checked: int
    buses_off: int  # with more mismatch than rounding and a solver's tolerance explain
    worst_buses: tuple[tuple[int, float, float], ...]  # of those: number, MW and Mvar


@dataclass(frozen=True, eq=False, repr=False)
class Grid:
    """A transmission grid at one operating point, as `load_case` returns it.

    A grid never changes: `with_buses`, `with_generators` and `with_branches` make a changed copy.
    Its tables hold one read-only array for each column, in the order of the file.

    Attributes
    ----------
    name : str
        The name of the case.
    base_mva : float
        The base of per-unit values, in MVA.
    buses : Buses
        `number`, `kind` (MATPOWER's type), `load_mw`, `load_mvar`, `shunt_mw`, `shunt_mvar`,
        `voltage_pu`, `angle_deg`, `min_voltage_pu`, `max_voltage_pu`, `base_kv`, `area` and `zone`.
    generators : Generators
        `bus`, `in_service`, `output_mw`, `output_mvar`, `min_mw`, `max_mw`, `min_mvar`,
        `max_mvar`, `voltage_pu` and `cost`. `bus` is a position in `buses`, not a bus number.
    branches : Branches
        `from_bus` and `to_bus` (positions too), `in_service`, `resistance_pu`, `reactance_pu`,
        `charging_pu`, `ratio`, `shift_deg`, `normal_mva` and `rate_b_mva`. No rating is `inf`.
    dc_lines : DcLines
        `from_bus`, `to_bus`, `in_service`, and the schedule: `sent_mw` and `received_mw`.
    emergency_factor : float
        The emergency rating over the normal one, for branches without a rateB.
    coordinates : Coordinates or None
        Where each bus is, in kilometres or degrees.
    outage_probability : ndarray or None
        Each branch's probability of an outage; NaN where the table of outage rates gave none.
    machines : ndarray or None
        Dynamic data, as [generator, field of `options.Machine`]; NaN where none was given.
    warnings : tuple of str
        What is odd about the data, or was left out of it.
    changes : tuple of str
        What the options have changed since the case was read.
    embedded_mva : ndarray or None
        Each bus's generation that is no unit, such as a pandapower `sgen`, in MW + j Mvar.
    area_names, zone_names : mapping of int to str
        The names of the numbers in `buses.area` and `buses.zone`.
    stored_solution : StoredSolution or None
        Whether the file's voltages solve the case as it was read, whatever has changed since.
    source : tuple or None
        The name or path that `load_case` was given, or None for a dict, and its `GridOptions`.
    repair_hours : ndarray or None
        Each branch's mean time to repair; NaN where the table of outage rates gave none.
    switched : SwitchedControls or None
        Once a dispatch has set shunts or taps: the file's `size_mvar` and `file_ratio`.
    participation : ndarray or None
        Each unit's weight in taking up a lost unit's output. None if a dispatch is to choose.

    Examples
    --------
    >>> import gridfall
    >>> grid = gridfall.load_case("case9")
    >>> grid
    <Grid case9: 9 buses, 9 branches>
    >>> grid.load_mw
    315.0
    >>> grid.buses.number[grid.generators.bus].tolist()
    [1, 2, 3]
    """

    name: str
    base_mva: float
    buses: Buses
    generators: Generators
    branches: Branches
    dc_lines: DcLines
    emergency_factor: float = 1.1
    coordinates: Coordinates | None = None
    outage_probability: Floats | None = None
    machines: Floats | None = None
    warnings: tuple[str, ...] = ()
    changes: tuple[str, ...] = ()
    embedded_mva: Complexes | None = None
    area_names: Mapping[int, str] = field(default_factory=dict)
    zone_names: Mapping[int, str] = field(default_factory=dict)
    stored_solution: StoredSolution | None = None
    source: tuple[str | None, GridOptions] | None = None
    repair_hours: Floats | None = None
    switched: SwitchedControls | None = None
    participation: Floats | None = None

    def __repr__(self) -> str:
        return f"<Grid {self.name}: {len(self.buses)} buses, {len(self.branches)} branches>"

    @property
    def load_mw(self) -> float:
        """Total load of the buses in service. Embedded generation does not lessen it."""
        return float(self.gross_load_mva.real[self.buses.in_service].sum())

    @cached_property
    def gross_load_mva(self) -> Complexes:
        """Each bus's load, before its embedded generation is taken off."""
        net = np.asarray(self.buses.load_mw + 1j * self.buses.load_mvar, np.complex128)
        return net if self.embedded_mva is None else net + self.embedded_mva

    @cached_property
    def emergency_mva(self) -> Floats:
        """Each branch's rateB or, where it has none, a multiple of its normal rating."""
        rate_b = self.branches.rate_b_mva
        return np.where(np.isinf(rate_b), self.emergency_factor * self.branches.normal_mva, rate_b)

    @cached_property
    def demand_mva(self) -> Complexes:
        """Power drawn at each bus whatever its voltage: load, and the ends of DC lines."""
        lines = self.dc_lines
        demand = self.buses.load_mw + 1j * self.buses.load_mvar
        np.add.at(demand, lines.from_bus, lines.sent_mw * lines.in_service)
        np.add.at(demand, lines.to_bus, -lines.received_mw * lines.in_service)
        return np.asarray(demand * self.buses.in_service, dtype=np.complex128)

    @cached_property
    def dc_demand_mw(self) -> Floats:
        """Power drawn at each bus in the DC model, where a shunt is a load."""
        return self.demand_mva.real + self.buses.shunt_mw * self.buses.in_service

    @property
    def capacity_mw(self) -> Floats:
        """Each unit's Pmax. An unlimited unit counts as able to carry the whole demand."""
        max_mw = self.generators.max_mw
        return np.where(np.isinf(max_mw), np.abs(self.dc_demand_mw).sum(), np.maximum(max_mw, 0))

    @property
    def shunt_pu(self) -> Complexes:
        """Each bus's admittance to ground, G + jB."""
        shunt_mva = self.buses.shunt_mw + 1j * self.buses.shunt_mvar
        return np.asarray(shunt_mva / self.base_mva, np.complex128)

    @property
    def shunt_size_mvar(self) -> Floats:
        """Each bus's shunt as the file has it, whatever a dispatch has switched off."""
        return self.buses.shunt_mvar if self.switched is None else self.switched.size_mvar

    @property
    def shunt_share_on(self) -> Floats:
        """The share of each bus's shunt that a dispatch has left on."""
        size = self.shunt_size_mvar
        return np.divide(self.buses.shunt_mvar, size, out=np.ones(len(size)), where=size != 0)

    def per_bus(self, per_generator: Floats | Flags) -> Floats:
        """Sum a quantity over the running units of each bus."""
        running = self.generators.in_service
        total = np.zeros(len(self.buses))
        np.add.at(total, self.generators.bus[running], per_generator[running])
        return total

    def branch_positions(self, branches: Iterable[int]) -> Ints:
        """The positions of branches given by row, which must exist."""
        return self._positions(as_numbers("a list of branches", branches), self.branches)

    def generator_positions(self, generators: Iterable[int]) -> Ints:
        """The positions of generators given by row, which must exist."""
        return self._positions(as_numbers("generators", generators), self.generators)

    def closed_positions(self, branches: Iterable[int]) -> Ints:
        """The positions of branches given by row, once each, which must be in service."""
        return self._in_service(as_numbers("outages", branches), self.branches)

    def running_positions(self, generators: Iterable[int]) -> Ints:
        """The positions of generators given by row, once each, which must be in service."""
        return self._in_service(as_numbers("generators", generators), self.generators)

    def _positions(self, rows: Sequence[Any], table: Branches | Generators) -> Ints:
        for row in rows:
            if not isinstance(row, Integral) or not 1 <= int(row) <= len(table):
                raise InputError(
                    f"{self.name} has no {table.noun} {row}: its {table.plural} go by row, "
                    f"from 1 to {len(table)}"
                )
        return position_of(np.array(rows, dtype=np.int64))

    def _in_service(self, rows: Sequence[Any], table: Branches | Generators) -> Ints:
        positions = self._positions(list(dict.fromkeys(rows)), table)
        if len(out := row_of(positions[~table.in_service[positions]])):
            raise InputError(f"{table.noun} {out[0]} of {self.name} is already out of service")
        return positions

    def bus_positions(self, numbers: Ints) -> Ints:
        """The positions of buses given by number, which are known to exist."""
        return self._bus_order[np.searchsorted(self.buses.number, numbers, sorter=self._bus_order)]

    @cached_property
    def _bus_order(self) -> Ints:
        return np.argsort(self.buses.number)

    def with_buses(self, **columns: Any) -> Self:
        """Copy the grid, with some columns of its buses replaced.

        Parameters
        ----------
        **columns : ndarray
            Whole columns of `buses`, by name.

        Returns
        -------
        Grid
            The copy.

        Examples
        --------
        >>> import gridfall
        >>> grid = gridfall.load_case("case9")
        >>> grid.with_buses(load_mw=2 * grid.buses.load_mw).load_mw
        630.0
        """
        return replace(self, buses=replace(self.buses, **columns))

    def with_generators(self, **columns: Any) -> Self:
        """Copy the grid, with some columns of its generators replaced.

        Parameters
        ----------
        **columns : ndarray
            Whole columns of `generators`, by name.

        Returns
        -------
        Grid
            The copy.

        Examples
        --------
        >>> import gridfall
        >>> grid = gridfall.load_case("case9")
        >>> grid.with_generators(max_mw=grid.generators.max_mw - 50).generators.max_mw.tolist()
        [200.0, 250.0, 220.0]
        """
        return replace(self, generators=replace(self.generators, **columns))

    def with_branches(self, **columns: Any) -> Self:
        """Copy the grid, with some columns of its branches replaced.

        Parameters
        ----------
        **columns : ndarray
            Whole columns of `branches`, by name.

        Returns
        -------
        Grid
            The copy.

        Examples
        --------
        >>> import gridfall
        >>> grid = gridfall.load_case("case9")
        >>> derated = grid.with_branches(normal_mva=0.8 * grid.branches.normal_mva)
        >>> derated.branches.normal_mva[:3].tolist()
        [200.0, 200.0, 120.0]
        """
        return replace(self, branches=replace(self.branches, **columns))

    def with_controls_set(self, shunt_mvar: Floats, ratio: Floats, planned: Planned) -> Self:
        """The grid with its shunts and taps as a dispatch sets them. It keeps their ranges."""
        grid = self.with_shunts_as_set()
        size_mvar, file_ratio = grid.buses.shunt_mvar, grid.branches.ratio
        is_same = np.array_equal(shunt_mvar, size_mvar) and np.array_equal(ratio, file_ratio)
        if is_same and not planned:
            return grid
        grid = replace(grid, switched=SwitchedControls(size_mvar, file_ratio, planned))
        return grid.with_buses(shunt_mvar=shunt_mvar).with_branches(ratio=ratio)

    def with_shunts_as_set(self) -> Self:
        """The grid as a case of its own, in which a shunt has the size that a dispatch left on."""
        if self.switched is None:
            return self
        grid, branches = self, self.branches
        if (at_ends := branches.end_shunts_mva) is not None:
            share = self.shunt_share_on[np.column_stack([branches.from_bus, branches.to_bus])]
            grid = self.with_branches(end_shunts_mva=at_ends.real + 1j * share * at_ends.imag)
        return replace(grid, switched=None)

    def noting(self, change: str) -> Self:
        """The grid with one more sentence in `changes`."""
        return replace(self, changes=(*self.changes, change))
