"""Read a PSS/E case: parse its records, and build a grid from them."""

from pathlib import Path

from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.io.cases.psse.builder import Builder
from gridfall.io.cases.psse.equipment import line_commutated
from gridfall.io.cases.psse.equipment.branches import add_lines, add_switches, correction_tables
from gridfall.io.cases.psse.equipment.buses import add_buses, add_loads, add_shunts
from gridfall.io.cases.psse.equipment.facts import add_facts
from gridfall.io.cases.psse.equipment.generators import add_regulators, add_units
from gridfall.io.cases.psse.equipment.induction import add_induction_machines
from gridfall.io.cases.psse.equipment.substations import split_buses
from gridfall.io.cases.psse.equipment.transformers import add_transformers
from gridfall.io.cases.psse.equipment.voltage_source import add_voltage_source_lines
from gridfall.io.cases.psse.raw import parse_raw
from gridfall.io.cases.psse.rawx import parse_rawx
from gridfall.io.cases.psse.records import Records
from gridfall.io.cases.psse.remarks import remarks
from gridfall.io.files import read_text


def read_raw(path: Path) -> Grid:
    """Read a RAW file."""
    return build_grid(parse_raw(read_text(path)), path.stem)


def read_rawx(path: Path) -> Grid:
    """Read a RAWX file, which holds a RAW file's records in JSON."""
    return build_grid(parse_rawx(read_text(path)), path.stem)


def build_grid(records: Records, name: str) -> Grid:
    """Return the grid. Its warnings start with those that change results."""
    base_mva = records.header.number("sbase", 100.0)
    if base_mva <= 0:
        raise records.header.error("sbase", "must be above 0")
    if not records["bus"]:
        raise InputError("the file has no buses")
    case = Builder(base_mva)
    case.warnings += records.warnings
    if records.header.code("ic", range(2), 0):
        case.warnings.append("IC is 1, so the file adds to another case; it is read by itself")
    case.warn(records["gne"], "GNE devices are not modelled")

    add_buses(case, records)
    couplers = split_buses(case, records)
    add_loads(case, records["load"])
    add_shunts(case, records)
    add_units(case, records["generator"])
    add_induction_machines(case, records["indmach"])

    # Users name a branch by its row, so this order must stay.
    tables = correction_tables(records["impcor"])
    add_lines(case, records, tables)
    add_transformers(case, records["transformer"], tables)
    add_switches(case, records["sysswd"] + couplers)

    line_commutated.add_two_terminal_lines(case, records["twotermdc"])
    regulators = add_voltage_source_lines(case, records["vscdc"])
    line_commutated.add_multi_terminal_lines(case, records)
    regulators += add_facts(case, records["facts"])
    add_regulators(case, regulators)

    # A dynamics file's GENCLS takes its reactance from here.
    reactances = tuple(unit.source_reactance_pu for unit in case.units)
    return case.grid(name, remarks(records)).with_generators(source_reactance_pu=reactances)
