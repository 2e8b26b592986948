"""RAW and RAWX as they are written: versions, sections, fields and faults."""

import contextlib
import json

import pytest
from hypothesis import given, settings, strategies

import gridfall as gf
from gridfall.io.cases.psse.fields import as_number, split_line
from gridfall.io.cases.psse.raw import parse_raw
from gridfall.io.cases.psse.reader import build_grid
from gridfall.io.store.identity.digests import content_digest

from support.grids import shared
from support.raw_files import load_raw, load_text, raw_text, warns

NINE = ",0" * 9
OLD_BUSES = "1,'A',230,3,0.0,0.0,1,1,1.02,0.0,1\n2,'B',115,1,1.0,5.0,7,8,0.98,-3.0,1"
NEW_BUSES = "1,'A',230,3,1,1,1,1.02,0.0\n2,'B',115,1,7,8,1,0.98,-3.0"
UNIT = "1,'G',100,5,60,-50,1.02,0,120,0,0.2,0,0,1,1,100,150,10"
TAPPED = (
    "1,2,'1',0.01,0.1,0.02,80,90,95,0.0,0.0,0.0,0.0,0.0,0.0,1\n"
    "1,2,'T',0,0.2,0,50,60,70,1.05,2.0,0.0,0.0,0.0,0.0,1"
)
TRANSFORMER = "1,2,0,'T',1,1,1,0,0,2,'',1\n0,0.2,100\n1.05,0,2,50,60,70\n1,0"
V29 = {
    "bus": OLD_BUSES,
    "generator": UNIT,
    "acline": "1,-2,'1',0.01,0.1,0.02,80,90,95,0,0,0,0,1",
    "transformer": TRANSFORMER,
    "swshunt": "2,1,1.1,0.9,0,' ',30,1,30",
}
V31 = V29 | {"bus": NEW_BUSES, "fixshunt": "2,'1',1,1,5", "swshunt": "2,1,1.1,0.9,0,100,,30,1,30"}
V33 = V31 | {"swshunt": "2,1,0,1,1.1,0.9,0,100,,30,1,30"}
V34 = V33 | {
    "system": 'GENERAL, THRSHZ=0.0001\nRATING, 1, "RATE1", "RATING SET 1"',
    "acline": f"1,2,'1',0.01,0.1,0.02,'',80,90,95{NINE},0,0,0,0,1",
}
SAME_GRID = {
    23: {
        "bus": "1,3,0,0,0,0,1,1.02,0,'A',230,1\n2,1,100,20,1,5,7,0.98,-3,'B',115,8",
        "generator": UNIT,
        "acline": TAPPED,
        "swshunt": "2,1,1.1,0.9,0,30,1,30",
    },
    26: {"bus": OLD_BUSES, "generator": UNIT, "acline": TAPPED, "swshunt": "2,1,1.1,0.9,0,30"},
    29: V29,
    30: V29 | {"swshunt": "2,1,1.1,0.9,0,100,' ',30,1,30"},
    31: V31,
    32: V33,
    33: V33,
    34: V34,
    35: V34
    | {
        "generator": "1,'G',100,5,60,-50,1.02,0,0,120,0,0.2,0,0,1,1,100,150,10",
        "swshunt": "2,'1',1,0,1,1.1,0.9,0,0,100,,30,1,1,30",
    },
}


def assert_is_the_grid(grid):
    buses, units, branches = grid.buses, grid.generators, grid.branches
    assert (buses.name, list(buses.base_kv)) == (("A", "B"), [230, 115])
    assert (buses.area[1], buses.zone[1], buses.voltage_pu[1]) == (7, 8, 0.98)
    assert (buses.load_mw[1], buses.shunt_mw[1], buses.shunt_mvar[1]) == (100, 1, 35)
    assert (units.name, units.source_reactance_pu) == (("G",), (0.2,))
    assert (units.min_mw[0], units.max_mw[0], units.base_mva[0]) == (10, 150, 120)
    assert (branches.circuit, list(branches.reactance_pu)) == (("1", "T"), [0.1, 0.2])
    assert (list(branches.ratio), list(branches.shift_deg)) == ([0, 1.05], [0, 2])
    assert (list(branches.rate_b_mva), list(branches.charging_pu)) == ([90, 60], [0.02, 0])
    assert branches.in_service.all()


@pytest.mark.parametrize("version", SAME_GRID)
def test_every_version_gives_the_same_grid(version, tmp_path):
    assert_is_the_grid(load_raw(tmp_path, version, **SAME_GRID[version]))


@pytest.mark.parametrize("version", [23, 26, 30, 33])
def test_a_header_without_a_version(version, tmp_path):
    grid = load_raw(tmp_path, version, header="0 100.0", **SAME_GRID[version])
    assert_is_the_grid(grid)
    assert warns(grid, f"is read as {version}")


