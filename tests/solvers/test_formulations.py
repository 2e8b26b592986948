"""A formulation is added as the manual says, and then works wherever a model is named."""

import numpy as np
import pyomo.environ as pyo
import pytest

import gridfall as gf
from gridfall import parallel

from support import cli, peers
from support.grids import tiny

EVERY_LOSS = gf.RiskOptions(blackout=0, probability="impedance")


def register_headroom(base=gf.DcFormulation, share=0.8):
    class Headroom(base):
        def build(self, grid):
            model = super().build(grid)
            model.headroom = pyo.Constraint(
                list(model.p), rule=lambda m, g: m.p[g] <= share * m.p[g].ub
            )
            return model

    gf.register_formulation("headroom", Headroom)


def corridor():
    """Without headroom the far unit sends 100 MW, which is all it has and all one line carries."""
    units = [(1, 0, 0, 100, 10), (2, 0, 0, 200, 30)]
    return tiny({1: 0, 2: 190, 3: 10}, units, [(1, 2, 0.1, 100), (1, 2, 0.1, 100), (2, 3, 0, 50)])


@pytest.mark.parametrize(("base", "ac"), [(gf.DcFormulation, False), (gf.AcFormulation, True)])
def test_a_changed_model_costs_what_pypower_finds_on_the_changed_case(base, ac):
    register_headroom(base, share=0.42)
    case = peers.named("case9")
    stock = gf.dispatch(gf.load_case(case), gf.DispatchOptions(model="acopf" if ac else "dcopf"))
    result = gf.dispatch(gf.load_case(case), gf.DispatchOptions(model="headroom"))
    case["gen"] = case["gen"].astype(float)
    case["gen"][:, 8] *= 0.42
    assert result.status == "optimal"
    assert result.cost == pytest.approx(peers.opf_cost(case, ac=ac)[0], rel=1e-5)
    assert result.cost > stock.cost + 1


@pytest.mark.parametrize("algorithm", ["benders", "extensive"])
@pytest.mark.parametrize("base", [gf.DcFormulation, gf.AcFormulation])
def test_the_prefix_secures_it(base, algorithm):
    register_headroom(base)
    grid = corridor().with_generators(max_mw=np.array([150.0, 200]))
    plain, secured = (
        gf.dispatch(grid, gf.DispatchOptions(model=model, algorithm=algorithm))
        for model in ("headroom", "sc-headroom")
    )
    assert (plain.secure, secured.secure) == (False, True)
    imports = [result.generators["output_mw"][0] for result in (plain, secured)]
    assert imports == pytest.approx([120, 100], abs=0.5)


def test_it_is_committed_and_mitigated():
    register_headroom()
    before = gf.dispatch(corridor(), gf.DispatchOptions(model="sc-headroom", margin=0.5))
    plan = gf.mitigate(before, gf.MitigationOptions(shift=0.04), EVERY_LOSS)
    # 8 MW less is imported, and so 8 MW less is lost with both lines.
    imports = [result.generators["output_mw"][0] for result in (plan.before, plan.after)]
    assert imports == pytest.approx([80, 72])
    assert plan.risk_before.risk_mw - plan.risk_after.risk_mw == pytest.approx(0.1 * 8, rel=1e-2)
    recommit = gf.MitigationOptions(budget=0.05, steps=1, recommit=True)
    assert gf.mitigate(before, recommit, EVERY_LOSS).helped


def test_what_it_adds_to_the_balance_is_seen_by_the_check():
    class Shedding(gf.DcFormulation):
        def build(self, grid):
            model = super().build(grid)
            model.shed = pyo.Var(bounds=(0, None))
            row = model.p_balance[2]
            row.set_value(row.body + model.shed == row.upper)
            model.objective.expr += 1e5 * model.shed
            return model

    gf.register_formulation("shedding", Shedding)
    short = corridor().with_generators(max_mw=np.array([100.0, 70]))
    assert gf.dispatch(short, gf.DispatchOptions(model="sc-dcopf")).status == "infeasible"
    result = gf.dispatch(short, gf.DispatchOptions(model="sc-shedding"))
    assert (result.status, result.secure) == ("optimal", True)
    assert result.grid.load_mw == pytest.approx(170)


def test_the_command_line_and_study_files_take_its_name(tmp_path):
    register_headroom()
    gf.save_case(corridor(), tmp_path / "corridor.m")
    answer = cli.as_json("dispatch", tmp_path / "corridor.m", "--model", "sc-headroom")
    assert answer["cost"] == pytest.approx(80 * 10 + 120 * 30)
    study = 'command = "dispatch"\ncase = "corridor.m"\nmodel = "sc-headroom"\n'
    (tmp_path / "study.toml").write_text(study)
    assert cli.as_json("run", tmp_path / "study.toml")["cost"] == answer["cost"]


def test_worker_processes_know_it(monkeypatch):
    register_headroom()
    monkeypatch.setattr(parallel, "_WORTH_PROCESSES_S", 0)
    over = {"model": ["dcopf", "sc-dcopf", "headroom", "sc-headroom"]}
    points = gf.sweep(corridor(), over, risk=EVERY_LOSS, run=gf.RunOptions(workers=2)).points
    assert points["cost"].tolist() == pytest.approx([4000, 4000, 4400, 4400])


def test_a_folder_does_not_serve_the_results_of_other_code_under_the_same_name(tmp_path):
    over, run = {"model": ["headroom"]}, gf.RunOptions(out=tmp_path / "sweep")
    (tmp_path / "load.csv").write_text("hour,load\n1,200\n")
    day, options = gf.DayOptions(profile=tmp_path / "load.csv"), {"model": "headroom"}

    def plan():
        out = gf.RunOptions(out=tmp_path / "plan")
        return gf.plan_day(corridor(), day, gf.DispatchOptions(**options), run=out)

    register_headroom(share=0.8)
    assert gf.sweep(corridor(), over, run=run).points["cost"][0] == pytest.approx(4400)
    plan()
    register_headroom(share=0.9)
    assert gf.sweep(corridor(), over, run=run).points["cost"][0] == pytest.approx(4200)
    with pytest.raises(gf.InputError, match="formulation"):
        plan()


def test_taps_are_refused_for_a_formulation_without_voltages():
    register_headroom()
    with pytest.raises(gf.InputError, match="taps"):
        gf.DispatchOptions(model="headroom", tap_range=0.1)


def test_a_model_that_does_not_fit_its_base_is_refused():
    class Mixed(gf.DcFormulation):
        def build(self, grid):
            return gf.models.ac_opf(grid)

    gf.register_formulation("mixed", Mixed)
    with pytest.raises(gf.InputError, match="mixed needs a model built by dc_opf"):
        gf.dispatch(corridor(), gf.DispatchOptions(model="mixed"))


@pytest.mark.parametrize(
    ("name", "formulation", "message"),
    [
        ("dcopf", gf.DcFormulation, "built in"),
        ("proportional", gf.DcFormulation, "built in"),
        ("sc-mine", gf.DcFormulation, "leave out sc-"),
        ("My OPF", gf.DcFormulation, "lower-case"),
        ("mine", gf.models.dc_opf, "subclass of DcFormulation"),
    ],
)
def test_a_bad_registration_is_refused(name, formulation, message):
    with pytest.raises(gf.InputError, match=message):
        gf.register_formulation(name, formulation)
