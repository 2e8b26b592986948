"""IEEE CDF and PowerModels JSON against MATPOWER twins, and how a file's format is told."""

import json
import math

import numpy as np
import powerio
import pytest

import gridfall as gf
from gridfall.io.cases.find import named_cases

TWIN = {
    "baseMVA": 100,
    "bus": [
        [1, 3, 0, 0, 0, 0, 1, 1.03, 0, 230, 1, 1.1, 0.9],
        [2, 2, 20, 10, 0, 0, 1, 1.01, 0, 230, 1, 1.1, 0.9],
        [7, 1, 150, 40, 2, 19, 2, 1, 0, 115, 3, 1.1, 0.9],
    ],
    "gen": [[1, 100, 0, 999, -999, 1.03, 100, 1, 300, 0], [2, 60, 0, 80, -40, 1.01, 100, 1, 90, 0]],
    "branch": [
        [1, 2, 0.01, 0.08, 0.06, 120, 150, 170, 0, 0, 1],
        [1, 7, 0.002, 0.1, 0, 200, 0, 0, 0.97, 0, 1],
        [2, 7, 0.002, 0.12, 0, 100, 0, 0, 1.02, -4, 1],
    ],
}


def cdf():
    units = {row[0]: row for row in TWIN["gen"]}
    lines = [f" 01/02/24 {'GRIDFALL':20} 100.0  2024 W Three buses", "BUS DATA FOLLOWS  3 ITEMS"]
    for number, kind, pd, qd, gs, bs, area, vm, va, kv, zone, *_ in TWIN["bus"]:
        _, pg, qg, qmax, qmin, vg, *_ = units.get(number, [0] * 6)
        if kind == 3:
            qmax = qmin = 0  # as the published files leave them
        lines.append(
            f"{number:4} {f'Bus {number}':12} {area:2}{zone:3} {kind * (kind > 1):2} {vm:6.4f}"
            f"{va:7.2f}{pd:9.2f}{qd:9.2f} {pg:8.2f}{qg:8.2f} {kv:7.2f} {vg:6.4f}"
            f"{qmax:8.2f}{qmin:8.2f}{gs / 100:8.4f}{bs / 100:8.4f}    0"
        )
    lines += ["-999", "BRANCH DATA FOLLOWS  3 ITEMS"]
    for row, (start, end, r, x, b, *rates, tap, shift, _) in enumerate(TWIN["branch"], 1):
        lines.append(
            f"{start:4} {end:4}  1  1 {row} {int(tap > 0)}{r:10.6f}{x:10.6f} {b:9.5f} "
            f"{rates[0]:5} {rates[1]:5} {rates[2]:5}    0 0  {tap:6.4f} {shift:7.2f}"
        )
    lines += ["-999", "LOSS ZONES FOLLOWS  1 ITEMS", "  3 Valley", "-99"]
    lines += [
        "INTERCHANGE DATA FOLLOWS  1 ITEMS",
        f" 2    7 {'Bus 7':12}     0.0  99.99  SOUTH   South",
    ]
    return "\n".join([*lines, "-9", "END OF DATA", ""])


