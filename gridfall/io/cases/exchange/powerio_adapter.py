"""The one module that calls powerio, which parses IEEE CDF and PowerModels JSON."""

import io
import json
import re
from typing import Any, NamedTuple

import powerio

from gridfall.errors import InputError
from gridfall.grid.data import ISOLATED, PQ, PV, REFERENCE
from gridfall.grid.rows import row_of
from gridfall.io.cases.assembly import Assembly, Branch, Bus, Unit

_DC_LINE_KEYS = (
    "from to in_service pf pt qf qt vf vt pmin pmax qminf qmaxf qmint qmaxt loss0 loss1"
).split()
_BUS_KINDS = {"PQ": PQ, "PV": PV, "REF": REFERENCE, "ISOLATED": ISOLATED}
_MOST_FINDINGS = 1000  # Finding the line of each takes a pass over the file.


class Finding(NamedTuple):
    """One of powerio's remarks on a file."""

    code: str
    message: str
    line: int | None


def parse_tables(text: str, kind: str) -> tuple[dict[str, Any], list[Finding]]:
    """The network as plain tables, and what powerio has to say of it. Errors count rows from 1."""
    try:
        module = powerio.parse(io.StringIO(text), format=kind)
    except powerio.PowerIOError as error:
        message = re.sub(r"^[A-Z_.]+: ([\w/. ]+ read error: )?", "", str(error))
        message = re.sub(r"\b(row|branch|generator) (\d+)", _counted_from_one, message)
        raise InputError(message) from None
    data = text.encode()
    findings = []
    for each in module.diagnostics[:_MOST_FINDINGS]:
        line = data.count(b"\n", 0, each.spans[0].byte_start) + 1 if each.spans else None
        findings.append(Finding(each.code, each.message, line))
    return json.loads(powerio.serialize(module).text or "")["value"]["data"], findings


def assembled(network: dict[str, Any]) -> Assembly:
    """Convert the tables of `parse_tables`. The switches follow the branches."""
    case = Assembly(network["base_mva"])
    for bus in network["buses"]:
        voltage, band = (bus["vm"], bus["va"]), (bus["vmin"], bus["vmax"])
        kind = _BUS_KINDS[bus["kind"].upper()]
        name = (bus["name"] or "").strip()
        region = bus["area"], bus["zone"]
        case.add_bus(Bus(bus["id"], kind, bus["base_kv"], *voltage, *band, *region, name))
    for load in network["loads"]:
        if load["in_service"]:
            case.add_load(load["bus"], complex(load["p"], load["q"]))
    for shunt in network["shunts"]:
        if shunt["in_service"]:
            case.add_shunt(shunt["bus"], complex(shunt["g"], shunt["b"]))
    case.units = [_unit(unit) for unit in network["generators"]]
    for branch in network["branches"]:
        case.add_branch(branch["from"], branch["to"], _branch(branch))
    for switch in network["switches"]:
        ratings = switch.get("thermal_rating") or 0, 0, 0
        case.add_branch(switch["from"], switch["to"], Branch(0j, ratings, switch["closed"]))
    case.dc_lines = [[float(line[key]) for key in _DC_LINE_KEYS] for line in network["hvdc"]]
    return case


def _counted_from_one(found: re.Match[str]) -> str:
    return f"{found[1]} {row_of(int(found[2]))}"


def _unit(unit: dict[str, Any]) -> Unit:
    """An infinite limit comes as text."""
    range_mw = float(unit["pmin"]), float(unit["pmax"])
    range_mvar = float(unit["qmin"]), float(unit["qmax"])
    output = complex(float(unit["pg"]), float(unit["qg"]))
    setting = unit["in_service"], float(unit["vg"]), float(unit["mbase"])
    regulated = unit["regulated_bus"]
    return Unit(unit["bus"], output, range_mw, range_mvar, *setting, regulated_bus=regulated)


def _branch(branch: dict[str, Any]) -> Branch:
    shunts = 0.5j * branch["b"], 0.5j * branch["b"]
    if ends := branch["charging"]:
        shunts = complex(ends["g_fr"], ends["b_fr"]), complex(ends["g_to"], ends["b_to"])
    impedance = complex(branch["r"], branch["x"])
    ratings = [float(branch[key]) for key in ("rate_a", "rate_b", "rate_c")]
    setting = branch["in_service"], branch["tap"], branch["shift"]
    angles = branch["angmin"], branch["angmax"]
    return Branch(impedance, ratings, *setting, shunts, angle_range_deg=angles)
