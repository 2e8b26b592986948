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
