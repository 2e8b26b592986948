"""Times, units and columns in a day's tables."""

import json
import zipfile
from datetime import datetime, time, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gridfall as gf
from gridfall.io.tables import sheets
from gridfall.io.tables.times.stamps import calendar_day, split_stamp
from gridfall.scenarios.day_ahead.inputs import read_day

from support.cli import as_json, gridfall
from support.days import GRID, day_from, loads, said

TWO_HOURS = "hour,load\n17,250\n18,300\n"
DATED = "time,load\n2024-07-20T17:00-07:00,250\n2024-07-20T18:00-07:00,300\n"
TWO_AREAS = GRID.with_buses(area=np.array([1, 2]))
SPELLINGS = [
    "%Y-%m-%d %H:%M",
    "%Y-%m-%dT%H:%M:%S.000Z",
    "%Y%m%d%H%M",
    "%Y%m%dT%H%M%SZ",
    "%m/%d/%Y %I:%M %p",
    "%m/%d/%y %H:%M EDT",
    "%d-%b-%Y %H:%M:%S",
    "%d%b%Y:%H:%M:%S",
    "%A, %B %d, %Y %I:%M%p",
    "%a %b %d %H:%M:%S %Y",
    "%Y-%m-%d %H:%M Europe/Paris",
]


@given(st.datetimes(datetime(1971, 1, 1), datetime(2068, 1, 1)), st.sampled_from(SPELLINGS))
def test_a_stamp_reads_back(moment, spelling):
    stamp = split_stamp(f"{moment:{spelling}}")
    assert calendar_day(stamp.date, False) == (moment - datetime(1970, 1, 1)).days
    assert stamp.second // 60 == 60 * moment.hour + moment.minute


@pytest.mark.parametrize(
    "profile",
    [
        "Date,Time,Load\n7/20/2024,5:00 PM,250\n7/20/2024,6 PM,300\n",
        "Date,Time,Load\n20240720,1700,250\n20240720,1800,300\n",
        "when,MW\n2024-07-20 18:00,300\n2024-07-20 17:00,250\n",
        "time,load\n2024072017,250\n2024072018,300\n",
        "time,load\n1721494800,250\n1721498400,300\n",
        "timestamp,load\n1721494800000,250\n1721498400000,300\n",
        ",load\n2024-07-20T17,250\n2024-07-20T18,300\n",
        "Stunde;Last\n17:00-18:00;250\n18:00-19:00;300\n",
        "time,load\n2024-07-20 17:00-18:00,250\n2024-07-20 18:00-19:00,300\n",
        "time,load\n17:00,240\n17:30,260\n18:00,290\n18:30,310\n",
        "hour,minute,load\n17,0,240\n17,30,260\n18,0,290\n18,30,310\n",
        "time,load\n16:30,240\n17:00,260\n17:30,290\n18:00,310\n",
        "time,load (MWh)\n17:00,120\n17:30,130\n18:00,145\n18:30,155\n",
        "hour,Load (GW)\n17,0.25\n18,0.3\n",
        "hour,Load (万kW)\n17,25\n18,30\n",
        "hour,load_kw\n17,250000\n18,300000\n",
        "hour,load\n,GW\n17,0.25\n18,0.3\n",
        "hour,Load (in thousand MW)\nHE17,0.25\nHE18,0.3\n",
        "hour,load,load forecast,temperature\n17,1,250,30\n18,1,300,31\n",
        "hour,Zone A,Zone B\n17,200,50\n18,200,100\n",
        "hour,N,S,Grid\n17,200,50,250\n18,200,100,300\n",
        "hour,zone,mw\n17,N,200\n17,S,50\n17,XY,250\n18,N,200\n18,S,100\n18,XY,300\n",
        "hour,load\n-,-\n17,250\n18,300\n",
        "hour,Load (MW/h)\n17,250\n18,300\n",
        "hour,North forecast,Total load\n17,1,250\n18,1,300\n",
        "hour,zone,mw\n17,North,200\n17,S,50\n18,NORTH,200\n18,S,100\n",
        "Category,Series ID: EBA.TEX-ALL.D.H megawatthours\n20230721T18Z,300\n20230721T17Z,250\n",
        "hour,load\n17,250\n18,300\nTotal,550\n",
    ],
)
def test_two_hours_in_any_spelling(profile, tmp_path):
    day = day_from(tmp_path, profile)
    assert (day.hours, loads(day)) == ([17, 18], [250, 300])


