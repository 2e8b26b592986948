"""What is said of shares, circuits, error cells and comments in tables."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import gridfall as gf
from gridfall.io.tables.coordinates import with_coordinates
from gridfall.io.tables.outage_lists import read_outage_list
from gridfall.io.tables.outage_rates import with_outage_rates
from gridfall.io.tables.workbooks import read_workbook

from support.cli import gridfall
from support.days import GRID, day_from, said


def saved(folder, text):
    (folder / "t.csv").write_text(text, encoding="utf-8")
    return folder / "t.csv"


def test_a_percentage_is_said_to_be_a_share_of_what(tmp_path):
    tables = {"renewables": "hour,G3 (%)\n1,50\n", "units": "unit,ramp (%/min)\n1,1\n"}
    words = said(day_from(tmp_path, "hour,load (%)\n1,50\n", **tables))
    assert "'load (%)' is converted to a share of the case's load" in words
    assert "'G3 (%)' is converted to a share of capacity (Pmax)" in words
    assert "'ramp (%/min)' is converted to a share of capacity (Pmax) per hour" in words


def test_parallel_branches_go_by_their_circuits(tmp_path):
    def read(rows, grid):
        header = "From Bus Number,To Bus Number,Ckt,probability\n"
        return with_outage_rates(grid, saved(tmp_path, header + rows))

    named, rows = GRID.with_branches(circuit=("1", "2", "BL")), "1,2,bl,0.3\n2,1,'01 ',0.1\n"
    np.testing.assert_array_equal(read(rows, named).outage_probability, [0.1, np.nan, 0.3])
    with pytest.raises(gf.InputError, match=r"line 2: .* no circuit '3' .* only '1', '2', 'BL'"):
        read("1,2,3,0.1\n", named)
    with pytest.raises(gf.InputError, match=r"line 3: circuit '2' .* is also on line 2"):
        read("1,2,2,0.1\n2,1,2,0.2\n", named)
    unnamed = read(rows, GRID)
    np.testing.assert_array_equal(unnamed.outage_probability, [0.3, 0.1, np.nan])
    assert "take their rows in the case's order" in said(unnamed)
    assert "'Ckt' is not used" in said(unnamed)


@pytest.mark.parametrize(
    "header",
    [
        "Number,Name,Substation Latitude,Substation Longitude",
        "BusNum,BusName,Latitude:1,Longitude:1",
    ],
)
def test_powerworlds_coordinates(header, tmp_path):
    path = saved(tmp_path, f"Bus\n{header}\n2,B,30.2,-97.3\n1,A,30.1,-97.2\n")
    places = with_coordinates(GRID, path).coordinates
    assert (list(places.x), list(places.y)) == ([-97.2, -97.3], [30.1, 30.2])


def test_plexos_spellings_of_a_units_rules(tmp_path):
    units = "Generator Name,Max Ramp Up (MW/min),Max Ramp Down (MW/min)\n1,3,2\n"
    assert day_from(tmp_path, "hour,load\n1,250\n", units=units).rules.ramp_mw[0] == 120
