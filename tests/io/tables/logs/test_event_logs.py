from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest

import gridfall as gf
from gridfall.io.tables import sheets

from support.grids import random_grid, shared

DCSIMSEP = "0,1.0,4\n0,1.0,2\n1,2.5,7\n1,20.0,3\n1,50.0,1\n-1,99,-1\n-1,99,-1\n0,1.0,7\n"
START = datetime(2024, 3, 12, 23, 30)
OUTAGES = [(0, "Süd 1"), (0, "Nord"), (1, "West"), (61, "Nord"), (122, "Süd 1")]  # minutes


def read(tmp_path, text, **options):
    (tmp_path / "log.csv").write_text(text, encoding="utf-8")
    return gf.read_events(tmp_path / "log.csv", gf.LogOptions(**options))


def utility(spelling, start=START):
    rows = [f'"{start + timedelta(minutes=m):{spelling}}",{name}' for m, name in OUTAGES[::-1]]
    return "Timestamp,Line\n" + "\n".join(rows)


def grouped(log, gap=None):
    generations = log.generations(gap)
    cascades = [[] for _ in log.sizes]
    for row, generation in enumerate(generations.of_outage):
        cascade = cascades[log.cascade[row]]
        cascade += [set()] * int(generations.number[generation] == len(cascade))
        cascade[-1] = cascade[-1] | {log.names[log.component[row]]}
    return cascades


EXPECTED = [[{"Süd 1", "Nord"}, {"West"}, {"Nord"}], [{"Süd 1"}]]


@pytest.mark.parametrize("header", ["", "type (start=0 stop=-1), time (sec), branch number\n"])
@pytest.mark.parametrize("bulk", [False, True])
def test_dcsimseps_files(tmp_path, monkeypatch, header, bulk):
    monkeypatch.setattr(sheets, "BULK_BYTES", 0 if bulk else 10**9)
    log = read(tmp_path, header + DCSIMSEP.replace("\n1,20", "\n\n1,20"))
    assert grouped(log) == [[{"4", "2"}, {"7", "3"}, {"1"}], [{"7"}]]
    assert grouped(log, 5)[0] == [{"4", "2"}, {"7"}, {"3"}, {"1"}]
    assert log.notes == ("1 runs with no outage are left out.",)
    with pytest.raises(gf.InputError, match=f"line {5 + bool(header)}: time must be a number"):
        read(tmp_path, header + DCSIMSEP.replace("\n1,20.0", "\n\n1,soon"))


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M+02:00",
        "%m/%d/%Y %I:%M %p",
        "%d.%m.%Y %H:%M",
        "%d/%m/%y %H:%M",
        "%d %b %Y %H:%M",
        "%B %d, %Y %H:%M",
        "%Y/%m/%d %H:%M",
    ],
)
def test_a_utility_log_in_any_date_spelling(tmp_path, spelling):
    log = read(tmp_path, utility(spelling))
    assert grouped(log) == EXPECTED
    assert log.notes == (
        "1 outages repeat a line that had already failed in their cascade, and are kept.",
    )


def test_dates_that_could_be_either_need_a_flag(tmp_path):
    text = utility("%d/%m/%Y %H:%M", START.replace(day=4))
    with pytest.raises(
        gf.InputError, match=r"line 2: day and month cannot be told apart.*--day-first"
    ):
        read(tmp_path, text)
    assert grouped(read(tmp_path, text, day_first=True)) == EXPECTED
    assert read(tmp_path, text, day_first=False).cascades == 3


