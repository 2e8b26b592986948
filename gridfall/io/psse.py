"""PSS/E RAW files, versions 32 to 35. Branches go by row: lines, then transformers."""

import re
from pathlib import Path
from typing import Any

from gridfall.errors import InputError
from gridfall.grid.data import ISOLATED, PQ, PV, REFERENCE, Grid
from gridfall.io import powerio_adapter
from gridfall.io.assembly import Assembly, Series
from gridfall.io.files import read_text
from gridfall.io.matrices import to_grid

Records = list[list[str]]
_KINDS = {"PQ": PQ, "PV": PV, "REF": REFERENCE, "ISOLATED": ISOLATED}
_UNIT_KEYS = "bus pg qg qmax qmin vg mbase in_service pmax pmin".split()
_FIELD = re.compile(r"""'[^']*'|"[^"]*"|/.*|[^\s,/]+|(?<=,)(?=\s*,)""")  # The last is a blank.
_MERE_LABELS = "ZONE", "OWNER", "INTER-AREA", "AREA", "SYSTEM-WIDE"
_SECTIONS_NEEDED = 6  # through the transformers


def read_raw(path: Path) -> Grid:
    text = read_text(path).lstrip("\n")
    header, sections, complete = _sections(text)
    try:
        network, findings = powerio_adapter.parse(text, "psse")
    except InputError as error:
        raise InputError(_with_line(str(error), text)) from None
    case = Assembly(network.base_mva)
    _add_buses(case, network)
    if header[2:3] in (["34"], ["35"]):
        _mark_distributed_generation(case, network, _loads(sections, network))
    _add_branches(case, network)
    case.gen = [[unit[key] for key in _UNIT_KEYS] for unit in network.generators]
    case.dcline = powerio_adapter.dc_lines(network)
    case.warnings += dict.fromkeys(
        re.split(r": (?:preserved|retained)", finding.message)[0].replace("modeled", "modelled")
        for finding in findings
        if not any(f" {label} " in finding.message[:30] for label in _MERE_LABELS)
        and "retained in extras" not in finding.message
    )
    remote = sum(unit["regulated_bus"] not in (None, unit["bus"]) for unit in network.generators)
    for count, what in (
        (remote, "units regulate another bus, and hold that set point at their own"),
        (network.n_static_var_compensators, "static var compensators are not modelled"),
    ):
        case.warnings += [f"{count} {what}"] * bool(count)
    if any(_magnitude(x.lstrip("-")) for r in _loads(sections, network) for x in r[7:11]):
        case.warnings += ["loads that depend on voltage are taken as constant power at 1 pu"]
    if not complete:
        case.warnings += ["the file ends without its Q, so later sections may be missing"]
    buses = _section_of(sections, [bus["id"] for bus in network.buses], 2)
    matrices = case.matrices([record[1] for record in buses])
    grid = to_grid(matrices, path.stem, tuple(case.warnings))
    # A dynamics file names a unit by its ID, and GENCLS takes its reactance from here.
    units = _section_of(sections[3:5], [row[0] for row in case.gen], 12)
    place = 11 if header[2:3] == ["35"] else 10
    return grid.with_generators(
        name=tuple(record[1] for record in units),
        source_reactance_pu=tuple(_magnitude(record[place]) for record in units),
    )


def _add_buses(case: Assembly, network: Any) -> None:
    for bus in network.buses:
        voltage, band = (bus["vm"], bus["va"]), (bus["vmin"], bus["vmax"])
        kind = _KINDS[bus["kind"].upper()]
        case.add_bus(bus["id"], kind, bus["base_kv"], voltage, band, bus["area"], bus["zone"])
    for load in network.loads:
        case.add_load(load["bus"], complex(load["p"], load["q"]) * load["in_service"])
    for shunt in network.shunts:
        case.add_shunt(shunt["bus"], complex(shunt["g"], shunt["b"]) * shunt["in_service"])


def _mark_distributed_generation(case: Assembly, network: Any, records: Records) -> None:
    """A load's DGENP and DGENQ, which powerio takes off it where DGENF is on."""
    for load, record in zip(network.loads, records, strict=False):
        if load["in_service"] and len(record) > 16:
            mw, mvar, is_on = map(_number, record[14:17])
            if is_on:
                case.mark_generation(load["bus"], complex(mw, mvar))


def _add_branches(case: Assembly, network: Any) -> None:
    def series(row: Any, in_service: bool) -> Series:
        ratings = row["rate_a"], row["rate_b"], row["rate_c"]
        return Series(0j, ratings, in_service, row["tap"], row["shift"])

    for row in network.branches:
        shunts = complex(row["g_fr"], row["b_fr"]), complex(row["g_to"], row["b_to"])
        branch = series(row, row["in_service"])
        branch = branch._replace(impedance=complex(row["r"], row["x"]), shunts=shunts)
        case.add_branch(row["from_id"], row["to_id"], branch)
    for row in network.transformers_3w:
        windings, live = row["windings"], row["in_service"]
        pairs = [complex(z["r"], z["x"]) for z in row["z"]]
        closed = row["extras"].get("winding_in_service", [True] * 3)
        legs = [series(w, live and on) for w, on in zip(windings, closed, strict=True)]
        star = case.add_star([winding["bus"] for winding in windings], pairs, legs)
        case.add_shunt(star, case.base_mva * complex(row["mag_g"], row["mag_b"]) * live)
    for row in network.switches:
        case.add_branch(
            row["from_id"],
            row["to_id"],
            Series(0j, (row["thermal_rating"] or 0, 0, 0), row["closed"]),
        )


def _sections(text: str) -> tuple[list[str], list[Records], bool]:
    """The first line's fields, each section's records, and whether the file has its end."""
    lines = [line for line in text.split("\n") if not line.startswith("@")]
    header, sections = _fields(lines[0]) if lines else [], list[Records]([[]])
    for line in lines[3:]:
        fields = _fields(line)
        if fields in (["Q"], ["q"]):
            return header, sections, True
        if fields == ["0"]:
            sections.append([])
        elif fields:
            sections[-1].append(fields)
    if sections[-1] or len(sections) <= _SECTIONS_NEEDED:
        raise InputError(f"it is cut short at line {text.count(chr(10)) + 1}, or is no RAW file")
    return header, sections, len(sections) > 17


def _fields(line: str) -> list[str]:
    return [f.strip("'\" ") for f in _FIELD.findall(line) if not f.startswith("/")]


def _section_of(sections: list[Records], buses: list[Any], width: int) -> Records:
    """The first whose records start with these buses."""
    wanted = list(map(str, buses))
    for records in sections:
        if [r[0] for r in records] == wanted and all(len(r) >= width for r in records):
            return records
    return []


def _loads(sections: list[Records], network: Any) -> Records:
    return _section_of(sections[1:3], [load["bus"] for load in network.loads], 7)


def _number(text: str) -> float:
    try:
        return float(text or 0)
    except ValueError:
        raise InputError(f"a load's distributed generation is {text!r}, not a number") from None


def _magnitude(text: str) -> float:
    return float(text) if re.fullmatch(r"\d*\.?\d+([eE][-+]?\d)?", text, re.A) else 0.0


def _with_line(message: str, text: str) -> str:
    quoted = re.findall(r"[`\"]([^`\"]+)[`\"]", message)
    place = text.find(quoted[-1]) if quoted and "line" not in message else -1
    return f"line {text.count(chr(10), 0, place) + 1}: " * (place >= 0) + message.replace("`", "'")
