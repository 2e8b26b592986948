"""What stands around the records of PSS/E's files: titles, end marks and further columns."""

import json

import pytest

import gridfall as gf
from gridfall.io.cases.psse.dyr import with_dynamics

RECORDS = """1, 'A', 230, 3
2, 'B', 230, 1
0
2, '1', 1, 1, 1, 60, 10
0
0
1, '1', 60
0
1, 2, '1', 0, 0.1
0
0
Q
"""


def load(tmp_path, text, name="case.raw"):
    (tmp_path / name).write_text(text)
    return gf.load_case(tmp_path / name)


@pytest.mark.parametrize(
    "titles",
    ["@ peak\nsummer", "summer\n@peak", "@! one\n@! two", "@! a comment\none\n@! another\ntwo"],
)
def test_a_title_that_starts_like_a_comment_costs_no_bus(tmp_path, titles):
    grid = load(tmp_path, f"@!IC, SBASE\n0, 100.0, 33\n{titles}\n{RECORDS}")
    assert (grid.buses.name, grid.load_mw) == (("A", "B"), 60)


@pytest.mark.parametrize("end", ["0 /", "Q", "0 / end\nQ"])
def test_dynamics_may_end_as_a_raw_file_does(tmp_path, end):
    grid = load(tmp_path, f"0, 100.0, 33\n\n\n{RECORDS}")
    (tmp_path / "case.dyr").write_text(f"1 'GENCLS' 1 3.5 0 /\n{end}\n")
    assert 3.5 in with_dynamics(grid, tmp_path / "case.dyr").machines[0]


def unread_columns(tmp_path, fields, row):
    network = {
        "caseid": {"fields": ["sbase", "basfrq", "title1"], "data": [100, 50, "two buses"]},
        "bus": {"fields": ["ibus", "ide"], "data": [[1, 3], [2, 1]]},
        "generator": {"fields": ["ibus", "name"], "data": [[1, "G"]]},
        "acline": {"fields": ["ibus", "jbus", "xpu", *fields], "data": [[1, 2, 0.1, *row]]},
    }
    grid = load(tmp_path, json.dumps({"network": network}), "case.rawx")
    return [warning for warning in grid.warnings if "not read" in warning]


def test_unknown_columns_of_rawx_are_named(tmp_path):
    assert unread_columns(tmp_path, ["status", "len", "RateA"], [0, 12.5, 90]) == [
        "the table acline has columns that are not read: status, ratea"
    ]


def test_values_past_the_last_field_are_named(tmp_path):
    assert 'past its "fields"' in unread_columns(tmp_path, [], [90])[0]


def test_the_formats_own_columns_and_empty_ones_earn_no_warning(tmp_path):
    assert not unread_columns(tmp_path, ["met", "o1", "f1", "note"], [1, 1, 1.0, None, None])
