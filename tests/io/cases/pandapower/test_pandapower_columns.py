"""The columns of a pandapower network that change its results."""

import numpy as np
import pandas as pd
import pytest

import gridfall as gf

TRAFO = {"hv_bus": 0, "lv_bus": 1, "sn_mva": 100, "vn_hv_kv": 100, "vn_lv_kv": 100}
TRAFO |= {"vk_percent": 10, "vkr_percent": 0}
LINE = {"from_bus": 0, "to_bus": 1, "length_km": 1, "r_ohm_per_km": 0, "x_ohm_per_km": 10}
LINE |= {"c_nf_per_km": 0, "name": "Main"}


def net(**tables):
    """Two buses of 100 kV on 100 MVA, so that 100 ohms are 1 pu."""
    usual = {
        "bus": [{"vn_kv": 100, "zone": "north"}, {"vn_kv": 100, "zone": "south"}],
        "ext_grid": [{"bus": 0, "vm_pu": 1.02, "va_degree": 0}],
        "load": [{"bus": 1, "p_mw": 100}],
        "line": [LINE],
    }
    frames = {name: pd.DataFrame(rows) for name, rows in (usual | tables).items()}
    return frames | {"sn_mva": 100, "version": "3.0.0"}


def test_names_and_zones_are_kept():
    grid = gf.load_case(net())
    assert grid.branches.name == ("Main",)
    assert [grid.zone_names[zone] for zone in grid.buses.zone] == ["north", "south"]


def test_a_gen_that_is_not_controllable_keeps_its_output_and_voltage():
    costs = [
        {"et": table, "element": 0, "cp1_eur_per_mw": price}
        for table, price in (("ext_grid", 50), ("gen", 10))
    ]
    gen = {"bus": 1, "p_mw": 20, "vm_pu": 1.01, "max_p_mw": 200, "controllable": False}
    grid = gf.load_case(net(gen=[gen], poly_cost=costs))
    assert gf.dispatch(grid, gf.DispatchOptions(model="dcopf")).cost == pytest.approx(4200)
    assert list(grid.buses.min_voltage_pu) == list(grid.buses.max_voltage_pu) == [1.02, 1.01]


def test_a_switch_has_its_impedance():
    """pandapower gives it R = 2 X, so this one has the line's reactance."""
    switch = {"bus": 0, "element": 1, "et": "b", "closed": True, "z_ohm": 10 * np.sqrt(5)}
    grid = gf.load_case(net(switch=[switch]))
    assert list(gf.dc_power_flow(grid).branches["from_mw"]) == pytest.approx([50, 50])
    assert grid.branches.resistance_pu[1] == pytest.approx(0.2)


def test_external_grids_hold_their_angles():
    grids = [{"bus": n, "vm_pu": 1, "va_degree": np.degrees(0.3 - 0.05 * n)} for n in (0, 1)]
    flow = gf.dc_power_flow(gf.load_case(net(ext_grid=grids)))
    assert flow.branches["from_mw"][0] == pytest.approx(50)


def test_shunts_and_taps_follow_their_tables():
    listed = {"id_characteristic_table": 4}
    shunt = {"bus": 1, "p_mw": 0, "q_mvar": -1, "step": 2, "step_dependency_table": True}
    trafo = TRAFO | {"tap_side": "hv", "tap_pos": 2, "tap_dependency_table": True}
    step = {"id_characteristic": 4, "step": 2}
    tables = {
        "shunt": [shunt | listed],
        "trafo": [trafo | listed],
        "shunt_characteristic_table": [step | {"p_mw": 0.5, "q_mvar": -7}],
        "trafo_characteristic_table": [
            step | {"voltage_ratio": 1.04, "angle_deg": 3, "vk_percent": 12}
        ],
    }
    grid = gf.load_case(net(**tables))
    assert (grid.buses.shunt_mw[1], grid.buses.shunt_mvar[1]) == (0.5, 7)
    read = grid.branches.ratio[1], grid.branches.shift_deg[1], grid.branches.reactance_pu[1]
    assert read == pytest.approx((1.04, 3, 0.12))
    with pytest.raises(gf.InputError, match=r"net\.shunt, index 0: .* has no step 3"):
        gf.load_case(net(**tables | {"shunt": [shunt | listed | {"step": 3}]}))


def test_a_second_tap_changer_counts():
    trafo = dict(TRAFO)
    for tap, steps in (("tap", 1), ("tap2", 2)):
        trafo |= {f"{tap}_side": "hv", f"{tap}_pos": steps, f"{tap}_step_percent": 5}
        trafo[f"{tap}_changer_type"] = "Ratio"
    assert gf.load_case(net(trafo=[trafo])).branches.ratio[1] == pytest.approx(1.05 * 1.1)


def test_the_stored_results_check_a_three_winding_transformer():
    """pandapower stores no voltage for the star point."""
    trafo = {}
    for bus, side in enumerate(("hv", "mv", "lv")):
        trafo |= {f"{side}_bus": bus, f"vn_{side}_kv": 100, f"sn_{side}_mva": 100}
        trafo |= {f"vk_{side}_percent": 10, f"vkr_{side}_percent": 0}
    tables = {"bus": [{"vn_kv": 100}] * 3, "line": [], "trafo3w": [trafo]}
    buses = gf.ac_power_flow(gf.load_case(net(**tables))).buses[:3]
    results = {"vm_pu": buses["voltage_pu"], "va_degree": buses["angle_deg"]}
    assert gf.load_case(net(**tables, res_bus=results)).stored_solution.verdict == "reproduced"


@pytest.mark.parametrize(
    ("tables", "warning"),
    [
        ({"future_device": [{"in_service": True}, {"in_service": False}]}, "1 of future_device"),
        ({"load": [{"bus": 1, "p_mw": 9, "controllable": True}]}, "a controllable load is held"),
        ({"poly_cost": [{"et": "ext_grid", "element": 0, "cq1_eur_per_mvar": 1}]}, "reactive"),
        (
            {"gen": [{"bus": 1, "p_mw": 9, "vm_pu": 1, "reactive_capability_curve": True}]},
            "capability curves",
        ),
    ],
)
def test_what_is_left_out_is_named(tables, warning):
    assert warning in gf.load_case(net(**tables)).warnings[0]


@pytest.mark.parametrize("value", [None, "n/a", np.nan])
def test_a_frequency_that_is_no_number_is_named(value):
    with pytest.raises(gf.InputError, match=r"net\.f_hz must be a number above 0"):
        gf.load_case(net() | {"f_hz": value})
