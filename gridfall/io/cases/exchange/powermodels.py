"""PowerModels.jl's network data as JSON. Rows go in the order of each element's index."""

import json
import math
from pathlib import Path
from typing import Any

from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.grid.rows import with_rows
from gridfall.io.cases.exchange import powerio_adapter
from gridfall.io.files import read_text
from gridfall.io.json import loads
from gridfall.wording import some

Element = dict[str, Any]
# The numbers that each element needs, and those that it may have. powerio would take a default
# for one that is missing or mistyped.
_NUMBERS = {
    "bus": ("bus_i bus_type vmin vmax", "vm va base_kv area zone"),
    "load": ("load_bus pd qd", "status"),
    "shunt": ("shunt_bus gs bs", "status"),
    "gen": ("gen_bus pg", "qg pmin pmax qmin qmax vg mbase gen_status model ncost"),
    "branch": (
        "f_bus t_bus br_r br_x",
        "g_fr b_fr g_to b_to tap shift br_status angmin angmax rate_a rate_b rate_c",
    ),
    "switch": ("f_bus t_bus state", "status thermal_rating"),
    "dcline": ("f_bus t_bus pf pt", "br_status loss0 loss1"),
}
_LABELS = {"source_version", "areas", "area_interchange", "zone", "owner"}
# powerio's names for MATPOWER's generator columns past Pmin, and for the first of gencost.
_CAPABILITY_KEYS = "pc1 pc2 qc1min qc1max qc2min qc2max ramp_agc ramp_10 ramp_30 ramp_q apf".split()
_COST_KEYS = "model", "startup", "shutdown", "ncost"


def read_powermodels(path: Path) -> Grid:
    """Read a network. Its elements are checked and put in order before powerio parses them."""
    data = _loaded(read_text(path))
    tables = {section: _elements(data, section) for section in _NUMBERS}
    for source in tables["branch"]:
        _adapt_for_powerio(source)
    for switch in tables["switch"]:
        if switch.get("status") == 0:
            switch["state"] = 0
    ordered = {
        section: {str(row): each | {"index": row} for row, each in with_rows(elements)}
        for section, elements in tables.items()
    }
    header = {"baseMVA": data.get("baseMVA"), "per_unit": data["per_unit"]}
    text = json.dumps(header | ordered)
    network, findings = powerio_adapter.parse_tables(text, "powermodels-json")
    case = powerio_adapter.assembled(network)
    for (_, _, branch), source in zip(case.branches, tables["branch"], strict=False):
        branch.name = str(source.get("name", "")).strip()
        branch.circuit = _psse_id(source)
    for unit, parsed, source in zip(case.units, network["generators"], tables["gen"], strict=True):
        unit.name = str(source.get("name", "")).strip() or _psse_id(source)
        unit.further_columns = [parsed["caps"].get(key) or 0 for key in _CAPABILITY_KEYS]
        if cost := parsed["cost"]:
            unit.cost = [*(cost[key] for key in _COST_KEYS), *cost["coeffs"]]
    free = [row for row, unit in with_rows(case.units) if not unit.cost]
    if 0 < len(free) < len(case.units):
        case.warnings.append(f"generator {some(free)}: no cost is given, so it is taken as 0")
    for section, elements in data.items():
        if isinstance(elements, dict) and elements and section not in {*_NUMBERS, *_LABELS}:
            case.warnings.append(f"the {len(elements)} elements of {section} are not modelled")
    return case.grid(path.stem, [finding.message for finding in findings])


def _loaded(text: str) -> dict[str, Any]:
    data = loads(text, parse_constant=_number, parse_float=_number)
    if data.get("multinetwork") or "nw" in data:
        raise InputError("it holds several networks (multinetwork): save one of them")
    if "solution" in data and "bus" not in data:
        raise InputError("it is a result of PowerModels: save the network data")
    if not isinstance(data.get("per_unit"), bool):
        raise InputError("a PowerModels network needs per_unit, as true or false")
    return dict(data)


def _number(text: str) -> float | str | None:
    """A number as powerio needs it: a bus, type or status without its .0, and infinity as null."""
    value = float(text)
    if math.isnan(value):
        return text
    if math.isinf(value):
        return None
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def _elements(data: dict[str, Any], section: str) -> list[Element]:
    table = data.get(section) or {}
    if not isinstance(table, dict) or not all(isinstance(each, dict) for each in table.values()):
        raise InputError(f"{section} must hold each element under its index")
    needed, optional = (names.split() for names in _NUMBERS[section])
    for key, element in table.items():
        element.setdefault("index", int(key) if key.isdecimal() else None)
        if section == "bus":
            element.setdefault("bus_i", element["index"])
        for field in ["index", *needed, *(f for f in optional if element.get(f) is not None)]:
            if not isinstance(element.get(field), int | float):
                found = repr(element[field]) if field in element else "missing"
                raise InputError(f"{section} {key}: {field} must be a number, and is {found}")
        if section == "bus" and element["bus_type"] not in (1, 2, 3, 4):
            raise InputError(f"bus {key}: bus_type must be 1, 2, 3 or 4")
    return sorted(table.values(), key=lambda element: element["index"])


def _adapt_for_powerio(branch: Element) -> None:
    """PowerModels applies any tap, where powerio needs the flag; and it may limit the current."""
    if branch.get("tap") not in (None, 1):
        branch["transformer"] = True
    for level in "abc":
        if branch.get(f"rate_{level}") is None and f"c_rating_{level}" in branch:
            branch[f"rate_{level}"] = branch[f"c_rating_{level}"]  # equal at 1 pu of voltage


def _psse_id(element: Element) -> str:
    """Return the circuit or unit ID that PowerModels keeps from a RAW file."""
    match element.get("source_id"):
        case ["branch", _, _, label] | ["transformer", _, _, _, label, _] | ["generator", _, label]:
            return str(label).strip()
    return ""