def test_an_extra_row_counts_for_as_long_as_it_holds(tmp_path):
    rows = [(0, 200), (15, 200), (30, 200), (40, 320), (45, 200)]
    profile = "time,load\n" + "".join(f"17:{minute:02},{mw}\n" for minute, mw in rows)
    profile += "".join(f"18:{minute:02},200\n" for minute in (0, 15, 30, 45))
    assert loads(day_from(tmp_path, profile)) == [200 + 120 * 5 / 60, 200]


def test_a_repeated_hour_is_told_by_its_offset(tmp_path):
    rows = "01:00+02:00,210", "02:00+01:00,195", "02:00+02:00,200", "03:00+01:00,190"
    day = day_from(tmp_path, "time,load\n" + "".join(f"2024-10-27T{row}\n" for row in rows))
    assert (day.hours, loads(day)) == ([1, 2, 3, 4], [210, 200, 195, 190])


def test_five_minute_periods_and_a_year_of_numbered_hours(tmp_path):
    rows = "".join(f"2020,1,1,{n + 1},{200 + n // 12}\n" for n in range(288))
    day = day_from(tmp_path, "Year,Month,Day,Period,1\n" + rows)
    assert (day.hours, loads(day)) == (list(range(1, 25)), list(range(200, 224)))
    year = "hour,load\n" + "".join(f"{n + 1},{200 + n // 24}\n" for n in range(8760))
    assert loads(day_from(tmp_path, year, day=3)) == [202] * 24


@pytest.mark.parametrize(
    ("profile", "columns"),
    [
        ("hour,Area 1,Area 2 (GW),Total\n1,80,0.15,230\n", {}),
        ("hour,area,load\n1,2,150\n1,1,80\n1,Total,230\n", {}),
        ("hour,N,S,W\n1,80,100,50\n", {"area 1": "N", "area_2": "S+W"}),
        ("hour,zone,mw\n1,N,80\n1,S,100\n1,W,50\n", {"area1": "N", "area 2": "S+W"}),
    ],
)
def test_zones_as_the_cases_areas(profile, columns, tmp_path):
    day = day_from(tmp_path, profile, TWO_AREAS, columns=columns)
    assert day.grids[0].buses.load_mw == pytest.approx([80, 150])


@pytest.mark.parametrize(
    ("profile", "options", "message"),
    [
        (TWO_HOURS, {"day": "2024-07-20"}, "line 1: there is no date to find 2024-07-20 by"),
        (TWO_HOURS, {"day": 2}, "has no day 2"),
        (DATED, {"day": "2024-07-21"}, "has no day 2024-07-21"),
        (DATED, {"time_zone": "Mars/Base"}, "no time zone"),
        (DATED, {"columns": {"load": "MW"}}, "no column 'MW'. The headers are 'time', 'load'"),
        (DATED, {"columns": {"lode": "MW"}}, "columns maps load, factor"),
        (DATED, {"columns": {"units.ramp": "R"}}, "units, which are not given"),
        ("hour,type,value\n1,NG,250\n", {}, "line 2: the 'type' 'NG' is no load"),
        ("hour,Load (MVA)\n1,250\n", {}, "'MVA', which cannot be converted to MW"),
        ("time,load\n2024-07-20 01:00,5\n2024-07-20 01:00,6\n", {}, "line 3: hour 1 comes twice"),
        ("time,load\n2024-07-20 01:00,5\n2024-07-20 03:00,6\n", {}, "is followed by hour 3"),
        (TWO_HOURS, {"renewables": "hour,G3\n3,100\n4,20\n"}, "no row is for hour 17"),
        (DATED, {"renewables": "hour ending,G3\n17,1\n18,2\n"}, "no row is for hour 18"),
        (TWO_HOURS, {"units": "unit,Ramp Rate\n1,5\n"}, "'Ramp Rate' has no unit"),
        (TWO_HOURS, {"units": "unit,min up (shifts)\n1,5\n"}, "cannot be converted to h"),
        (TWO_HOURS, {"planned_outages": "branch,Work begins at hour\n1,17\n"}, "outages.start="),
        (TWO_HOURS, {"planned_outages": "branch,from,to\n1,3,4\n"}, "3 to 4 are none of 17 to 18"),
    ],
)
def test_what_is_ambiguous_is_refused(profile, options, message, tmp_path):
    with pytest.raises(gf.InputError, match=message):
        day_from(tmp_path, profile, **options)


