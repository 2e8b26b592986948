"""What is said of shares, circuits, error cells and comments in tables."""

import io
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
    assert "go by their circuits" in said(read(rows, named))
    assert "go by their circuits" not in said(read("1,2,1,0.1\n1,2,2,0.2\n", named))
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


def workbook(folder, *rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)  # It stores text such as #N/A as an error.
    book.save(folder / "t.xlsx")
    return folder / "t.xlsx"


@pytest.mark.parametrize("error", ["#N/A", "#DIV/0!", "#REF!"])
def test_a_workbooks_error_cell_is_refused_at_its_line(error, tmp_path):
    rates = workbook(tmp_path, ["branch", "probability"], [1, 0.1], [error, error], [3, 0.1])
    with pytest.raises(gf.InputError, match=f"line 3: .*{error}"):
        with_outage_rates(GRID, rates)
    log = workbook(
        tmp_path, ["line", "time"], ["A", "2024-01-14 10:15"], [error, "2024-01-14 10:16"]
    )
    with pytest.raises(gf.InputError, match=f"line 3: the name is the error {error}"):
        gf.read_events(log)
    assert read_outage_list(workbook(tmp_path, [1, error])).sets(str) == [f"1,{error}"]
    with pytest.raises(gf.InputError, match=f"line 1: '{error}' is not a branch"):
        read_outage_list(workbook(tmp_path, [error], [1]))


def test_an_error_cell_in_an_ods_file_keeps_its_text():
    content = (
        "<office:document-content><office:body><office:spreadsheet>"
        '<table:table table:name="S"><table:table-row><table:table-cell office:value-type="string"'
        ' office:string-value="" calcext:value-type="error"><text:p>#DIV/0!</text:p>'
        "</table:table-cell></table:table-row></table:table>"
        "</office:spreadsheet></office:body></office:document-content>"
    )
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", content)
    assert read_workbook(data.getvalue(), Path("t.ods")) == {"S": [["#DIV/0!"]]}


def test_blanks_in_a_workbook_that_hides_its_errors_earn_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr("gridfall.io.tables.sheets.hides_errors", lambda data: True)
    for gap in ([], [[None, None]]):
        path = workbook(tmp_path, ["branch", "probability"], [1, 0.1], *gap, [3, 0.1])
        assert ("error cell" in said(with_outage_rates(GRID, path))) == bool(gap)


def test_a_row_that_starts_like_a_comment_is_not_dropped_unsaid(tmp_path):
    text = "line,time\n# checked\n#1 Main,2024-01-14 10:15\nB,2024-01-14 10:16\n"
    notes = gf.read_events(saved(tmp_path, text)).notes
    assert notes == ("In t.csv, line 3 starts with #, and is left out as a comment.",)
