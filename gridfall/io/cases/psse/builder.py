"""The assembly of a PSS/E case, whose elements name their buses in records."""

from collections.abc import Sequence

from gridfall.grid.data import PQ, PV
from gridfall.io.cases.assembly import Assembly
from gridfall.io.cases.matrices import COLUMNS
from gridfall.io.cases.psse.records import Record, places

_KIND, _VOLTAGE, _ANGLE, _BASE_KV = (
    COLUMNS["bus"].index(name) for name in ("type", "Vm", "Va", "baseKV")
)
_WORKING_PU = (0.5, 1.5)  # A stored voltage outside this range is no solution.


class Builder(Assembly):
    """An assembly that finds the buses of records, and warns with their places."""

    def __init__(self, base_mva: float) -> None:
        super().__init__(base_mva)
        self.source_reactance_pu: list[float] = []  # by unit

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

    def kind(self, bus: int) -> int:
        """Return a bus's type."""
        return int(self.buses[bus][_KIND])

    def set_kind(self, bus: int, kind: int) -> None:
        """Change a bus's type."""
        self.buses[bus][_KIND] = kind

    def base_kv(self, bus: int) -> float:
        """Return a bus's base voltage, which is 0 if the file gives none."""
        return self.buses[bus][_BASE_KV]

    def voltage_pu(self, bus: int) -> float:
        """Return a bus's stored voltage, or 1 if that is no working value."""
        voltage = self.buses[bus][_VOLTAGE]
        return voltage if _WORKING_PU[0] <= voltage <= _WORKING_PU[1] else 1.0

    def angle_deg(self, bus: int) -> float:
        """Return a bus's stored angle."""
        return self.buses[bus][_ANGLE]

    def set_voltage(self, bus: int, voltage_pu: float, angle_deg: float) -> None:
        """Change a bus's stored voltage."""
        self.buses[bus][_VOLTAGE], self.buses[bus][_ANGLE] = voltage_pu, angle_deg

    def can_be_regulated(self, bus: int) -> bool:
        """Return whether a plant elsewhere may hold this bus's voltage, by PSS/E's rule."""
        return bus in self.buses and self.kind(bus) in (PQ, PV)

    def draw_mvar(self, bus: int, mvar: float) -> None:
        """Add reactive power that a device draws. It is no load, so does not scale with demand."""
        self.add_load(bus, complex(0, mvar))
        self.mark_generation(bus, complex(0, -mvar))

    def add_transfer(self, start: int, end: int, mw: tuple[float, float], in_service: bool) -> None:
        """Add a DC line, with the MW that it draws at its start and delivers at its end."""
        sent, received = mw
        limits = min(sent, 0), max(sent, 0)
        self.dcline.append([start, end, in_service, sent, received, 0, 0, 1, 1, *limits, *[0] * 6])

    def warn(self, records: Sequence[Record], message: str) -> None:
        """Warn about some records, if there are any."""
        if records:
            self.warnings.append(f"{places(records)}: {message}")