def powermodels():
    """The twin as PowerModels.jl holds it: per unit, and angles in radians."""
    data = {"baseMVA": 100, "per_unit": True, "bus": {}, "gen": {}, "branch": {}, "load": {}}
    for number, kind, pd, qd, _, _, area, vm, _, kv, zone, vmax, vmin in TWIN["bus"]:
        data["bus"][number] = {
            "bus_i": number,
            "bus_type": kind,
            "vm": vm,
            "vmin": vmin,
            "vmax": vmax,
        }
        data["bus"][number] |= {"area": area, "zone": zone, "base_kv": kv, "name": f"Bus {number}"}
        data["load"][number] = {"load_bus": number, "pd": pd / 100, "qd": qd / 100, "status": 1}
    data["load"][9] = {"load_bus": 7, "pd": 5.0, "qd": 0.0, "status": 0}
    data["shunt"] = {1: {"shunt_bus": 7, "gs": 0.02, "bs": 0.19, "status": 1}}
    for row, (bus, pg, _, qmax, qmin, vg, _, _, pmax, _) in enumerate(TWIN["gen"], 1):
        data["gen"][row] = {"gen_bus": bus, "pg": pg / 100, "vg": vg, "pmin": 0, "pmax": pmax / 100}
        data["gen"][row] |= {"qmin": qmin / 100, "qmax": qmax / 100, "model": 2, "ncost": 3}
        data["gen"][row] |= {"cost": [100.0, 2000.0, 5.0], "source_id": ["generator", bus, "G "]}
    for row, (start, end, r, x, b, rate, *_, tap, shift, _) in enumerate(TWIN["branch"], 1):
        branch = {"f_bus": start, "t_bus": end, "br_r": r, "br_x": x, "b_fr": b / 2, "b_to": b / 2}
        branch |= {"tap": tap or 1, "shift": math.radians(shift), "angmin": -0.5, "angmax": 0.5}
        data["branch"][row] = branch | {
            "rate_a": rate / 100,
            "source_id": ["branch", 0, 0, str(row)],
        }
    data["gen"][1]["qmax"] = math.inf
    data["branch"] = dict(reversed(data["branch"].items()))  # Julia's dicts have no order.
    return data


def loaded(folder, name, text):
    (folder / name).write_text(text)
    return gf.load_case(folder / name)


def assert_same_flows(grid, twin):
    columns = ["from_bus", "to_bus", "from_mw", "from_mvar", "to_mvar", "normal_mva"]
    ours, theirs = (gf.ac_power_flow(each).branches[columns].to_numpy() for each in (grid, twin))
    assert ours == pytest.approx(theirs, abs=1e-5)


@pytest.mark.parametrize("write", [cdf, lambda: json.dumps(powermodels())])
def test_flows_and_labels_are_the_twins(tmp_path, write):
    grid = loaded(tmp_path, "CASE.TXT", write())
    assert_same_flows(grid, gf.load_case(TWIN))
    assert grid.buses.name == ("Bus 1", "Bus 2", "Bus 7")
    assert (grid.buses.area[2], grid.buses.zone[2], grid.buses.base_kv[2]) == (2, 3, 115)
    assert grid.branches.circuit == ("1", "2", "3")
    assert grid.generators.max_mvar.tolist() == [np.inf, 80]


def test_cdf_names_its_areas_and_says_what_it_lacks(tmp_path):
    grid = loaded(tmp_path, "case.cdf", cdf())
    assert (grid.area_names, grid.zone_names) == ({2: "South"}, {3: "Valley"})
    assert grid.emergency_mva[0] == 150
    assert "no MW limits" in grid.warnings[0]


def test_cdf_that_is_cut_short_or_out_of_its_columns_is_refused(tmp_path):
    with pytest.raises(gf.InputError, match="BRANCH DATA section that ends in -999"):
        loaded(tmp_path, "case.cdf", cdf().split("   2    7  1")[0])
    with pytest.raises(gf.InputError, match="line 5"):
        loaded(tmp_path, "case.cdf", cdf().replace("   7 Bus 7  ", "   7 Bus 7", 1))


def test_powermodels_costs_limits_and_unmodelled_sections(tmp_path):
    data = powermodels() | {"storage": {1: {}}, "ne_branch": {1: {}, 2: {}}}
    data["dcline"] = {
        1: {"f_bus": 1, "t_bus": 7, "pf": 0.3, "pt": -0.29, "loss0": 0.01, "br_status": 1}
    }
    data["bus"][1]["bus_type"], data["load"][9]["status"] = 3.0, 0.0
    grid = loaded(tmp_path, "case.json", json.dumps(data))
    assert (grid.buses.kind[0], grid.buses.load_mw[2]) == (3, 150)
    assert grid.generators.cost[0](50.0) == pytest.approx(100 * 0.5**2 + 2000 * 0.5 + 5)
    assert grid.generators.name == ("G", "G")
    assert grid.branches.max_angle_deg[0] == pytest.approx(math.degrees(0.5))
    assert (grid.dc_lines.sent_mw[0], grid.dc_lines.received_mw[0]) == pytest.approx((30, 29))
    assert "the 2 elements of ne_branch are not modelled" in grid.warnings
    assert any("storage" in warning for warning in grid.warnings)


