"""Gather the elements of a format that has more kinds of them into MATPOWER's matrices."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridfall.errors import InputError
from gridfall.grid.data import PQ
from gridfall.io.cases.matrices import USUAL_SHARE, Matrices


class Series(NamedTuple):
    """A branch without its buses, per unit. The shunts are inside the tap."""

    impedance: complex
    ratings_mva: Sequence[float] = (0, 0, 0)
    in_service: bool = True
    ratio: float = 0.0
    shift_deg: float = 0.0
    shunts: tuple[complex, complex] = (0j, 0j)


class Assembly:
    def __init__(self, base_mva: float) -> None:
        self.base_mva = base_mva
        self.buses: dict[int, list[float]] = {}
        self.gen: list[list[float]] = []
        self.branch: list[list[float]] = []
        self.dcline: list[list[float]] = []
        self.embedded: list[list[float]] = []
        self.warnings: list[str] = []
        self.area_names: dict[int, str] = {}
        self.zone_names: dict[int, str] = {}
        self._regulation: list[list[float]] = []
        self._bus_names: list[str] = []
        self._unit_names: list[str] = []
        self._circuits: list[str] = []
        self._branch_names: list[str] = []
        self._stars: list[int] = []

    def add_bus(
        self,
        number: int,
        kind: int,
        base_kv: float,
        voltage: tuple[float, float] = (1, 0),
        band: tuple[float, float] = (0.9, 1.1),
        area: int = 1,
        zone: int = 1,
        name: str = "",
    ) -> None:
        if number in self.buses:
            raise InputError(f"bus {number} comes twice")
        self.buses[number] = [number, kind, 0, 0, 0, 0, area, *voltage, base_kv, zone, *band[::-1]]
        self._bus_names.append(name)

    def bus(self, number: int) -> list[float]:
        if number not in self.buses:
            raise InputError(f"there is no bus {number}")
        return self.buses[number]

    def add_load(self, number: int, mva: complex) -> None:
        self.bus(number)[2] += mva.real
        self.bus(number)[3] += mva.imag

    def mark_generation(self, number: int, mva: complex) -> None:
        """Record generation that the bus's load is net of."""
        if mva and mva.real >= 0:
            self.embedded.append([number, mva.real, mva.imag])

    def add_shunt(self, number: int, admittance_mva: complex) -> None:
        self.bus(number)[4] += admittance_mva.real
        self.bus(number)[5] += admittance_mva.imag

    def add_unit(
        self,
        row: Sequence[float],
        name: str = "",
        regulated_bus: int | None = None,
        share: float = USUAL_SHARE,
    ) -> None:
        """`row` has MATPOWER's first ten columns, with Vg for the bus that the unit regulates.

        Plants that regulate one bus give reactive power in proportion to their `share`.
        """
        if regulated_bus is None:
            regulated_bus = int(row[0])
        self.bus(regulated_bus)  # It must exist.
        self.gen.append(list(row))
        self._unit_names.append(name)
        self._regulation.append([len(self.gen), regulated_bus, share if share > 0 else USUAL_SHARE])

    def add_branch(
        self, start: int, end: int, series: Series, circuit: str = "", name: str = ""
    ) -> None:
        """What its shunts have beyond an equal charging at both ends goes to the buses."""
        z, ratings, in_service, ratio, shift, (at_start, at_end) = series
        half = at_end.imag if abs(at_end.imag) < abs(at_start.imag) else at_start.imag
        scale = self.base_mva * in_service
        self.add_shunt(start, scale * (at_start - 1j * half) / (ratio or 1) ** 2)
        self.add_shunt(end, scale * (at_end - 1j * half))
        row = [start, end, z.real, z.imag, 2 * half, *ratings, ratio, shift, in_service, -360, 360]
        self.branch.append(row)
        self._circuits.append(circuit)
        self._branch_names.append(name)

    def add_star(
        self,
        ends: Sequence[int],
        pairs: Sequence[complex],
        legs: Sequence[Series],
        circuit: str = "",
        name: str = "",
    ) -> int:
        """A three-winding transformer as three branches to a new bus, whose number is returned.

        `pairs` are the impedances between windings 1-2, 2-3 and 3-1.
        """
        own = np.round(sum(pairs) / 2 - np.roll(pairs, -1), 12)
        near = int(np.argmin(np.abs(own)))  # The star point starts at this winding's voltage.
        star, first = max(self._stars[-1:] or self.buses) + 1, self.bus(ends[near])
        voltage = first[7] / (legs[near].ratio or 1), first[8] - legs[near].shift_deg
        self.add_bus(star, PQ, first[9], voltage, (0.5, 1.5), int(first[6]), int(first[10]))
        self._stars.append(star)
        for end, leg, impedance in zip(ends, legs, own.tolist(), strict=True):
            self.add_branch(end, star, leg._replace(impedance=impedance), circuit, name)
        return star

    def matrices(self, names: Sequence[str] = ()) -> Matrices:
        """`names`, if given, replace those of the buses before any star point."""
        if self._stars:
            self.warnings.append(
                f"{len(self._stars)} three-winding transformers are each three branches to a new "
                f"bus, numbered from {self._stars[0]}"
            )
        tables: list[list[list[float]]] = [
            [*self.buses.values()],
            self.gen,
            self.branch,
            [],
            self.dcline,
        ]
        arrays = (np.reshape(t, (-1, n)) for t, n in zip(tables, (13, 10, 13, 4, 17), strict=True))
        bus_names = [*names, *self._bus_names[len(names) :]]
        if any(bus_names):
            stars = set(self._stars)
            bus_names = [
                "star point" if number in stars else name
                for number, name in zip(self.buses, bus_names, strict=True)
            ]
        bus, gen, branch, gencost, dcline = (array.astype(float) for array in arrays)
        return Matrices(
            self.base_mva,
            bus,
            gen,
            branch,
            gencost,
            dcline,
            bus_name=_unless_blank(bus_names),
            gen_name=_unless_blank(self._unit_names),
            embedded=np.array(self.embedded, float).reshape(-1, 3),
            regulation=np.array(self._regulation, float).reshape(-1, 3),
            branch_circuit=_unless_blank(self._circuits),
            branch_name=_unless_blank(self._branch_names),
            area_name=self.area_names,
            zone_name=self.zone_names,
        )


def _unless_blank(names: Sequence[str]) -> tuple[str, ...]:
    return tuple(names) if any(names) else ()
