"""pandapower's external grids, gens and controllable sgens, which become units."""

import math

from gridfall.grid.data import ISOLATED, PV, REFERENCE
from gridfall.io.cases.assembly import Assembly, Bus, Unit
from gridfall.io.cases.matrices import NO_COST, PIECEWISE, POLYNOMIAL
from gridfall.io.cases.pandapower.tables import Net, Row

_SAME_VOLTAGE_PU = 1e-9  # A solved bus that holds its set point differs from it only by round-off.
_REACTIVE_COSTS = "the costs of reactive power are not modelled"


class Units:
    """Adds units to a case, and gives their buses the types and voltages that follow."""

    def __init__(self, case: Assembly, net: Net) -> None:
        self._case, self._net = case, net
        self._has_costs = bool(net.rows("poly_cost") or net.rows("pwl_cost"))
        self._elements: list[tuple[str, int]] = []  # by unit: its table and index
        self._set_points: dict[int, float] = {}  # by bus
        self._external_buses: set[int] = set()

    def add(self, row: Row, mva: complex) -> None:
        """Add a unit with this output."""
        bus = self._case.bus(row["bus"])
        table = row["table"]
        if row["in_service"] and table != "sgen" and bus.kind != ISOLATED:
            self._hold_voltage(bus, row)
        if row.get("reactive_capability_curve"):
            self._case.warnings.append("reactive capability curves are not modelled")
        min_mw = row.get("min_p_mw", -math.inf if table == "ext_grid" else min(mva.real, 0))
        max_mw = row.get("max_p_mw", max(row.get("sn_mva", math.inf), mva.real))
        if table == "gen" and not row.get("controllable", True):
            min_mw = max_mw = mva.real
        range_mvar = row.get("min_q_mvar", -math.inf), row.get("max_q_mvar", math.inf)
        unit = Unit(bus.number, mva, (min_mw, max_mw), range_mvar, row["in_service"])
        unit.voltage_pu = row.get("vm_pu", self._set_points.get(bus.number, bus.voltage_pu))
        unit.base_mva = row.get("sn_mva", self._case.base_mva)
        self._case.units.append(unit)
        self._elements.append((table, row["index"]))

    def balance(self) -> None:
        """Share among the external grids what the other units leave of the load."""
        case = self._case
        load_mw = sum(bus.load_mva.real for bus in case.buses.values())
        short_mw = load_mw - sum(unit.output_mva.real for unit in case.units if unit.in_service)
        pairs = zip(case.units, self._elements, strict=True)
        external = [unit for unit, (table, _) in pairs if table == "ext_grid" and unit.in_service]
        for unit in external:
            unit.output_mva = complex(short_mw / len(external), unit.output_mva.imag)

    def add_costs(self) -> list[str]:
        """Give the units their costs, and return warnings. If any has one, the others are free."""
        costs, warnings = {}, []
        for row in self._net.rows("poly_cost"):
            terms = [row.get(key, 0) for key in ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur")]
            costs[row["et"], row["element"]] = [POLYNOMIAL, 0, 0, 3, *terms]
            if any(value for key, value in row.items() if key.startswith("cq")):
                warnings.append(_REACTIVE_COSTS)
        for row in self._net.rows("pwl_cost"):
            if row.get("power_type", "p") != "p":
                warnings.append(_REACTIVE_COSTS)
                continue
            first_mw, _, first_slope = row["points"][0]
            points = [first_mw, first_mw * first_slope]  # MW and $/h in turn
            for low, high, slope in row["points"]:
                points += [high, points[-1] + slope * (high - low)]
            costs[row["et"], row["element"]] = [PIECEWISE, 0, 0, len(points) // 2, *points]
        if costs.keys() - set(self._elements):
            warnings.append("costs of loads, storage and DC lines are not modelled")
        if costs:
            for unit, element in zip(self._case.units, self._elements, strict=True):
                unit.cost = costs.get(element, NO_COST)
        return warnings

    def _hold_voltage(self, bus: Bus, row: Row) -> None:
        """Give the bus of an external grid or a gen its type, its voltage and an OPF's band."""
        is_external = row["table"] == "ext_grid"
        is_first = not self._set_points
        bus.kind = max(bus.kind, REFERENCE if is_external or row.get("slack") else PV)
        set_point = self._set_points[bus.number] = row["vm_pu"]
        # A stored voltage that differs is that of a unit at its reactive limit.
        stored = self._net.solved.get(bus.number, {}).get("vm_pu", set_point)
        if is_external or abs(stored - set_point) < _SAME_VOLTAGE_PU:
            bus.voltage_pu = set_point
        if is_external or (row.get("slack") and bus.number not in self._external_buses):
            turn_deg = row.get("va_degree", 0.0) - bus.angle_deg
            # The first turns all buses, so that a flat start stays flat.
            for each in self._case.buses.values() if is_first else [bus]:
                each.angle_deg += turn_deg
        if is_external:
            self._external_buses.add(bus.number)
        if self._has_costs and row.get("controllable", not is_external):
            bus.max_voltage_pu = min(bus.max_voltage_pu, row.get("max_vm_pu", math.inf))
            bus.min_voltage_pu = max(bus.min_voltage_pu, row.get("min_vm_pu", 0))
        elif self._has_costs:
            bus.min_voltage_pu = bus.max_voltage_pu = set_point
