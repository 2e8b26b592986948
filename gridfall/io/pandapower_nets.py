"""A pandapower network, from its tables alone.

pandapower is not needed, and its own reader of JSON imports whatever modules a file names.
Buses go by their index. Branches go by row: lines, transformers, three-winding transformers,
impedances, and switches between buses. So do units: external grids, gens, controllable sgens.
"""

import cmath
import json
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridfall.errors import InputError
from gridfall.grid.data import ISOLATED, PQ, PV, REFERENCE, Grid
from gridfall.io.assembly import Assembly, Series
from gridfall.io.matrices import to_grid

Row = Any  # a dict of its cells that are not blank
_NOT_MODELLED = (
    "motor asymmetric_load asymmetric_sgen svc ssc tcsc vsc vsc_stacked vsc_bipolar line_dc "
    "controller"
).split()


def is_net(case: Mapping[str, Any]) -> bool:
    return isinstance(case.get("bus"), pd.DataFrame) or case.get("_class") == "pandapowerNet"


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
        self._case = Assembly(float(_decoded(net.get("sn_mva", 1))))
        self._units: list[tuple[str, int]] = []
        self._opened = {
            (row["et"], row["element"], row["bus"] if row["et"] == "t3" else None)
            for row in self._rows("switch")
            if not row["closed"]
        }

    def grid(self, name: str) -> Grid:
        case, solved = self._case, {row["index"]: row for row in self._rows("res_bus")}
        self._each("bus", lambda row: self._add_bus(row | solved.get(row["index"], {})))
        for table in ("line", "trafo", "trafo3w", "impedance", "switch", "shunt", "dcline"):
            self._each(table, getattr(self, f"_add_{table}"))
        for table in ("ext_grid", "gen", "sgen", "load", "storage", "ward", "xward"):
            self._each(table, self._add_injection)
        slack = [
            n for n, (table, _) in enumerate(self._units) if table == "ext_grid" and case.gen[n][7]
        ]
        short = sum(bus[2] for bus in case.buses.values()) - sum(g[1] * g[7] for g in case.gen)
        for n in slack:
            case.gen[n][1] = short / len(slack)
        for table in _NOT_MODELLED:
            if count := sum(row.get("in_service", True) for row in self._rows(table)):
                case.warnings.append(f"{count} of {table} are not modelled")
        matrices = case.matrices([str(row.get("name", "")) for row in self._rows("bus")])
        return to_grid(
            matrices._replace(gencost=self._costs()), name, tuple(dict.fromkeys(case.warnings))
        )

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
        zone = int(row["zone"]) if isinstance(row.get("zone"), int | float) else 1
        kind = PQ if row["in_service"] else ISOLATED
        self._case.add_bus(row["index"], kind, row["vn_kv"], voltage, band, zone, zone)

    def _add_line(self, row: Row) -> None:
        kv, count, km = self._kv(row["from_bus"]), row.get("parallel", 1), row["length_km"]
        ohms = kv**2 / self._case.base_mva
        z = complex(row["r_ohm_per_km"], row["x_ohm_per_km"]) * km / count / ohms
        omega = 2 * math.pi * float(_decoded(self._net.get("f_hz", 50)))
        y = complex(1e-6 * row.get("g_us_per_km", 0), 1e-9 * omega * row["c_nf_per_km"])
        half = y * km * count * ohms / 2
        ratings = _ratings(row, math.sqrt(3) * kv * row.get("max_i_ka", 0))
        closed = row["in_service"] and ("l", row["index"], None) not in self._opened
        self._case.add_branch(
            row["from_bus"], row["to_bus"], Series(z, ratings, closed, shunts=(half, half))
        )

    def _add_trafo(self, row: Row) -> None:
        """The T model, as the pi model that equals it."""
        size, count = row["sn_mva"] / self._case.base_mva, row.get("parallel", 1)
        high, low = (
            row[f"vn_{s}_kv"] / self._kv(row[f"{s}_bus"]) * self._tap(row, s) for s in ("hv", "lv")
        )
        z = _short_circuit(row["vk_percent"], row["vkr_percent"]) / size * abs(low) ** 2 / count
        y = _magnetising(row, row["sn_mva"]) / self._case.base_mva / abs(low) ** 2 * count
        shift = row.get("shift_degree", 0) + math.degrees(cmath.phase(high / low))
        closed = row["in_service"] and ("t", row["index"], None) not in self._opened
        half = y / 2 / (1 + z * y / 4)
        series = z * (1 + z * y / 4), _ratings(row, row["sn_mva"]), closed, abs(high / low), shift
        self._case.add_branch(row["hv_bus"], row["lv_bus"], Series(*series, (half, half)))

    def _add_trafo3w(self, row: Row) -> None:
        sides, case = ("hv", "mv", "lv"), self._case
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
        if row.get("tap_at_star_point"):
            case.warnings.append("a tap at a star point is taken to be at its winding's bus")
        star = case.add_star(ends, pairs, legs)
        case.add_shunt(star, _magnetising(row, size[0]) * row["in_service"])

    def _tap(self, row: Row, side: str) -> complex:
        """The factor on one side's rated voltage."""
        if row.get("tap_dependency_table") or "tap2_pos" in row:
            self._case.warnings.append("tap tables and second tap changers are not modelled")
        older = "Ideal" if row.get("tap_phase_shifter") else "Ratio"
        has_kinds = (
            "tap_phase_shifter" not in row and str(_decoded(self._net.get("version"))) >= "3"
        )
        kind = row.get("tap_changer_type", None if has_kinds else older)
        if row.get("tap_side") != side or "tap_pos" not in row or kind is None:
            return 1
        steps = row["tap_pos"] - row.get("tap_neutral", 0)
        share, angle = (
            row.get("tap_step_percent", 0) / 100,
            math.radians(row.get("tap_step_degree", 0)),
        )
        if kind == "Ideal":
            return cmath.rect(1, steps * angle or 2 * math.asin(steps * share / 2))
        return 1 + cmath.rect(steps * share, angle)

    def _add_impedance(self, row: Row) -> None:
        z, size = complex(row["rft_pu"], row["xft_pu"]), row["sn_mva"] / self._case.base_mva
        if z != complex(row["rtf_pu"], row["xtf_pu"]):
            self._case.warnings.append("an impedance that differs by direction takes its first")
        at = [size * complex(row.get(f"g{end}_pu", 0), row.get(f"b{end}_pu", 0)) for end in "ft"]
        series = Series(z / size, in_service=row["in_service"], shunts=(at[0], at[1]))
        self._case.add_branch(row["from_bus"], row["to_bus"], series)

    def _add_switch(self, row: Row) -> None:
        if row["et"] == "b":
            tie = Series(1e-7j * self._case.base_mva, in_service=row["closed"])
            self._case.add_branch(row["bus"], row["element"], tie)
        elif not row["closed"]:
            self._case.warnings.append("a branch with an open switch is out, with its charging")

    def _add_shunt(self, row: Row) -> None:
        kv = self._kv(row["bus"])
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
        if table == "xward":
            case.warnings.append("the voltage source of an xward is not modelled")
        if any(value for key, value in row.items() if key.startswith("const_")):
            case.warnings.append("loads that depend on voltage are taken as constant power")

    def _add_unit(self, row: Row, mva: complex) -> None:
        bus, external = self._case.bus(row["bus"]), row["table"] == "ext_grid"
        if row["in_service"] and row["table"] != "sgen" and bus[1] != ISOLATED:
            bus[1] = max(bus[1], REFERENCE if external or row.get("slack") else PV)
            bus[7] = row["vm_pu"]
            if (
                row.get("va_degree", bus[8]) != bus[8]
            ):  # Turn all buses, so that a flat start stays.
                turn = row["va_degree"] - bus[8]
                for each in [bus] if self._units else self._case.buses.values():
                    each[8] += turn
        limits = (
            row.get("max_p_mw", max(row.get("sn_mva", math.inf), mva.real)),
            row.get("min_p_mw", -math.inf if external else min(mva.real, 0)),
        )
        reactive = row.get("max_q_mvar", math.inf), row.get("min_q_mvar", -math.inf)
        about = row.get("vm_pu", bus[7]), row.get("sn_mva", self._case.base_mva), row["in_service"]
        self._case.gen.append([row["bus"], mva.real, mva.imag, *reactive, *about, *limits])
        self._units.append((row["table"], row["index"]))

    def _costs(self) -> np.ndarray:
        """As MATPOWER's rows. If any unit has a cost, the others are free."""
        rows = {}
        for row in self._rows("poly_cost"):
            terms = [row.get(key, 0) for key in ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur")]
            rows[row["et"], row["element"]] = [2, 0, 0, 3, *terms]
        for row in self._rows("pwl_cost"):
            if row.get("power_type", "p") == "p":
                points = [row["points"][0][0], row["points"][0][0] * row["points"][0][2]]
                for low, high, slope in row["points"]:
                    points += [high, points[-1] + slope * (high - low)]
                rows[row["et"], row["element"]] = [1, 0, 0, len(points) // 2, *points]
        if rows.keys() - set(self._units):
            self._case.warnings.append("costs of loads, storage and DC lines are not modelled")
        costs = [rows.get(unit, [2, 0, 0, 1, 0]) for unit in self._units] if rows else []
        width = max(map(len, costs), default=4)
        return np.array([row + [0] * (width - len(row)) for row in costs], float).reshape(-1, width)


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