def test_version_35_with_the_records_of_33(tmp_path):
    assert_is_the_grid(load_raw(tmp_path, 35, **V33 | {"swshunt": V29["swshunt"]}))


def test_a_version_in_the_comment(tmp_path):
    grid = load_raw(tmp_path, 29, header="0, 100.0 / PSS/E-29.3  WED, SEP 15", **V29)
    assert_is_the_grid(grid)
    assert not warns(grid, "version")


@pytest.mark.parametrize(
    "respell",
    [
        lambda text: text.replace("\n0\n", "\n 0 / a comment, with 'quotes\n"),
        lambda text: text.replace(",,", ",' ',").replace(",", "\t"),
        lambda text: text.replace("'", '"'),
        lambda text: text.replace("\n0\n", "\n0 -- no slash\n"),
        lambda text: text.replace("0.2", "2.0D-1").replace("0.1,", "+.1,").replace("80", "80."),
        lambda text: "@!IC,SBASE\n" + text.replace("\n0\n", "\n0\n@! I,'ID'\n\n / a note\n"),
        lambda text: text.removesuffix("0\nQ\n") + "Q",
        lambda text: text.removesuffix("Q\n"),
    ],
)
def test_spellings_of_one_file(respell, tmp_path):
    assert_is_the_grid(load_text(tmp_path, respell(raw_text(33, **V33))))


@pytest.mark.parametrize(
    ("line", "fields"),
    [
        ("1,'O'HARE 1',2", ["1", "'O'HARE 1'", "2"]),
        ("1,'KINGS' X ',2", ["1", "'KINGS' X '", "2"]),
        ("1 'A/B, C' 2 / it's, 3", ["1", "'A/B, C'", "2"]),
        (",1,, ,2 ,3,,", ["", "1", "", "", "2", "3"]),
        ('"A\'S" 1', ['"A\'S"', "1"]),
    ],
)
def test_fields(line, fields):
    assert split_line(line)[0] == fields


def test_numbers():
    assert {as_number(x) for x in ("2.5E-01", "+0.25", ".25", "25.d-2", "2.5-1")} == {0.25}
    assert {as_number(x) for x in ("nan", "inf", "1e999", "1_0", "****", "1.2.3")} == {None}


def test_blank_and_omitted_fields_take_the_formats_defaults(tmp_path):
    transformer = "1,2\n,0.2\n,,\n\n"
    grid = load_raw(tmp_path, generator="1\n2,,50,0,,,1.02", transformer=transformer)
    units = grid.generators
    assert (list(units.max_mvar), list(units.min_mvar)) == ([9999] * 2, [-9999] * 2)
    assert (list(units.max_mw), list(units.min_mw)) == ([9999] * 2, [-9999] * 2)
    assert (list(units.voltage_pu), list(units.base_mva)) == ([1, 1.02], [100, 100])
    assert (units.name, list(grid.buses.area)) == (("1", "1"), [1, 1])
    assert list(grid.branches.ratio) == [0, 1]


def test_names_of_areas_and_zones_and_a_zone_0(tmp_path):
    grid = load_raw(
        tmp_path, area="1,0,0,10,'NORTH '", zone="0,'NONE'\n1,'CITY'", swshunt=V33["swshunt"]
    )
    assert (grid.area_names, grid.zone_names) == ({1: "NORTH"}, {0: "NONE", 1: "CITY"})
    assert grid.buses.shunt_mvar[1] == 30


def test_comments_place_the_sections_of_a_file_that_leaves_some_out(tmp_path):
    text = raw_text(34, **V34).replace(
        "0\n0\n1,2,0,'T'", "0 / END OF BRANCH DATA, BEGIN TRANSFORMER DATA\n1,2,0,'T'"
    )
    assert_is_the_grid(load_text(tmp_path, text))


def test_a_wrong_comment_does_not_move_a_section(tmp_path):
    text = raw_text(33, **V33).replace("1,5\n0\n", "1,5\n0 / END OF GENERATOR DATA\n")
    grid = load_text(tmp_path, text)
    assert_is_the_grid(grid)
    assert warns(grid, "they are read as FIXSHUNT")