def test_powermodels_keeps_piecewise_costs(tmp_path):
    text = powerio.emit(powerio.parse(named_cases()["30pwl"]), "powermodels-json").text
    grid, twin = loaded(tmp_path, "case.json", text), gf.load_case("case30pwl")
    assert_same_flows(grid, twin)
    for ours, theirs in zip(grid.generators.cost, twin.generators.cost, strict=True):
        assert ours(25.0) == pytest.approx(theirs(25.0))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"br_x": 0.08', '"br_x": "O.08"', "branch 1: br_x must be a number"),
        ('"pd": 1.5, ', "", "load 7: pd must be a number, and is missing"),
        ('"per_unit": true', '"multinetwork": true', "several networks"),
        ('"per_unit": true, ', "", "needs per_unit"),
    ],
)
def test_bad_powermodels_data_is_refused(tmp_path, old, new, message):
    with pytest.raises(gf.InputError, match=message):
        loaded(tmp_path, "case.json", json.dumps(powermodels()).replace(old, new))


@pytest.mark.parametrize(
    ("kind", "name"), [("psse", "case.txt"), ("matpower", "case.RAW"), ("psse", "case")]
)
def test_the_content_tells_the_format(tmp_path, kind, name):
    text = powerio.emit(powerio.parse(named_cases()["9"]), kind).text
    assert loaded(tmp_path, name, text).buses.load_mw.sum() == 315


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("old.m", "function [baseMVA, bus, gen, branch] = old\n", "MATPOWER case of version 1"),
        ("grid.PFD", "x", "PowerFactory project: export the case as CGMES"),
        ("grid.txt", "$$General;ID(a:40);Descr(a:40)\n", "DGS"),
        ("grid.txt", "title\n!\nbus data  [ 2] ty vsched\n", "PSLF case: save the case as PSS/E"),
        ("grid.txt", "DATA (Bus, [BusNum])\n{\n}\n", "PowerWorld auxiliary"),
        ("grid.txt", "Clear\nNew Circuit.feeder basekv=12\n", "OpenDSS"),
        ("grid.txt", "  1 'GENROU' 1 8.0 0.03 /\n", "with --dynamics"),
        ("grid.json", '{"elements": {"bus": {}}, "system": {"baseMVA": 100}}', "Egret"),
        ("grid.nc", "x", "export_to_csv_folder"),
        ("grid.xlsx", "PK\x03\x04", "spreadsheet"),
        ("case.con", "x", "contingencies"),
        ("notes.txt", "Dear planner", "none of the formats that Gridfall reads: MATPOWER"),
    ],
)
def test_other_formats_are_named(tmp_path, name, text, message):
    with pytest.raises(gf.InputError, match=message):
        loaded(tmp_path, name, text)


def test_powermodels_switches_and_data_that_is_not_per_unit(tmp_path):
    data = powermodels() | {"per_unit": False}
    switch = {"f_bus": 1, "t_bus": 2, "thermal_rating": 40}
    states = (1, 1), (0, 1), (1, 0)
    data["switch"] = {
        row: switch | {"state": state, "status": status}
        for row, (state, status) in enumerate(states, 1)
    }
    data["gen"][2]["cost"] = [0.0, 20.0, 0.0]
    grid = loaded(tmp_path, "case.json", json.dumps(data))
    assert grid.branches.in_service[3:].tolist() == [True, False, False]
    assert (grid.branches.normal_mva[3], grid.buses.load_mw[2]) == (40, 1.5)
    assert grid.generators.cost[1](2.0) == 40