@pytest.mark.parametrize(
    "wind",
    [
        "hour,G3 (%)\n17,50\n18,100\n",
        "hour,wind (GW)\n18,0.27\n17,0.135\n16,0\n",
        "hour ending,wind\n18,0.5\n19,1\n",
        "time,G3\n2024-07-21T00:00Z,135\n2024-07-21T01:00Z,270\n2024-07-20T17:00Z,5\n",
        "time,G3\n17:00,130\n17:30,140\n18:00,270\n18:30,270\n",
        "hour,unit,MW\n17,G3,135\n18,G3,270\n17,G2,5\n18,G2,5\n",
    ],
)
def test_renewables_join_by_time(wind, tmp_path):
    day = day_from(tmp_path, DATED, renewables=wind)
    assert [grid.generators.max_mw[2] for grid in day.grids] == pytest.approx([135, 270])


@pytest.mark.parametrize(
    ("work", "in_service"),
    [
        ("branch,Start Time,End Time\n3,17,17\n", [False, True]),
        ("branch,start,end\n3,17:00,18:00\n", [False, True]),
        ("branch,start,end\n3,6:30 PM,00:00\n", [True, False]),
        ("branch,from hour ending,to hour ending\n3,19,19\n", [True, False]),
        ("branch,start,Duration (min)\n3,16:30,90\n", [False, True]),
        ("branch,start,end\n3,2024-07-19 08:00,2024-07-20 18:00\n", [False, True]),
        ("branch,start,end\n3,2024-07-21T01:00Z,2024-07-22T01:00Z\n", [True, False]),
        ("branch,start date,end date\n3,07/01/2024,07/20/2024\n", [False, False]),
        ("branch,date,from,to\n3,2024-07-19,17,17\n3,2024-07-20,18,18\n", [True, False]),
        ("branch,date\n3,2024-07-21\n", [True, True]),
        ("branch,hour\n3,18\n", [True, False]),
        ("branch,from,to\n3,,\n", [False, False]),
    ],
)
def test_planned_outages_hold_for_their_own_hours(work, in_service, tmp_path):
    day = day_from(tmp_path, DATED, planned_outages=work)
    assert [grid.branches.in_service[2] for grid in day.grids] == in_service


@pytest.mark.parametrize(
    ("header", "value"),
    [("Ramp Rate (MW/h)", 120), ("ramp_mw_per_min", 2), ("Ramp [%/min]", 0.5), ("Ramp GW/h", 0.12)],
)
def test_the_units_rules_are_converted(header, value, tmp_path):
    units = f"generator,{header},Min Up (minutes),Start cost (k$)\n1,{value},180,2\n"
    rules = day_from(tmp_path, TWO_HOURS, units=units).rules
    assert (rules.ramp_mw[0], rules.min_up_h[0], rules.start_cost[0]) == (120, 3, 2000)


def test_a_load_far_from_the_cases_earns_a_warning(tmp_path):
    assert not day_from(tmp_path, TWO_HOURS).warnings
    assert "--demand 0.01" in said(day_from(tmp_path, "hour,load\n1,30000\n"))
    assert not day_from(tmp_path, "hour,load\n1,30000\n", demand=0.01).warnings


