"""The assembly of a PSS/E case, whose elements name their buses in records."""

from collections.abc import Sequence

from gridfall.grid.data import PQ, PV
from gridfall.io.cases.assembly import Assembly
from gridfall.io.cases.psse.records import Record
from gridfall.wording import some

_WORKING_PU = (0.5, 1.5)  # A stored voltage outside this range is no solution.


class Builder(Assembly):
    """An assembly that finds the buses of records, and warns with their places."""

    def bus_of(self, record: Record, name: str = "ibus") -> int:
        """Return the bus in a field. Its sign only marks the metered end."""
        if record.moved and name in record.moved:
            return record.moved[name]
        number = abs(record.integer(name))
        if number not in self.buses:
            if not record.text(name):
                raise record.error(name, "is missing, and must name a bus")
            raise record.error(name, f"names the unknown bus {number}")
        return number

    def voltage_pu(self, bus: int) -> float:
        """Return a bus's stored voltage, or 1 if that is no working value."""
        voltage = self.buses[bus].voltage_pu
        return voltage if _WORKING_PU[0] <= voltage <= _WORKING_PU[1] else 1.0

    def regulated_bus(self, bus: int) -> int | None:
        """Return a bus if a plant elsewhere may hold its voltage, by PSS/E's rule. 0 is no bus."""
        return bus if bus and bus in self.buses and self.buses[bus].kind in (PQ, PV) else None

    def draw_mvar(self, bus: int, mvar: float) -> None:
        """Add reactive power that a device draws. It is no load, so does not scale with demand."""
        self.add_load(bus, complex(0, mvar))
        self.mark_generation(bus, complex(0, -mvar))

    def warn(self, records: Sequence[Record], message: str) -> None:
        """Warn about some records, if there are any."""
        if records:
            self.warnings.append(f"{some((record.place for record in records), 1)}: {message}")
