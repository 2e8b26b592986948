"""What a file calls generation is kept apart from load."""

import numpy as np
import pytest

import gridfall as gf

RAW = """0, 100.0, 34, 0, 0, 60.0


1,'A',230,3,1,1,1,1.0,0.0,1.1,0.9,1.1,0.9
2,'B',230,1,1,1,1,1.0,0.0,1.1,0.9,1.1,0.9
0 / END OF BUS DATA, BEGIN LOAD DATA
2,'1',1,1,1,80,20,0,0,0,0,1,1,0,{}
2,'2',0,1,1,50,20,0,0,0,0,1,1,0,10,0,1
0 / END OF LOAD DATA, BEGIN FIXED SHUNT DATA
0 / END OF FIXED SHUNT DATA, BEGIN GENERATOR DATA
1,'1',50,0,900,-900,1.0,0,100,0,0.2,0,0,1,1,100,900,0,1,1
0 / END OF GENERATOR DATA, BEGIN BRANCH DATA
1,2,'1',0.0,0.1,0,' ',200,220,0,0,0,0,0,0,0,0,0,0,0,0,0,0,1,1,0,1,1
0 / END OF BRANCH DATA, BEGIN SYSTEM SWITCHING DEVICE DATA
0 / END OF SYSTEM SWITCHING DEVICE DATA, BEGIN TRANSFORMER DATA
0 / END OF TRANSFORMER DATA, BEGIN AREA DATA
Q
"""


@pytest.mark.parametrize(
    ("fields", "flow"), [("30,5,1", 50), ("3.0E+01,,1", 50), ("30,5,0", 80), ("30,5", 80)]
)
def test_distributed_generation_on_a_raw_load(fields, flow, tmp_path):
    (tmp_path / "a.raw").write_text(RAW.format(fields))
    grid = gf.load_case(tmp_path / "a.raw")
    assert grid.load_mw == 80
    assert gf.dc_power_flow(grid).branches["from_mw"][0] == pytest.approx(flow)
    assert gf.Relay(grid).run([1]).lost_mw == pytest.approx(80)


def table(**columns):
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return {"columns": list(columns), "index": list(range(len(rows))), "data": rows}


NET = {
    "_class": "pandapowerNet",
    "bus": table(vn_kv=[110, 110]),
    "ext_grid": table(bus=[0], vm_pu=[1.0]),
    "impedance": table(
        from_bus=[0], to_bus=[1], rft_pu=[0], xft_pu=[0.1], rtf_pu=[0], xtf_pu=[0.1], sn_mva=[100]
    ),
    "load": table(bus=[1], p_mw=[50], q_mvar=[10]),
    "sgen": table(bus=[1, 1], p_mw=[20.1, 99], q_mvar=[3, 0], in_service=[True, False]),
    "storage": table(bus=[1, 1], p_mw=[-7, 4]),
}


def test_sgens_and_storage_that_discharges_are_generation_and_stay_so_when_saved(tmp_path):
    grid = gf.load_case(NET)
    assert grid.embedded_mva == pytest.approx([0, 27.1 + 3j])
    assert gf.Relay(grid).run([1]).lost_mw == pytest.approx(54)
    gf.save_case(grid, tmp_path / "a.m")
    again = gf.load_case(tmp_path / "a.m")
    assert np.array_equal(again.embedded_mva, grid.embedded_mva)
    assert np.array_equal(again.buses.load_mw, grid.buses.load_mw)
    assert not any("embedded" in warning for warning in again.warnings)


@pytest.mark.parametrize(
    ("row", "message"), [("1 2", "three numbers"), ("70 2 0", "no bus 70"), ("1 -2 0", "negative")]
)
def test_a_faulty_table_of_embedded_generation(row, message, tmp_path):
    path = tmp_path / "a.m"
    gf.save_case(gf.load_case("case9"), path)
    path.write_text(path.read_text() + f"mpc.embedded = [{row}];\n")
    with pytest.raises(gf.InputError, match=message):
        gf.load_case(path)
