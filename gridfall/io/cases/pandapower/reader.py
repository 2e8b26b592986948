"""A pandapower network, from its tables alone.

pandapower is not needed, and its own reader of JSON imports whatever modules a file names.
Buses go by their index. Branches go by row: lines, transformers, three-winding transformers,
impedances, and switches between buses. So do units: external grids, gens, controllable sgens.
"""

import cmath
import json
import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridfall.errors import InputError
from gridfall.grid.data import ISOLATED, PQ, PV, REFERENCE, Grid
from gridfall.io.cases.assembly import Assembly, Series
from gridfall.io.cases.matrices import to_grid

Row = Any  # a dict of its cells that are not blank
_BRANCHES = "line", "trafo", "trafo3w", "impedance", "switch"
_INJECTIONS = "ext_grid", "gen", "sgen", "load", "storage", "ward", "xward"
# Any other table with a row in service earns a warning.
_KNOWN_TABLES = {
    *("bus", *_BRANCHES, "shunt", "dcline", *_INJECTIONS, "poly_cost", "pwl_cost"),
    *("trafo_characteristic_table", "shunt_characteristic_table"),
}
# Results, drawings, and tables that matter only through a column that has its own warning.
_PASSIVE_TABLE = re.compile(
    r"_?(empty_)?res_.*|_.*|.*geodata|.*characteristic.*|q_capability_curve_table|measurement|group"
    r"|substation|loadcases|output_writer"
)
# Options of pandapower's power flow that change its result, and the values that Gridfall follows.
_USUAL_OPTIONS = {
    "trafo_model": "t",
    "calculate_voltage_angles": True,
    "distributed_slack": False,
    "consider_line_temperature": False,
    "tdpf": False,
    "enforce_p_lims": False,
}
_SWITCH_R_PER_X = 2.0  # pandapower's default switch_rx_ratio
_SAME_VOLTAGE_PU = 1e-9


def from_net(net: Mapping[str, Any], name: str) -> Grid:
    try:
        return _Converter(_decoded(net)).grid(name)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise InputError(f"this is not a pandapower network of version 2 or 3: {error!r}") from None


def _decoded(value: Any) -> Any:
    if isinstance(value, Mapping) and "_object" in value:
        inner = value["_object"]
        return json.loads(inner) if isinstance(inner, str) else inner
    return value


