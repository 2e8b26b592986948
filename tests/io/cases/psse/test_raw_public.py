"""Public RAW files, against the voltages that their own programs solved and stored."""

import pytest

import gridfall as gf

from support.grids import shared


@pytest.mark.parametrize(
    "name",
    [
        "go_challenge/617_bus/case.raw",
        "psse/ACTIVSg200.RAW",
        "psse_public/118_PTIv33.raw",
        "psse_public/IEEE118.raw",
        "psse_public/IEEE_14_bus_nodeBreaker_rev35.raw",
        "psse_public/IEEE_24_bus_rev35.raw",
        "psse_public/IEEE_24_bus_rev35.rawx",
        "psse_public/Illinois200.RAW",
        "psse_public/kundur.raw",
        "psse_public/remoteControl.raw",
    ],
)
def test_the_power_flow_gives_the_stored_voltages(name):
    grid = gf.load_case(shared(name))
    voltage = gf.ac_power_flow(grid).buses["voltage_pu"].to_numpy()
    assert voltage == pytest.approx(grid.buses.voltage_pu, abs=1e-3)


def test_a_file_whose_comments_name_no_next_section():
    grid = gf.load_case(shared("go_challenge/500_bus/case.raw"))
    assert (len(grid.branches), len(grid.generators)) == (599, 90)
    assert grid.load_mw == pytest.approx(3692.7, abs=0.05)


def test_the_unloaded_winding_of_a_three_winding_transformer():
    """5 MW drop the star point's voltage by under 0.0003 pu from the first winding's 380/400."""
    flow = gf.ac_power_flow(gf.load_case(shared("psse_public/case4_3wtf_vnom0_cw2.raw")))
    assert flow.buses["voltage_pu"][1] == pytest.approx(380 / 400 * 120 / 110, abs=3e-4)


@pytest.mark.parametrize("version", [29, 30])
def test_a_parsers_sample_that_names_missing_buses_is_refused(version):
    with pytest.raises(gf.InputError, match=r"line \d+: .* unknown bus"):
        gf.load_case(shared(f"psse_public/synthetic_data_v{version}.raw"))