def test_a_workbook_and_separate_date_and_time_columns(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Date", "Time", "Name"])
    for minutes, name in OUTAGES:
        when = START + timedelta(minutes=minutes)
        book.active.append([when.date(), when.time(), name])
    book.save(tmp_path / "log.xlsx")
    assert grouped(gf.read_events(tmp_path / "log.xlsx")) == EXPECTED


def test_a_column_mapping_filters_and_repeats(tmp_path):
    text = "Wann;Was;Art\n0;A;auto\n10;a ;Auto\n70;B;Hand\n80;C;Plan\n500;D;Auto\n"
    options = {"columns": {"time": "wann", "name": "Was"}, "where": {"Art": "Auto|Hand"}}
    log = read(tmp_path, text, **options, cascade_gap_s=100, drop_repeats=True)
    assert grouped(log) == [[{"A"}, {"B"}], [{"D"}]]
    assert "1 rows whose Art is not Auto|Hand are left out." in log.notes
    assert "left out" in log.notes[-1]
    with pytest.raises(gf.InputError, match="no outages left"):
        read(tmp_path, text, **options | {"where": {"Art": "none"}})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1,1\n2,5,1\n", "line 2: type must be"),
        ("0,1,1\n1,9,2\n1,5,3\n", "line 3: time runs backward"),
        ("time,name\n2024-01-01 10:00,A\nlater,B\n", "line 3: 'later' is not a date"),
        ("time,name\n2024-01-01 10:00,A\n10:30,B\n", "line 3: '10:30' is not a date"),
        ("time,name\n2024-01-01 10:00,\n", "line 2: the name is missing"),
        ("time,name\n13/01/2024,A\n01/13/2024,B\n", "line 3: some dates have the day first"),
        ("time,name\n", "lists no outages"),
        ("# Gridfall event log; format 2\ncascade,time,branch\n1,1,1\n", "newer Gridfall"),
    ],
)
def test_a_bad_log_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(gf.InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize("simulator", [gf.Relay, gf.Static, gf.Opa])
def test_every_simulators_log_reads_back(tmp_path, simulator):
    grid = random_grid(4, buses=30)
    built = simulator(grid.with_branches(rate_b_mva=0.7 * grid.emergency_mva))
    cascades = [built.run([a, a + 5]) for a in range(1, 30)]
    log = gf.event_log(grid, built, cascades)
    gf.save_events(log, tmp_path / "log.csv")
    again = gf.read_events(tmp_path / "log.csv")
    assert list(again.sizes) == [2 + len(cascade.trips) for cascade in cascades]
    assert again.sizes.max() > 2
    assert grouped(again) == grouped(log)
    assert (again.clock, again.branches) == (log.clock, len(grid.branches))
    assert np.array_equal(again.time, log.time)


def test_bpas_log_loads_with_no_options():
    log = gf.read_events(shared("events/bpa_1999.csv"))
    assert (len(log.time), log.cascades) == (910, 543)


def test_times_that_may_be_a_spreadsheets_days_need_a_flag(tmp_path):
    text = "Time,Line\n44269.5,a\n44269.50138889,b\n44270.5,a\n"
    with pytest.raises(gf.InputError, match=r"line 2: .*seconds or a spreadsheet's days"):
        read(tmp_path, text)
    assert grouped(read(tmp_path, text, columns={"date": "Time"})) == [[{"a"}, {"b"}], [{"a"}]]


@pytest.mark.parametrize("day", ["{}.03.2021", "2021.03.{}", "202103{}"])
def test_dates_that_look_like_numbers(tmp_path, day):
    rows = [(14, "10:00", "a"), (14, "10:02", "b"), (15, "10:00", "a")]
    text = "Date;Time;Line\n" + "".join(f"{day.format(d)};{t};{n}\n" for d, t, n in rows)
    assert grouped(read(tmp_path, text)) == [[{"a"}, {"b"}], [{"a"}]]


def test_a_bad_first_row_is_not_taken_for_a_title(tmp_path):
    with pytest.raises(gf.InputError, match="line 1: 'x' is not"):
        read(tmp_path, "0,x,4\n0,1.0,2\n1,20.5,7\n")


def test_two_spellings_of_an_accent_are_one_line(tmp_path):
    assert read(tmp_path, "time,line\n0,Su\u0308d\n9000,S\u00fcd\n").names == ("Süd",)


@pytest.mark.parametrize("title", ["format nan", "branches 9quiet", "Branches of the north"])
def test_words_in_a_title_are_not_taken_for_marks(title, tmp_path):
    (tmp_path / "log.csv").write_text(f"# {title}\ncascade,stage,branch\n1,0,2\n")
    assert gf.read_events(tmp_path / "log.csv").branches is None