class _Converter:
    def __init__(self, net: Mapping[str, Any]) -> None:
        self._net = net
        self._case = Assembly(_positive(net, "sn_mva", 1))
        self._frequency_hz = _positive(net, "f_hz", 50)
        self._units: list[tuple[str, int]] = []
        self._set_points: dict[int, float] = {}  # by bus
        self._external_buses: set[int] = set()
        self._options = _decoded(net.get("user_pf_options")) or {}
        self._has_costs = bool(self._rows("poly_cost") or self._rows("pwl_cost"))
        self._solved = {row["index"]: row for row in self._rows("res_bus")}
        self._steps = {
            (table, row.get("id_characteristic"), row.get("step")): row
            for table in ("trafo_characteristic_table", "shunt_characteristic_table")
            for row in self._rows(table)
        }
        self._opened = {
            (row["et"], row["element"], row["bus"] if row["et"] == "t3" else None)
            for row in self._rows("switch")
            if not row["closed"]
        }

    def grid(self, name: str) -> Grid:
        case = self._case
        self._zones = self._numbered_zones()
        self._each("bus", lambda row: self._add_bus(row | self._solved.get(row["index"], {})))
        for table in (*_BRANCHES, "shunt", "dcline"):
            self._each(table, getattr(self, f"_add_{table}"))
        for table in _INJECTIONS:
            self._each(table, self._add_injection)
        slack = [
            n for n, (table, _) in enumerate(self._units) if table == "ext_grid" and case.gen[n][7]
        ]
        short = sum(bus[2] for bus in case.buses.values()) - sum(g[1] * g[7] for g in case.gen)
        for n in slack:
            case.gen[n][1] = short / len(slack)
        self._warn_of_the_rest()
        matrices = case.matrices()._replace(gencost=self._costs())
        return to_grid(matrices, name, tuple(dict.fromkeys(case.warnings)))

    def _warn_of_the_rest(self) -> None:
        warnings = self._case.warnings
        for table, value in self._net.items():
            is_table = isinstance(value, pd.DataFrame) or (
                isinstance(value, Mapping) and value.get("_class") == "DataFrame"
            )
            if not is_table or table in _KNOWN_TABLES or _PASSIVE_TABLE.fullmatch(table):
                continue
            if count := _count_in_service(value):
                warnings.append(f"{count} of {table} are not modelled")
        for option, usual in _USUAL_OPTIONS.items():
            if self._options.get(option, usual) not in (usual, "auto"):
                warnings.append(f"the power flow option {option} is taken as {usual}")

    def _numbered_zones(self) -> dict[str, int]:
        """Zones that go by name get the numbers after those in use."""
        zones = [row["zone"] for row in self._rows("bus") if "zone" in row]
        last = max((int(zone) for zone in zones if isinstance(zone, int | float)), default=0)
        names = dict.fromkeys(zone for zone in zones if isinstance(zone, str))
        if len(names) > 1 and len(zones) < len(self._rows("bus")):
            last = max(last, 1)  # Buses with no zone are in the first.
        self._case.zone_names = self._case.area_names = dict(enumerate(names, last + 1))
        return {name: number for number, name in self._case.zone_names.items()}

    def _step(self, table: str, row: Row, position: str) -> Row:
        """The row of a characteristic table for an element's present step."""
        key = table, row["id_characteristic_table"], row[position]
        if key not in self._steps:
            raise ValueError(f"net.{table} has no step {key[2]:g} of characteristic {key[1]:g}")
        return self._steps[key]

    def _with_tap_table(self, row: Row) -> Row:
        """A transformer with the short-circuit voltages of its tap position."""
        if row.get("tap_dependent_impedance"):
            self._case.warnings.append("impedances that follow a tap's spline are taken at neutral")
        if not row.get("tap_dependency_table"):
            return row
        step = self._step("trafo_characteristic_table", row, "tap_pos")
        return row | {key: value for key, value in step.items() if key.startswith("vk")}

    def _rows(self, table: str) -> list[Row]:
        frame = _decoded(self._net.get(table))
        if frame is None:
            return []
        data = frame.to_dict("split") if isinstance(frame, pd.DataFrame) else frame
        return [
            {k: v for k, v in zip(data["columns"], cells, strict=True) if np.ndim(v) or pd.notna(v)}
            | {"index": int(index), "table": table}
            for index, cells in zip(data["index"], data["data"], strict=True)
        ]

    def _each(self, table: str, add: Callable[[Row], None]) -> None:
        for row in self._rows(table):
            try:
                add({"in_service": True} | row)
            except KeyError as error:
                raise InputError(
                    f"net.{table}, index {row['index']} has no {error.args[0]}"
                ) from None
            except (ValueError, TypeError, ArithmeticError) as error:
                raise InputError(f"net.{table}, index {row['index']}: {error}") from None

    def _kv(self, bus: int) -> float:
        return self._case.bus(bus)[9]

    def _add_bus(self, row: Row) -> None:
        voltage = row.get("vm_pu", 1.0), row.get("va_degree", 0.0)
        band = row.get("min_vm_pu", 0.9), row.get("max_vm_pu", 1.1)
        zone = row.get("zone")
        zone = int(zone) if isinstance(zone, int | float) else self._zones.get(zone, 1)
        kind = PQ if row["in_service"] else ISOLATED
        self._case.add_bus(row["index"], kind, row["vn_kv"], voltage, band, zone, zone, _name(row))

    def _add_line(self, row: Row) -> None:
        kv, count, km = self._kv(row["from_bus"]), row.get("parallel", 1), row["length_km"]
        ohms = kv**2 / self._case.base_mva
        z = complex(row["r_ohm_per_km"], row["x_ohm_per_km"]) * km / count / ohms
        omega = 2 * math.pi * self._frequency_hz
        y = complex(1e-6 * row.get("g_us_per_km", 0), 1e-9 * omega * row["c_nf_per_km"])
        half = y * km * count * ohms / 2
        ratings = _ratings(row, math.sqrt(3) * kv * row.get("max_i_ka", 0))
        closed = row["in_service"] and ("l", row["index"], None) not in self._opened
        self._case.add_branch(
            row["from_bus"],
            row["to_bus"],
            Series(z, ratings, closed, shunts=(half, half)),
            name=_name(row),
        )

    def _add_trafo(self, row: Row) -> None:
        """The T model, as the pi model that equals it."""
        row = self._with_tap_table(row)
        size, count = row["sn_mva"] / self._case.base_mva, row.get("parallel", 1)
        high, low = (
            row[f"vn_{s}_kv"] / self._kv(row[f"{s}_bus"]) * self._tap(row, s) for s in ("hv", "lv")
        )
        z = _short_circuit(row["vk_percent"], row["vkr_percent"]) / size * abs(low) ** 2 / count
        y = _magnetising(row, row["sn_mva"]) / self._case.base_mva / abs(low) ** 2 * count
        shift = row.get("shift_degree", 0) + math.degrees(cmath.phase(high / low))
        closed = row["in_service"] and ("t", row["index"], None) not in self._opened
        at_high = complex(
            z.real * row.get("leakage_resistance_ratio_hv", 0.5),
            z.imag * row.get("leakage_reactance_ratio_hv", 0.5),
        )
        if at_high == z / 2:
            series, shunts = z * (1 + z * y / 4), (y / 2 / (1 + z * y / 4),) * 2
        else:
            series = z + at_high * (z - at_high) * y
            shunts = y * (z - at_high) / series, y * at_high / series
        branch = Series(
            series, _ratings(row, row["sn_mva"]), closed, abs(high / low), shift, shunts
        )
        self._case.add_branch(row["hv_bus"], row["lv_bus"], branch, name=_name(row))

    def _add_trafo3w(self, row: Row) -> None:
        sides, case, row = ("hv", "mv", "lv"), self._case, self._with_tap_table(row)
        size = [row[f"sn_{side}_mva"] for side in sides]
        pairs = [
            _short_circuit(row[f"vk_{side}_percent"], row[f"vkr_{side}_percent"])
            * (case.base_mva / min(size[n], size[(n + 1) % 3]))
            for n, side in enumerate(sides)
        ]
        ends, legs = [row[f"{side}_bus"] for side in sides], []
        for side, bus, mva in zip(sides, ends, size, strict=True):
            turns = row[f"vn_{side}_kv"] / self._kv(bus) * self._tap(row, side)
            shift = math.degrees(cmath.phase(turns)) - row.get(f"shift_{side}_degree", 0)
            closed = row["in_service"] and ("t3", row["index"], bus) not in self._opened
            legs.append(Series(0j, _ratings(row, mva), closed, abs(turns), shift))
        star = case.add_star(ends, pairs, legs, name=_name(row))
        if row.get("tap_at_star_point"):  # The winding's impedance is then outside its tap.
            for side, branch in zip(sides, case.branch[-3:], strict=True):
                branch[2:4] = [part / abs(self._tap(row, side)) ** 2 for part in branch[2:4]]
        case.add_shunt(star, _magnetising(row, size[0]) * row["in_service"])

    def _tap(self, row: Row, side: str) -> complex:
        """The factor on one side's rated voltage."""
        factor = self._tap_changer(row, side, "tap2")
        if row.get("tap_dependency_table") and row.get("tap_side") == side:
            step = self._step("trafo_characteristic_table", row, "tap_pos")
            angle = math.radians(step.get("angle_deg", 0))
            return factor * cmath.rect(step.get("voltage_ratio", 1), angle)
        return factor * self._tap_changer(row, side, "tap")

    def _tap_changer(self, row: Row, side: str, tap: str) -> complex:
        """The factor of the changer whose columns start with `tap`."""
        older = "Ideal" if row.get(f"{tap}_phase_shifter") else "Ratio"
        has_kinds = (
            f"{tap}_phase_shifter" not in row and str(_decoded(self._net.get("version"))) >= "3"
        )
        kind = row.get(f"{tap}_changer_type", None if has_kinds else older)
        if row.get(f"{tap}_side") != side or f"{tap}_pos" not in row:
            return 1
        steps = row[f"{tap}_pos"] - row.get(f"{tap}_neutral", 0)
        share = row.get(f"{tap}_step_percent", 0) / 100
        angle = math.radians(row.get(f"{tap}_step_degree", 0))
        if kind == "Ideal":
            return cmath.rect(1, steps * angle or 2 * math.asin(steps * share / 2))
        if kind in ("Ratio", "Symmetrical"):
            return 1 + cmath.rect(steps * share, angle)
        return 1

    def _add_impedance(self, row: Row) -> None:
        z, size = complex(row["rft_pu"], row["xft_pu"]), row["sn_mva"] / self._case.base_mva
        if z != complex(row["rtf_pu"], row["xtf_pu"]):
            self._case.warnings.append("an impedance that differs by direction takes its first")
        at = [size * complex(row.get(f"g{end}_pu", 0), row.get(f"b{end}_pu", 0)) for end in "ft"]
        series = Series(z / size, in_service=row["in_service"], shunts=(at[0], at[1]))
        self._case.add_branch(row["from_bus"], row["to_bus"], series, name=_name(row))

    def _add_switch(self, row: Row) -> None:
        if row["et"] == "b":
            kv, z = self._kv(row["bus"]), 1e-7j * self._case.base_mva
            if row.get("z_ohm", 0) > 0:
                angle = math.atan2(1, self._options.get("switch_rx_ratio", _SWITCH_R_PER_X))
                z = cmath.rect(row["z_ohm"] * self._case.base_mva / kv**2, angle)
            tie = Series(z, (math.sqrt(3) * kv * row.get("in_ka", 0), 0, 0), row["closed"])
            self._case.add_branch(row["bus"], row["element"], tie, name=_name(row))
        elif not row["closed"]:
            self._case.warnings.append("a branch with an open switch is out, with its charging")

    def _add_shunt(self, row: Row) -> None:
        kv = self._kv(row["bus"])
        if row.get("step_dependency_table") and row["in_service"]:
            step = self._step("shunt_characteristic_table", row, "step")
            row = row | {"step": 1, "p_mw": step.get("p_mw", 0), "q_mvar": step.get("q_mvar", 0)}
        size = row.get("step", 1) * (kv / row.get("vn_kv", kv)) ** 2 * row["in_service"]
        self._case.add_shunt(row["bus"], size * complex(row["p_mw"], -row["q_mvar"]))

    def _add_dcline(self, row: Row) -> None:
        ends, sent = [row["from_bus"], row["to_bus"]], abs(row["p_mw"])
        received = sent * (1 - row["loss_percent"] / 100) - row["loss_mw"]
        ends = ends if row["p_mw"] >= 0 else ends[::-1]
        self._case.dcline.append(
            [*ends, row["in_service"], sent, received, 0, 0, 1, 1, 0, sent, *[0] * 6]
        )

    def _add_injection(self, row: Row) -> None:
        case, table, bus = self._case, row["table"], row["bus"]
        mva = complex(
            row.get("p_mw", row.get("ps_mw", 0)), row.get("q_mvar", row.get("qs_mvar", 0))
        )
        mva *= row.get("scaling", 1)
        if table in ("ext_grid", "gen") or (table == "sgen" and row.get("controllable")):
            return self._add_unit(row, mva)
        drawn = (-mva if table == "sgen" else mva) * row["in_service"]
        case.add_load(bus, drawn)
        if table == "sgen" or (table != "load" and drawn.real < 0):
            case.mark_generation(bus, -drawn)
        case.add_shunt(
            bus, complex(row.get("pz_mw", 0), -row.get("qz_mvar", 0)) * row["in_service"]
        )
        if row.get("controllable") and row["in_service"]:
            case.warnings.append(f"a controllable {table} is held at its power, not dispatched")
        if table == "xward":
            case.warnings.append("the voltage source of an xward is not modelled")
        if any(value for key, value in row.items() if key.startswith("const_")):
            case.warnings.append("loads that depend on voltage are taken as constant power")

    def _add_unit(self, row: Row, mva: complex) -> None:
        bus, external = self._case.bus(row["bus"]), row["table"] == "ext_grid"
        if row["in_service"] and row["table"] != "sgen" and bus[1] != ISOLATED:
            bus[1] = max(bus[1], REFERENCE if external or row.get("slack") else PV)
            self._hold_voltage(row)
        if row.get("reactive_capability_curve"):
            self._case.warnings.append("reactive capability curves are not modelled")
        limits = (
            row.get("max_p_mw", max(row.get("sn_mva", math.inf), mva.real)),
            row.get("min_p_mw", -math.inf if external else min(mva.real, 0)),
        )
        if row["table"] == "gen" and not row.get("controllable", True):
            limits = mva.real, mva.real
        reactive = row.get("max_q_mvar", math.inf), row.get("min_q_mvar", -math.inf)
        set_point = row.get("vm_pu", self._set_points.get(row["bus"], bus[7]))
        about = set_point, row.get("sn_mva", self._case.base_mva), row["in_service"]
        self._case.add_unit([row["bus"], mva.real, mva.imag, *reactive, *about, *limits])
        self._units.append((row["table"], row["index"]))

    def _hold_voltage(self, row: Row) -> None:
        """Give the bus of an external grid or a gen its voltage, and the band of an OPF."""
        bus, external = self._case.bus(row["bus"]), row["table"] == "ext_grid"
        is_first = not self._set_points
        self._set_points[row["bus"]] = row["vm_pu"]
        # A stored voltage that differs is that of a unit at its reactive limit.
        stored = self._solved.get(row["bus"], {}).get("vm_pu", row["vm_pu"])
        if external or abs(stored - row["vm_pu"]) < _SAME_VOLTAGE_PU:
            bus[7] = row["vm_pu"]
        if external or (row.get("slack") and row["bus"] not in self._external_buses):
            turn = row.get("va_degree", 0.0) - bus[8]
            # The first turns all buses, so that a flat start stays.
            for each in self._case.buses.values() if is_first else [bus]:
                each[8] += turn
        if external:
            self._external_buses.add(row["bus"])
        if not self._has_costs:
            return
        if row.get("controllable", not external):
            bus[11] = min(bus[11], row.get("max_vm_pu", math.inf))
            bus[12] = max(bus[12], row.get("min_vm_pu", 0))
        else:
            bus[11] = bus[12] = row["vm_pu"]

    def _costs(self) -> np.ndarray:
        """As MATPOWER's rows. If any unit has a cost, the others are free."""
        rows = {}
        for row in self._rows("poly_cost"):
            terms = [row.get(key, 0) for key in ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur")]
            rows[row["et"], row["element"]] = [2, 0, 0, 3, *terms]
            if any(value for key, value in row.items() if key.startswith("cq")):
                self._case.warnings.append("the costs of reactive power are not modelled")
        for row in self._rows("pwl_cost"):
            if row.get("power_type", "p") == "p":
                points = [row["points"][0][0], row["points"][0][0] * row["points"][0][2]]
                for low, high, slope in row["points"]:
                    points += [high, points[-1] + slope * (high - low)]
                rows[row["et"], row["element"]] = [1, 0, 0, len(points) // 2, *points]
            else:
                self._case.warnings.append("the costs of reactive power are not modelled")
        if rows.keys() - set(self._units):
            self._case.warnings.append("costs of loads, storage and DC lines are not modelled")
        costs = [rows.get(unit, [2, 0, 0, 1, 0]) for unit in self._units] if rows else []
        width = max(map(len, costs), default=4)
        return np.array([row + [0] * (width - len(row)) for row in costs], float).reshape(-1, width)


def _positive(net: Mapping[str, Any], key: str, usual: float) -> float:
    value = _decoded(net.get(key, usual))
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not 0 < number < math.inf:
        raise InputError(f"net.{key} must be a number above 0, not {value!r}")
    return number


def _name(row: Row) -> str:
    return str(row.get("name", ""))


def _count_in_service(table: Any) -> int:
    frame = _decoded(table)
    if not isinstance(frame, pd.DataFrame):
        if "data" not in frame:  # A table with two levels of index is stored by column.
            return max(map(len, frame.values()), default=0)
        frame = pd.DataFrame(frame["data"], columns=frame["columns"])
    return int(frame["in_service"].ne(False).sum()) if "in_service" in frame else len(frame)


def _ratings(row: Row, mva: float) -> tuple[float, float, float]:
    share = row.get("df", 1) * row.get("parallel", 1) * row.get("max_loading_percent", 100) / 100
    return mva * share, 0, 0


def _short_circuit(percent: float, real_percent: float) -> complex:
    return (
        complex(real_percent, math.copysign(math.sqrt(percent**2 - real_percent**2), percent)) / 100
    )


def _magnetising(row: Row, size_mva: float) -> complex:
    """In MVA at rated voltage."""
    iron, total = row.get("pfe_kw", 0) / 1000, row.get("i0_percent", 0) / 100 * size_mva
    return complex(iron, -math.sqrt(max(total**2 - iron**2, 0)))
