"""From a pandapower network to a grid.

Buses go by their index. Branches go by row: lines, transformers, three-winding transformers,
impedances, and switches between buses. So do units: external grids, gens, controllable sgens.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from gridfall.errors import InputError
from gridfall.grid.data import ISOLATED, PQ, Grid
from gridfall.io.cases.assembly import Assembly, Bus
from gridfall.io.cases.pandapower import branches
from gridfall.io.cases.pandapower.tables import Net, Row, name_of
from gridfall.io.cases.pandapower.units import Units

_INJECTIONS = "ext_grid", "gen", "sgen", "load", "storage", "ward", "xward"


def from_net(net: Mapping[str, Any], name: str) -> Grid:
    """The grid of a network in memory, or of its parsed JSON."""
    try:
        return _grid(Net(net), name)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise InputError(f"this is not a pandapower network of version 2 or 3: {error!r}") from None


def _grid(net: Net, name: str) -> Grid:
    case = Assembly(net.base_mva)
    units = Units(case, net)
    zones = _zone_numbers(net.rows("bus"))
    case.zone_names = case.area_names = {number: zone for zone, number in zones.items()}
    # Users name branches and units by their rows, so this order must stay.
    adders: dict[str, Callable[[Assembly, Net, Row], None]] = {
        "bus": partial(_add_bus, zones=zones),
        "line": branches.add_line,
        "trafo": branches.add_trafo,
        "trafo3w": branches.add_trafo3w,
        "impedance": branches.add_impedance,
        "switch": branches.add_switch,
        "shunt": _add_shunt,
        "dcline": branches.add_dcline,
        **dict.fromkeys(_INJECTIONS, partial(_add_injection, units=units)),
    }
    for table, add in adders.items():
        for row in net.rows(table):
            place = f"net.{table}, index {row['index']}"
            try:
                add(case, net, {"in_service": True} | row)
            except KeyError as error:
                raise InputError(f"{place} has no {error.args[0]}") from None
            except (ValueError, TypeError, ArithmeticError) as error:
                raise InputError(f"{place}: {error}") from None
    units.balance()
    case.warnings += net.unmodelled({*adders, "poly_cost", "pwl_cost"})
    return case.grid(name, remarks=units.add_costs())


def _zone_numbers(buses: list[Row]) -> dict[str, int]:
    """Zones that go by name get the numbers after those in use."""
    zones = [row["zone"] for row in buses if "zone" in row]
    last = max((int(zone) for zone in zones if isinstance(zone, int | float)), default=0)
    names = dict.fromkeys(zone for zone in zones if isinstance(zone, str))
    if len(names) > 1 and len(zones) < len(buses):
        last = max(last, 1)  # Buses with no zone are in the first.
    return {name: number for number, name in enumerate(names, last + 1)}


def _add_bus(case: Assembly, net: Net, row: Row, zones: Mapping[Any, int]) -> None:
    row = row | net.solved.get(row["index"], {})
    voltage = row.get("vm_pu", 1.0), row.get("va_degree", 0.0)
    band = row.get("min_vm_pu", 0.9), row.get("max_vm_pu", 1.1)
    zone = row.get("zone")
    zone = int(zone) if isinstance(zone, int | float) else zones.get(zone, 1)
    kind = PQ if row["in_service"] else ISOLATED
    case.add_bus(Bus(row["index"], kind, row["vn_kv"], *voltage, *band, zone, zone, name_of(row)))


def _add_shunt(case: Assembly, net: Net, row: Row) -> None:
    kv = case.bus(row["bus"]).base_kv
    if row.get("step_dependency_table") and row["in_service"]:
        step = net.step("shunt_characteristic_table", row, "step")
        row = row | {"step": 1, "p_mw": step.get("p_mw", 0), "q_mvar": step.get("q_mvar", 0)}
    size = row.get("step", 1) * (kv / row.get("vn_kv", kv)) ** 2 if row["in_service"] else 0
    case.add_shunt(row["bus"], size * complex(row["p_mw"], -row["q_mvar"]))


def _add_injection(case: Assembly, net: Net, row: Row, units: Units) -> None:
    """A ward has its constant power in ps_mw and qs_mvar, and its shunt in pz_mw and qz_mvar."""
    table = row["table"]
    bus = case.bus(row["bus"])
    mw, mvar = row.get("p_mw", row.get("ps_mw", 0)), row.get("q_mvar", row.get("qs_mvar", 0))
    mva = complex(mw, mvar) * row.get("scaling", 1)
    if table in ("ext_grid", "gen") or (table == "sgen" and row.get("controllable")):
        return units.add(row, mva)
    if row["in_service"]:
        drawn = -mva if table == "sgen" else mva
        bus.load_mva += drawn
        bus.shunt_mva += complex(row.get("pz_mw", 0), -row.get("qz_mvar", 0))
        if table == "sgen" or (table != "load" and drawn.real < 0):
            case.mark_generation(bus.number, -drawn)
        if row.get("controllable"):
            case.warnings.append(f"a controllable {table} is held at its power, not dispatched")
    if table == "xward":
        case.warnings.append("the voltage source of an xward is not modelled")
    if any(value for key, value in row.items() if key.startswith("const_")):
        case.warnings.append("loads that depend on voltage are taken as constant power")
