"""The one module that calls powerio, which parses IEEE CDF and PowerModels JSON."""

import io
import json
import re
from typing import Any, NamedTuple

import numpy as np
import powerio

from gridfall.arrays import Floats
from gridfall.errors import InputError
from gridfall.grid.data import ISOLATED, PQ, PV, REFERENCE
from gridfall.io.cases.assembly import Assembly, Series

_DC_LINE_KEYS = (
    "from to in_service pf pt qf qt vf vt pmin pmax qminf qmaxf qmint qmaxt loss0 loss1"
).split()
_UNIT_KEYS = "bus pg qg qmax qmin vg mbase in_service pmax pmin".split()
_CAPABILITY_KEYS = "pc1 pc2 qc1min qc1max qc2min qc2max ramp_agc ramp_10 ramp_30 ramp_q apf".split()
_BUS_KINDS = {"PQ": PQ, "PV": PV, "REF": REFERENCE, "ISOLATED": ISOLATED}
_NO_COST: dict[str, Any] = {"model": 2, "startup": 0, "shutdown": 0, "ncost": 1, "coeffs": [0]}


class Finding(NamedTuple):
    code: str
    message: str
    line: int | None


def parse_tables(text: str, kind: str) -> tuple[dict[str, Any], list[Finding]]:
    """The network as plain tables, and what powerio has to say of it. Errors count rows from 1."""
    try:
        module = powerio.parse(io.StringIO(text), format=kind)
    except powerio.PowerIOError as error:
        message = re.sub(r"^[A-Z_.]+: ([\w/. ]+ read error: )?", "", str(error))
        raise InputError(
            re.sub(r"\b(row|branch|generator) (\d+)", lambda m: f"{m[1]} {int(m[2]) + 1}", message)
        ) from None
    data = text.encode()
    findings = [
        Finding(
            d.code, d.message, data.count(b"\n", 0, d.spans[0].byte_start) + 1 if d.spans else None
        )
        for d in module.diagnostics[:1000]
    ]
    return json.loads(powerio.serialize(module).text or "")["value"]["data"], findings


def assembled(network: dict[str, Any]) -> Assembly:
    """Convert the tables of `parse_tables`. Readers may add a `name` or `circuit` to a row."""
    case = Assembly(network["base_mva"])
    for bus in network["buses"]:
        voltage, band = (bus["vm"], bus["va"]), (bus["vmin"], bus["vmax"])
        kind, name = _BUS_KINDS[bus["kind"].upper()], (bus["name"] or "").strip()
        case.add_bus(bus["id"], kind, bus["base_kv"], voltage, band, bus["area"], bus["zone"], name)
    for load in network["loads"]:
        if load["in_service"]:
            case.add_load(load["bus"], complex(load["p"], load["q"]))
    for shunt in network["shunts"]:
        if shunt["in_service"]:
            case.add_shunt(shunt["bus"], complex(shunt["g"], shunt["b"]))
    for unit in network["generators"]:
        row = [float(unit[key]) for key in _UNIT_KEYS]
        case.add_unit(row, unit.get("name", ""), unit["regulated_bus"])
    for branch in network["branches"]:
        _add_branch(case, branch)
    for switch in network["switches"]:
        ratings = switch.get("thermal_rating") or 0, 0, 0
        case.add_branch(switch["from"], switch["to"], Series(0j, ratings, switch["closed"]))
    case.dcline = [[float(line[key]) for key in _DC_LINE_KEYS] for line in network["hvdc"]]
    return case


def _add_branch(case: Assembly, branch: dict[str, Any]) -> None:
    shunts = 0.5j * branch["b"], 0.5j * branch["b"]
    if ends := branch["charging"]:
        shunts = complex(ends["g_fr"], ends["b_fr"]), complex(ends["g_to"], ends["b_to"])
    series = Series(
        complex(branch["r"], branch["x"]),
        [float(branch[key]) for key in ("rate_a", "rate_b", "rate_c")],
        branch["in_service"],
        branch["tap"],
        branch["shift"],
        shunts,
    )
    labels = branch.get("circuit", ""), branch.get("name") or ""
    case.add_branch(branch["from"], branch["to"], series, *labels)
    case.branch[-1][-2:] = branch["angmin"], branch["angmax"]


def capabilities(units: list[dict[str, Any]]) -> Floats:
    """MATPOWER's generator columns past Pmin."""
    rows = [[unit["caps"].get(key) or 0 for key in _CAPABILITY_KEYS] for unit in units]
    return np.array(rows, float).reshape(-1, len(_CAPABILITY_KEYS))


def costs(units: list[dict[str, Any]]) -> Floats:
    """MATPOWER's gencost, which is empty if no unit has a cost."""
    if not any(unit["cost"] for unit in units):
        return np.zeros((0, 4))
    curves = [unit["cost"] or _NO_COST for unit in units]
    matrix = np.zeros((len(units), 4 + max(len(curve["coeffs"]) for curve in curves)))
    for row, curve in zip(matrix, curves, strict=True):
        row[:4] = [curve[key] for key in ("model", "startup", "shutdown", "ncost")]
        row[4 : 4 + len(curve["coeffs"])] = curve["coeffs"]
    return matrix