def test_what_is_not_used_is_named_and_solver_settings_are_not(tmp_path):
    gne = "'DEVICE','MODEL',1,2,1,0,0\n1,1,2\n0.5"
    text = raw_text(34, **V34, gne=gne, iatrans="1,7,'A',10", msline="1,2,'&1',1,3")
    grid = load_text(tmp_path, text + "3,'C',230\n")
    for words in ("GNE devices", "inter-area transfers (1)", "1 multi-section", "follows the Q"):
        assert warns(grid, words)
    assert not warns(grid, "RATING")
    assert "GNE" in "".join(
        grid.warnings[: grid.warnings.index("not used: inter-area transfers (1)")]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (raw_text(header="0,100,27"), "line 1: this is RAW version 27"),
        (raw_text(header="0,100,36"), "version 36"),
        (raw_text(34, header="0,100"), "may be 34 or 35"),
        (raw_text(30, header="0,100,33", **V29), "line 4: .* fields of version 30"),
        (raw_text(acline=V34["acline"]), "line 12: the branch has a name"),
        (raw_text(header="0,0,33"), r"SBASE \(field 2\) must be above 0"),
        (raw_text(bus="1,'A',230,3\n1,'B'"), "line 5: .* repeats bus 1"),
        (raw_text(bus="1,'A',230,3\n2,'B',230,7"), "line 5: IDE"),
        (raw_text(load="3,'1',1"), "line 7: .* unknown bus 3"),
        (raw_text(acline="1,2,'1',0.1"), "line 12: XPU .* has no default"),
        (raw_text(transformer="1,2,0,'1'\n0,0.1\n1,0,x\n1"), r"line 16: ANG1 \(field 3\) is 'x'"),
        (raw_text(transformer="1,2,0,'1',4\n0,0.1\n1\n1"), "line 14: CW .* 1 to 3"),
        (raw_text(transformer="1,2,0,'1'\n0,0.1\n1"), "line 14: the transformer is cut short"),
        (raw_text(vscdc="'V',1,1\n1,1"), "cut short"),
        (raw_text().split("0.1")[0], "cut short at line 12"),
        ("", "empty"),
    ],
)
def test_a_fault_is_refused_with_its_place(text, message, tmp_path):
    with pytest.raises(gf.InputError, match=message):
        load_text(tmp_path, text)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(strategies.sampled_from(list(SAME_GRID)), strategies.data())
def test_a_damaged_file_is_read_or_refused(version, data):
    pieces = raw_text(version, **SAME_GRID[version]).replace("\n", ",\n,").split(",")
    place = data.draw(strategies.integers(0, len(pieces) - 1))
    pieces[place] = data.draw(strategies.sampled_from(["", "0", "-1", "'", "\n0\n", "1e300", "Q"]))
    with contextlib.suppress(gf.InputError):
        grid = build_grid(parse_raw(",".join(pieces).replace(",\n,", "\n")), "damaged")
        assert 1 <= len(grid.buses) <= 3


def table(fields, *rows):
    return {"fields": fields.split(), "data": list(rows)}


RAWX = {
    "caseid": {"fields": ["ic", "sbase", "rev"], "data": [0, 100.0, 35]},
    "newton": {"fields": ["itmxn"], "data": [20]},
    "bus": table(
        "ibus name baskv ide area zone vm va",
        [1, "A", 230, 3, None, None, 1.02, 0],
        [2, "B", 115, 1, 7, 8, 0.98, -3],
    ),
    "load": table("ql pl ibus", [20, 100, 2]),
    "fixshunt": table("ibus gl bl", [2, 1, 5]),
    "generator": table("ibus machid zx mbase pt pb", [1, "G", 0.2, 120, 150, 10]),
    "acline": table("ibus jbus rpu xpu bpu rate2", [1, 2, 0.01, 0.1, 0.02, 90]),
    "transformer": table("ibus jbus ckt x1_2 windv1 ang1 wdg1rate2", [1, 2, "T", 0.2, 1.05, 2, 60]),
    "swshunt": table("ibus binit", [2, 30]),
}


def test_rawx_goes_by_the_names_of_its_fields(tmp_path):
    network = RAWX | {"novelty": table("a", [1])}
    grid = load_text(tmp_path, json.dumps({"network": network}), "case.rawx")
    assert_is_the_grid(grid)
    assert warns(grid, "novelty")
    assert not warns(grid, "newton")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"load": table("ibus pl", [2, 1], [2, "x"])}, "load, row 2: PL .* not a number"),
        ({"load": []}, "the table load needs"),
        ({"caseid": table("ic")}, "caseid"),
    ],
)
def test_a_faulty_rawx_file(change, message, tmp_path):
    with pytest.raises(gf.InputError, match=message):
        load_text(tmp_path, json.dumps({"network": RAWX | change}), "case.rawx")


def test_a_rawx_file_and_its_raw_twin_are_one_grid():
    raw, rawx = (shared(f"psse_public/IEEE_24_bus_rev35.{end}") for end in ("raw", "rawx"))
    assert content_digest(gf.load_case(raw)) == content_digest(gf.load_case(rawx))
