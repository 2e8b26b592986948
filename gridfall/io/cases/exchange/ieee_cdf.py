"""The IEEE Common Data Format of 1973, in which the classic test systems were published."""

import re
from math import inf
from pathlib import Path

from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.io.cases.exchange import powerio_adapter
from gridfall.io.files import read_text

# Findings that cast doubt on a number: it is in the wrong columns, or in no section.
_DOUBTFUL = re.compile(r"record has no (reactance|final voltage|load MW)|is outside 0 through")
# The archive's own files miscount their records, and put their one area after its section's end.
_HARMLESS = re.compile(r"header declares|title card|zero series impedance")
_AREA_CARD = re.compile(r"(?m)^([ \d]\d) [ \d]{3}\d .{12}[-+ .\d]{15}.{10}(.*)")


def read_cdf(path: Path) -> Grid:
    """Read a file with powerio, and then the names of areas and zones, which that leaves out."""
    text = read_text(path).lstrip("\n").expandtabs()
    for title in ("BUS DATA", "BRANCH DATA"):
        if _section(text, title) is None:
            raise InputError(f"it has no {title} section that ends in -999, so it may be cut short")
    network, findings = powerio_adapter.parse_tables(text, "ieee-cdf")
    for unit in network["generators"]:
        unit["pmin"] = min(0, unit["pg"])
        if unit["voltage_regulation_on"] and unit["qmin"] == unit["qmax"] == 0:
            unit["qmin"], unit["qmax"] = -inf, inf  # The format's way to state no limits.
    case = powerio_adapter.assembled(network)
    for (_, _, branch), parsed in zip(case.branches, network["branches"], strict=True):
        branch.circuit = str(parsed["extras"].get("ieee_cdf_circuit", 1))
    case.warnings.append("the format has no MW limits, so each unit may make up to 9999 MW")
    if regulating := sum(bool(branch["control"]) for branch in network["branches"]):
        case.warnings.append(f"{regulating} transformers that regulate stay at their final taps")
    lines = text.split("\n")
    for finding in findings:
        if _DOUBTFUL.search(finding.message):
            raise InputError(f"{finding.message.split(';')[0]}: check the record's columns")
        is_area = finding.line and _AREA_CARD.match(lines[finding.line - 1])
        if "MALFORMED" in finding.code and not (_HARMLESS.search(finding.message) or is_area):
            case.warnings.append(finding.message)
    for number, name in _AREA_CARD.findall(text.partition("\nINTERCHANGE")[2]):
        case.area_names[int(number)] = name.strip()
    for number, name in re.findall(r"(?m)^ *(\d+) +(\S.*)", _section(text, "LOSS ZONES") or ""):
        case.zone_names[int(number)] = name.strip()
    if len(case.area_names) > 1:
        case.warnings.append("the scheduled interchange between areas is not modelled")
    return case.grid(path.stem)


def _section(text: str, title: str) -> str | None:
    """The lines between a section's title and its -999; None if either is missing."""
    start = re.search(rf"(?im)^{title}.*\n", text)
    end = re.compile(r"(?m)^ *-9+\b").search(text, start.end()) if start else None
    return text[start.end() : end.start()] if start and end else None
