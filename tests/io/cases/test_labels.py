"""Circuits, names and regulated buses go from a reader to saved cases and result tables."""

import pytest

import gridfall as gf
from gridfall.grid.data import PQ, PV, REFERENCE
from gridfall.io.cases.assembly import Assembly, Branch, Bus, Unit
from gridfall.io.cases.matrices import to_matrices
from gridfall.options import NewLine, Scenario
from gridfall.scenarios.scenario_grids import with_new_lines


def labelled():
    case = Assembly(100)
    for number, kind, name in ((10, REFERENCE, "O'Hare"), (20, PV, ""), (30, PQ, "50% {a}")):
        case.add_bus(Bus(number, kind, 230, area=7, name=name))
    case.add_load(30, 50)
    case.units.append(Unit(10, 0, (0, 200), name="1"))
    case.units.append(Unit(20, 20, (0, 200), name="G2", regulated_bus=30, share=40))
    case.add_branch(10, 30, Branch(0.1j, circuit="1", name="North"))
    case.add_branch(30, 10, Branch(0.1j, circuit="2"))
    case.add_branch(20, 30, Branch(0.1j, circuit="T1", name="Step-up"))
    case.area_names[7], case.zone_names[1] = "East", "Lake's edge"
    return case.grid("labelled")


def test_they_survive_saving(tmp_path):
    gf.save_case(labelled(), tmp_path / "saved.m")
    grid = gf.load_case(tmp_path / "saved.m")
    assert grid.buses.name == ("O'Hare", "", "50% {a}")
    assert grid.branches.circuit == ("1", "2", "T1")
    assert grid.branches.name == ("North", "", "Step-up")
    assert grid.generators.regulated_bus.tolist() == [0, 2]
    assert grid.generators.reactive_share.tolist() == [100, 40]
    assert (grid.area_names, grid.zone_names) == ({7: "East"}, {1: "Lake's edge"})
    assert not any("not modelled" in warning for warning in grid.warnings)


def test_a_new_line_gets_a_free_circuit_and_tables_show_it():
    grid, _ = with_new_lines(labelled(), [Scenario(name="third", add=(NewLine(like=1),))])
    table = gf.dc_power_flow(grid).branches
    assert table["circuit"].tolist() == ["1", "2", "T1", "3"]
    assert table["name"].tolist() == ["North", "", "Step-up", "new line"]
    assert "circuit" not in gf.dc_power_flow(gf.load_case("case9")).branches


@pytest.mark.parametrize(
    ("row", "fault"),
    [([3, 30, 1], "no such generator"), ([1, 31, 1], "no bus 31"), ([1, 30, 0], "above 0")],
)
def test_a_wrong_row_of_regulation_is_refused(row, fault):
    case = to_matrices(labelled())
    tables = {"baseMVA": 100, "bus": case.bus, "gen": case.gen, "branch": case.branch}
    with pytest.raises(gf.InputError, match=f"mpc.regulation, row 1: .*{fault}"):
        gf.load_case(tables | {"regulation": [row]})
