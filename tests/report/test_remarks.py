"""A folder written from Python keeps what was said about its case."""

import json

import gridfall as gf


def test_the_json_has_the_cases_changes_and_warnings(tmp_path):
    grid = gf.load_case("case5", gf.GridOptions(demand=0.9))
    gf.write_report(gf.dispatch(grid, gf.DispatchOptions(model="dcopf")), tmp_path)
    written = json.loads((tmp_path / "result.json").read_text("utf-8"))
    assert "90%" in written["changes"][0]
    assert any("no rating" in warning for warning in written["warnings"])
