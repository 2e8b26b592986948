"""An outage that takes a shunt with it: by name, by an option, or because the case says so."""

import json

import numpy as np
import pytest

import gridfall as gf
from gridfall.grid.contingency import Contingency, parse_contingency
from gridfall.io.store.identity.study import study_of
from gridfall.parallel import SERIAL
from gridfall.powerflow.ac import AcNetwork, Linearisation
from gridfall.scenarios.scenario_grids import applied, with_new_lines

from support import peers
from support.cli import as_json, gridfall
from support.grids import tiny
from support.raw_files import load_raw

# The second line has GI + jBI = 0.01 - j0.1 and GJ + jBJ = -j0.3. Bus 2 has 50 Mvar besides.
LINES = "1,2,'1',0.01,0.1\n1,2,'2',0.01,0.1,0.4,0,0,0,0.01,-0.1,0,-0.3"
CAPACITOR = "2,'1',1,0,50"


def rts(**options):
    return gf.load_case("case24_ieee_rts", gf.GridOptions(demand=0.88, **options))


@pytest.fixture
def raw(tmp_path):
    return load_raw(tmp_path, acline=LINES, fixshunt=CAPACITOR)


def voltage_after(grid, text):
    states = AcNetwork(grid).solve([parse_contingency(grid, text)])
    return np.abs(states.voltage[0])


def test_both_spellings_secure_the_rts_as_pypower_confirms():
    listed = gf.dispatch(rts(), gf.DispatchOptions(contingencies=["s6, 10"]), SERIAL)
    paired = gf.dispatch(rts(line_shunts="10:6"), run=SERIAL)
    assert listed.secure
    assert paired.secure
    assert paired.cost == pytest.approx(listed.cost, rel=1e-4)
    case = peers.of(paired.grid)
    case["branch"][9, 10] = case["bus"][5, 5] = 0
    voltage = peers.ac_flow(case, reactive_limits=True)["bus"][:, 7]
    assert voltage_after(paired.grid, "10") == pytest.approx(voltage, abs=1e-6)
    assert voltage.min() > 0.9 - 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("way", [{"algorithm": "extensive"}, {"subproblems": "ipopt"}], ids=str)
def test_a_switched_shunt_is_lost_in_the_pyomo_models_too(way):
    options = gf.DispatchOptions(contingencies=["10,S6"], switched_shunts=True, **way)
    result = gf.dispatch(rts(), options, SERIAL)
    assert result.secure
    assert voltage_after(result.grid, "10,S6")[5] == pytest.approx(0.9, abs=1e-3)


def test_a_raw_line_takes_its_end_shunts_and_leaves_the_buses_own(raw, tmp_path):
    never_built = load_raw(tmp_path, acline=LINES.splitlines()[0], fixshunt=CAPACITOR)
    assert voltage_after(raw, "2") == pytest.approx(np.abs(AcNetwork(never_built).base.voltage[0]))
    left = parse_contingency(raw, "2").applied_to(raw)
    assert left.shunt_pu == pytest.approx(never_built.shunt_pu)
    no_capacitor = load_raw(tmp_path, acline=LINES)
    assert voltage_after(raw, "S2") == pytest.approx(
        np.abs(AcNetwork(no_capacitor).base.voltage[0])
    )


def test_a_switched_bus_loses_its_share_and_the_gradient_follows(raw):
    def after(share):
        grid = raw.with_controls_set(share * raw.buses.shunt_mvar, raw.branches.ratio, {})
        network = AcNetwork(grid)
        return grid, network, network.solve([Contingency((1,))])

    grid, network, states = after(0.5)
    assert Contingency((1,)).applied_to(grid).buses.shunt_mvar == pytest.approx([0, 25])
    gradient = Linearisation(network, states).of_voltage(1).shunt @ raw.shunt_pu.imag
    difference = (abs(after(0.501)[2].voltage[0, 1]) - abs(states.voltage[0, 1])) / 0.001
    assert gradient == pytest.approx(difference, rel=1e-3)


def test_a_saved_case_and_a_what_if_keep_the_end_shunts(raw, tmp_path):
    gf.save_case(raw, tmp_path / "saved.m")
    saved = gf.load_case(tmp_path / "saved.m")
    assert voltage_after(saved, "2") == pytest.approx(voltage_after(raw, "2"))
    scenario = gf.Scenario(name="swap", remove=(2,), add=(gf.NewLine(like=1),))
    longer, (new,) = with_new_lines(raw, [scenario])
    assert applied(longer, scenario, new).buses.shunt_mvar == pytest.approx([0, 50])


def test_end_shunts_tell_ac_studies_apart_and_no_others():
    def identities(model):
        options = gf.DispatchOptions(model=model)
        return [study_of("dispatch", g, options).identity for g in (rts(), rts(line_shunts="10:6"))]

    assert len({json.dumps(each) for each in identities("sc-acopf")}) == 2
    assert len({json.dumps(each) for each in identities("sc-dcopf")}) == 1


@pytest.mark.parametrize("algorithm", ["benders", "extensive"])
def test_in_dc_a_lost_shunt_is_a_lost_load(algorithm):
    """Bus 2 exports 90 MW at most once its shunt, which draws 30 MW, is gone."""
    units = [(1, 0, 0, 400, 30), (2, 0, 0, 400, 10)]
    grid = tiny({1: 200, 2: 0}, units, [(1, 2, 0.1, 90)]).with_buses(shunt_mw=np.array([0, 30.0]))
    options = gf.DispatchOptions(model="sc-dcopf", contingencies=["S2"], algorithm=algorithm)
    result = gf.dispatch(grid, options, SERIAL)
    assert result.secure
    assert list(result.generators["output_mw"]) == pytest.approx([140, 90])


@pytest.mark.parametrize(
    ("pairs", "words"),
    [
        ("10:7", "branch 10 ends at buses 6 and 10, not at 7"),
        ("10:10", "bus 10 of case24_ieee_rts has no shunt.*These buses have one: 6"),
        ("10:6,5:6", "goes with a branch already"),
        ("99:6", "no branch 99"),
        ("10-6", "BRANCH:BUS"),
    ],
)
def test_a_wrong_pair_is_refused(pairs, words):
    with pytest.raises(gf.InputError, match=words):
        rts(line_shunts=pairs)


def test_commands_take_a_shunt_in_a_list_or_say_that_they_cannot(tmp_path):
    (tmp_path / "list.txt").write_text("S6\n10,S6\n")
    flags = "--model", "sc-dcopf", "--contingencies", tmp_path / "list.txt"
    assert as_json("dispatch", "case24_ieee_rts", *flags)["outages_checked"] == 2
    refused = gridfall("cascade", "case24_ieee_rts", "--outages", tmp_path / "list.txt")
    assert refused.exit_code == 2
    assert "the simulators cannot lose a shunt" in refused.stderr
    with pytest.raises(gf.InputError, match="no bus 99"):
        parse_contingency(rts(), "S99")