def test_a_large_file_reads_as_a_small_one(tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "BULK_BYTES", 0)
    assert loads(day_from(tmp_path, "Title\n" + DATED.replace(",", " , ") + "\n")) == [250, 300]


def workbook(path, **tables):
    book = openpyxl.Workbook()
    for name, rows in tables.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbooks_sheets_and_times(tmp_path):
    header, date = ["Date", "Hour Ending", "Load"], datetime(2024, 7, 20)
    first = [header, [date, time(23), 250], [date, timedelta(1), 300]]
    path = workbook(tmp_path / "a.xlsx", Notes=[["Read me"]], A=first, B=[header, [date, 1, 99]])
    day = read_day(GRID, GRID, gf.DayOptions(profile=path))
    assert (day.hours, loads(day)) == ([23, 24], [250, 300])
    assert "the sheet 'A' is read, and not 'Notes', 'B'" in said(day)
    assert loads(read_day(GRID, GRID, gf.DayOptions(profile=path, columns={"sheet": "b"}))) == [99]


def test_an_xls_workbook():
    """It has ERCOT's layout, from cell B2, and its last hour ends at the next day's midnight."""
    day = read_day(GRID, GRID, gf.DayOptions(profile=Path(__file__).with_name("load.xls")))
    assert (day.name, day.hours, loads(day)) == ("2014-07-20", [23, 24], [250.5, 300])


@pytest.mark.parametrize("word", ["", "HE"])
def test_a_column_for_each_hour(word, tmp_path):
    rows = [["Date", *(f"{word}{hour}" for hour in range(1, 26))]]
    rows += [[f"2024-07-{d}", *(str(10 * d + hour) for hour in range(24)), ""] for d in (20, 21)]
    day = day_from(tmp_path, "\n".join(map(",".join, rows)), day="2024-07-21")
    assert (day.hours, loads(day)) == (list(range(1, 25)), list(range(210, 234)))


def test_files_that_are_no_workbooks(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("load.csv", TWO_HOURS)
    (tmp_path / "b.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(600))
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(tmp_path / "c.xlsx")
    for name, message in {"a.zip": "unpack", "b.xls": "not a readable", "c.xlsx": "far"}.items():
        with pytest.raises(gf.InputError, match=message):
            read_day(GRID, GRID, gf.DayOptions(profile=tmp_path / name))


def test_a_plan_takes_columns_and_says_what_it_left_out(tmp_path):
    (tmp_path / "p.csv").write_text("time,A,<B>\n2024-03-31 01:00,250,1\n2024-03-31 03:00,300,2\n")
    flags = "--model", "sc-dcopf", "--profile", tmp_path / "p.csv", "--column", "load=A"
    result = gridfall("plan", "case9", *flags, "--out", tmp_path / "o")
    stored = json.loads((tmp_path / "o" / "result.json").read_text())
    assert [(hour["hour"], round(hour["load_mw"])) for hour in stored["hours"]] == [
        (1, 250),
        (3, 300),
    ]
    assert "in p.csv, the column '<B>' is not used" in stored["warnings"]
    assert "'<B>' is not used" in result.stderr
    assert "&lt;B&gt;" in (tmp_path / "o" / "report.html").read_text()
    assert as_json("run", tmp_path / "o" / "study.toml")["hours"] == stored["hours"]


def test_columns_of_the_other_tables_can_be_named(tmp_path):
    columns = {
        "renewables.G3": "Farm",
        "renewables.ending": "Bis",
        "outages.branch": "Leitung",
        "outages.start": "Ab",
        "units.generator": "Block",
        "units.min_up": "Laufzeit (min)",
    }
    day = day_from(
        tmp_path,
        DATED,
        renewables="Bis,Farm\n18:00,40\n19:00,50\n",
        planned_outages="Leitung,Ab\n3,18:00\n",
        units="Block,Laufzeit (min)\n2,240\n",
        columns=columns,
    )
    assert [grid.generators.max_mw[2] for grid in day.grids] == [40, 50]
    assert [grid.branches.in_service[2] for grid in day.grids] == [True, False]
    assert day.rules.min_up_h[1] == 4
