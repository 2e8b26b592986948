"""MATPOWER case files, and those that Gridfall saved."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.grid.rows import row_of
from gridfall.io.cases.matpower.script import Script
from gridfall.io.cases.matpower.source import without_comments
from gridfall.io.cases.matpower.structs import from_struct
from gridfall.io.cases.matrices import COLUMNS
from gridfall.io.files import read_start, read_text

FORMAT_VERSION = 1
_SAVED_AS = re.compile(r"(?m)^% Gridfall case format (\d+)")


def read_matpower(path: Path) -> Grid:
    """Read a MATPOWER case file of version 2."""
    return _parse(read_text(path), path)


def at_saved_point(grid: Grid, text: str) -> Grid:
    """Return a grid at the dispatch in a saved case of it, with all that a case file leaves out."""
    saved = _parse(text, Path("checkpoint"))
    buses, units = saved.buses, saved.generators
    grid = grid.with_controls_set(buses.shunt_mvar, saved.branches.ratio, {})
    grid = grid.with_buses(
        kind=buses.kind,
        voltage_pu=buses.voltage_pu,
        angle_deg=buses.angle_deg,
    ).with_generators(
        output_mw=units.output_mw,
        output_mvar=units.output_mvar,
        voltage_pu=units.voltage_pu,
        regulated_bus=units.regulated_bus,
        reactive_share=units.reactive_share,
    )
    _format, _source, *changes = re.findall(r"(?m)^% (.*)", text)
    return replace(grid, changes=tuple(changes))


def _parse(text: str, path: Path) -> Grid:
    saved_as = _SAVED_AS.search(text)
    if saved_as and int(saved_as[1]) > FORMAT_VERSION:
        raise InputError(f"{path} was saved by a newer Gridfall: upgrade to read it")
    code = without_comments(text)
    # The pattern starts with mpc, not \b: a plain prefix is found ten times faster.
    if not re.search(r"mpc(?<!\wmpc)\.bus\b", code):
        raise InputError("this is not a MATPOWER case of version 2: it has no mpc.bus")
    fields = Script(code, is_saved=bool(saved_as)).fields
    bus, branch = np.asarray(fields.get("bus", ())), np.asarray(fields.get("branch", ()))
    if bus.size and branch.size and (is_unknown := ~np.isin(branch[:, :2], bus[:, 0])).any():
        at, end = np.argwhere(is_unknown)[0]
        raise InputError(f"branch {row_of(at)} references unknown bus {branch[at, end]:.15g}")
    # A saved case keeps PT, since the format that it came from may have had other losses.
    grid = from_struct(fields, path.stem, recompute_dc_lines=not saved_as)
    if np.shape(fields["gen"])[-1] <= len(COLUMNS["gen"]):  # Save no more columns than it had.
        grid = grid.with_generators(further_columns=grid.generators.further_columns[:, :0])
    return grid


def is_saved_case(path: Path) -> bool:
    """Whether Gridfall wrote this file."""
    return _SAVED_AS.search(read_start(path)) is not None
