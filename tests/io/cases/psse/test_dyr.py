"""The models and spellings of real .dyr files."""

import numpy as np
import pytest

import gridfall as gf
from gridfall.options.simulators import Machine

from support.grids import shared
from support.raw_files import raw_text, warns

MACHINES = "1 'GENCLS' H 4 0 /\n1 'GENCLS' L 3 0 /\n"
IEEEG1 = "20 0 0 0.1 1 -1 1 0 0.2 0.3 0 8 0 0.7 0 0 0 0 0 0"


def load(tmp_path, text):
    units = "1,'H',50,0,,,1,0,100,0,2.5E-01\n1,'L',50,,,,,,,,+.5"
    (tmp_path / "a.raw").write_text(raw_text(generator=units))
    (tmp_path / "a.dyr").write_text(MACHINES + text)
    return gf.load_case(tmp_path / "a.raw", gf.GridOptions(dynamics=tmp_path / "a.dyr"))


def column(grid, name):
    return grid.machines[:, Machine._fields.index(name)]


def test_each_unit_takes_its_own_data_however_its_fields_are_written(tmp_path):
    grid = load(tmp_path, "")
    assert list(column(grid, "inertia_s")) == [4, 3]
    assert list(column(grid, "reactance_pu")) == [0.25, 0.5]


@pytest.mark.parametrize(("feedback", "droop"), [(1, 0.04), (-1, 0.025), (-2, 0.025), (0, np.nan)])
def test_ggov1s_droop_follows_its_feedback_signal(feedback, droop, tmp_path):
    """In steady state the speed error is R times the signal, and power is 1.6 times the stroke."""
    numbers = "0.04 1 0.05 -0.05 10 2 0 1 1 0.15 0.5 1.6 0.2 0.1" + " 0" * 19
    grid = load(tmp_path, f"1 'GGOV1' H {feedback} 1 {numbers} /")
    assert column(grid, "droop_pu")[0] == pytest.approx(droop, nan_ok=True)


@pytest.mark.parametrize(
    "record",
    [
        "'USRMDL' H 'IEEEG1SDU' 5 0 0 23 6 3 20",
        "'USRMDL' H 'IEESGODU' 5 0 0 14 5 2 0.1",
        "'USRMDL' H 'VENDOR7' 5 0 0 1 1 1 0.1",
        "'IEESGOD' H 0.1",
        "'CRCMGV' H 0 0 1",
        "'TWDM1T' H 0.1",
        "'WPIDHY' H 0.1",
    ],
)
def test_other_governors_become_the_typical_one(record, tmp_path):
    grid = load(tmp_path, f"1 {record} /\n1 'WSCCST' H 1 /")
    assert column(grid, "droop_pu") == pytest.approx([np.nan, 0], nan_ok=True)
    assert warns(grid, "typical governor")


def test_a_cross_compound_governor_drives_both_shafts(tmp_path):
    grid = load(tmp_path, f"1 'IEEEG1' H 1 L {IEEEG1} /")
    assert list(column(grid, "droop_pu")) == [0.05, 0.05]


def test_another_programs_record_is_left_out_by_name(tmp_path):
    assert warns(load(tmp_path, "Line 'Toggle' Line_8 2.0 /"), "1 TOGGLE")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 'IEEET1' H 0\n1 'TGOV1' H .05 .5 1 0 2 6 0 /", "line 3: the record lacks its closing"),
        ("1,'TGOV1',H,.05,,1,0,2,6,0,0 /", "line 3: '' is not a number"),
    ],
)
def test_a_slip_that_would_shift_or_hide_data_is_refused(text, message, tmp_path):
    with pytest.raises(gf.InputError, match=message):
        load(tmp_path, text)


def test_kundurs_system():
    options = gf.GridOptions(dynamics=shared("psse_public/kundur_full.dyr"))
    grid = gf.load_case(shared("psse_public/kundur.raw"), options)
    assert list(column(grid, "inertia_s")) == [6.5, 6.5, 6.175, 6.175]
    assert list(column(grid, "droop_pu")) == [0.05] * 4
