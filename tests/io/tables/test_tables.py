import openpyxl
import pandas as pd
import pytest

from gridfall import GridOptions, InputError, load_case
from gridfall.io import files
from gridfall.io.tables.coordinates import with_coordinates
from gridfall.io.tables.outage_lists import read_outage_list
from gridfall.io.tables.outage_rates import with_outage_rates
from gridfall.io.tables.writing import write_table
from gridfall.scenarios.cascades import parse_outages

from support.grids import shared, tiny

GRID = tiny(
    {1: 0, 2: 10, 3: 5}, [(1, 15, 0, 50, 1)], [(1, 2, 0.1, 0), (1, 2, 0.1, 0), (2, 3, 0.1, 0)]
)
CLEAN = "bus,x_km,y_km\n1,1234.5,2\n2,-0.25,4\n3,7,6.125\n"


def read_coordinates(path, grid):
    return with_coordinates(grid, path).coordinates


def read_outage_rates(path, grid):
    return with_outage_rates(grid, path).outage_probability


def saved(tmp_path, text, encoding="utf-8"):
    (tmp_path / "table.csv").write_bytes(text.encode(encoding))
    return tmp_path / "table.csv"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        ("Städte, 2026\n\n" + CLEAN.upper() + ",,\n", "cp1252"),
        (CLEAN.replace(",", ";").replace(".", ","), "utf-8"),
        ('Bus;X (km);Y (km)\n3;7;6,125\n1;"1.234,5";2\n2;\u22120,25;4\n', "utf-8"),
        ('bus, x, y, note\n1.0, "1,234.5", 2\n\n2, -0.25, 4, a\n3, 7, 6.125\n', "utf-8"),
    ],
)
def test_a_table_as_people_save_it(tmp_path, text, encoding):
    where = read_coordinates(saved(tmp_path, text, encoding), GRID)
    assert (list(where.x), list(where.y)) == ([1234.5, -0.25, 7], [2, 4, 6.125])


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Sites"], [], ["Bus", "Lat", "Lon"], [1, 50.5, 7], [2, 51, 8], [3, 52, 9]]:
        book.active.append(row)
    book.save(tmp_path / "sites.xlsx")
    where = read_coordinates(tmp_path / "sites.xlsx", GRID)
    assert (where.in_degrees, list(where.y)) == (True, [50.5, 51, 52])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("-0.25", "west"), "line 3: x_km must be a number, not 'west'"),
        (CLEAN.replace("3,7", "4,7"), "no coordinates for bus 3"),
        (CLEAN + "2,1,1\n", "line 5: bus 2 has another place on line 3"),
        (CLEAN.replace(".", ","), "line 2: 4 values under 3 headers"),
        ("bus;x;y\n1;1,234;2\n2;3;4\n3;5;6\n", "line 2: the comma in '1,234' may mark"),
        (CLEAN.replace("x_km,y_km", "lat,lon"), "line 2: latitude 1234.5"),
        ("a,b\n1,2\n", "no header with the columns bus, lat, lon"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_coordinates(saved(tmp_path, text), GRID)


def test_outage_rates_by_ends_take_parallel_branches_in_order(tmp_path):
    text = "From Bus,To Bus,Perm OutRate,Duration\n3,2,1,876\n1,2,2,876\n2,1,0.5,876\n"
    assert read_outage_rates(saved(tmp_path, text), GRID) == pytest.approx([0.2, 0.05, 0.1])
    with pytest.raises(InputError, match="line 5: tiny has no further branch from bus 1 to bus 2"):
        read_outage_rates(saved(tmp_path, text + "1,2,1,1\n"), GRID)
    with pytest.raises(InputError, match="line 2: the probability of an outage comes to 2"):
        read_outage_rates(saved(tmp_path, "branch,probability\n1,2\n"), GRID)


def test_the_rts_gmlc_tables_load_as_they_are():
    tables = {"outage_rates": shared("rts_gmlc/branch.csv"), "coords": shared("rts_gmlc/bus.csv")}
    grid = load_case(shared("rts_gmlc/RTS_GMLC.m"), GridOptions(**tables))
    assert grid.outage_probability[:2] == pytest.approx([0.24 * 16 / 8760, 0.51 * 10 / 8760])
    assert (grid.outage_probability > 0).all()
    assert grid.coordinates.y[0] == 33.3961032628


def test_outage_lists(tmp_path):
    def read(text):
        return read_outage_list(saved(tmp_path, text)).sets(
            lambda s: parse_outages(GRID, s).branches
        )

    assert read('Outages of 2026\n\n1,2\n3;;\n# none\n"2, 3"\n1 3\n') == [
        [1, 2],
        [3],
        [2, 3],
        [1, 3],
    ]
    for text, message in (("1,2\n1,9\n", "line 2: tiny has no branch 9"), ("1,x\n", "line 1: 'x'")):
        with pytest.raises(InputError, match=message):
            read(text)


def test_text_is_no_formula_in_a_result_table(tmp_path):
    write_table(tmp_path / "t.csv", pd.DataFrame({"name": ["=1+1", "plain"], "mw": [-1.5, 2]}))
    assert (tmp_path / "t.csv").read_text() == "name,mw\n'=1+1,-1.5\nplain,2.0\n"


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path):
    path = saved(tmp_path, "old")
    with pytest.raises(InputError, match="No space"), files.replacing(path) as temporary:
        temporary.write_text("half")
        raise OSError(28, "No space left on device")
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


def test_a_file_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 10)
    with pytest.raises(InputError, match="over the limit"):
        files.read_text(saved(tmp_path, CLEAN))
