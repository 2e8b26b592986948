"""Simulators of a user's own: as a subclass, as a plain class, and by a registered name."""

import os
import subprocess
import sys
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np
import pytest

import gridfall as gf
from gridfall import parallel
from gridfall.cascade.registry import description_of
from gridfall.cascade.simulator import as_simulator, blacks_out
from gridfall.io.store.identity.code import read_code
from gridfall.options.names import SIMULATORS

from support.cli import as_json
from support.grids import tiny

P = 0.9158 / 8760  # of each branch, by default
ALL_LOSSES = gf.RiskOptions(blackout=0)
LOADS = {1: 0, 2: 10, 3: 20, 4: 40, 5: 80}
STAR = tiny(LOADS, [(1, 150, 0, 400, 1)], [(1, bus, 0.1, 0) for bus in (2, 3, 4, 5)])
# Each of the four feeders is in three pairs, and its load is lost in each.
STAR_RISK_MW = 3 * 150 * P**2


class PlainFeeders:
    """Each branch that fails loses the load at its far end."""

    def __init__(self, grid):
        self.load_mw = grid.buses.load_mw[grid.branches.to_bus]

    def run(self, outages):
        return gf.Cascade(tuple(outages), sum(self.load_mw[row - 1] for row in outages))


class Feeders(PlainFeeders, gf.Simulator):
    name = "feeders"
    description = "each branch feeds one load"


@pytest.mark.parametrize("simulator", [Feeders, PlainFeeders])
def test_a_registered_name_gives_the_risk_of_the_closed_form(simulator):
    assert gf.register_simulator(simulator) is simulator
    name = simulator.__name__
    assert gf.assess_risk(STAR, ALL_LOSSES, name).risk_mw == pytest.approx(STAR_RISK_MW)
    over = {"simulator": [name.lower()], "demand": [1, 2]}
    swept = gf.sweep(STAR, over, gf.DispatchOptions(model="proportional"), ALL_LOSSES)
    assert list(swept.points["risk_mw"]) == pytest.approx([STAR_RISK_MW, 2 * STAR_RISK_MW])


@pytest.mark.slow
def test_a_registered_name_works_on_worker_processes(monkeypatch):
    parent = os.getpid()

    @gf.register_simulator
    class Elsewhere(gf.Simulator):
        def __init__(self, grid):
            pass

        def run(self, outages):
            return gf.Cascade(tuple(outages), 0.0 if os.getpid() == parent else 1.0)

    monkeypatch.setattr(parallel, "_WORTH_PROCESSES_S", 0)
    over = {"simulator": ["elsewhere"], "demand": [0.8, 0.9, 1.0]}
    options, run = gf.DispatchOptions(model="proportional"), gf.RunOptions(workers=2)
    swept = gf.sweep(STAR, over, options, ALL_LOSSES, run=run)
    assert swept.points["risk_mw"].iloc[-1] == pytest.approx(6 * P**2)


def test_a_registered_name_works_in_flags_and_study_files(tmp_path):
    gf.register_simulator(PlainFeeders, "mine")
    case, study = tmp_path / "star.m", tmp_path / "study.toml"
    gf.save_case(STAR, case)
    study.write_text('case = "star.m"\n[options]\nsimulator = "mine"\nblackout = 0\n')
    risk_mw = pytest.approx(STAR_RISK_MW)
    assert as_json("risk", case, "--simulator", "mine", "--blackout", 0)["risk_mw"] == risk_mw
    assert as_json("run", study)["risk_mw"] == risk_mw
    plan = as_json("mitigate", case, "--model", "dcopf", "--blackout", 0, "--verify", "mine")
    assert plan["verification"]["risk_before_mw"] == risk_mw
    flags = "--simulator", "mine", "--outage", "1,4", "--out", tmp_path / "one"
    assert as_json("cascade", case, *flags)["cascades"][0]["lost_mw"] == 90
    assert "Branch 4 fails" in (tmp_path / "one" / "report.html").read_text("utf-8")


def test_a_subclass_of_a_built_in_simulator_has_the_digest_that_stored_folders_hold():
    stored = "73ef6b912e9f8909f37e3213e55bbb2fde53007c299c58c870d453981b35495a"
    assert read_code(type("Mine", (gf.Relay,), {"scale": 2})).digest == stored


def test_a_report_describes_a_registered_simulator(tmp_path):
    gf.register_simulator(Feeders)
    gf.write_report(gf.assess_risk(STAR, ALL_LOSSES, "feeders"), tmp_path)
    assert "feeders: each branch feeds one load" in (tmp_path / "report.html").read_text("utf-8")
    assert description_of("Relay") == description_of("unheard-of") == "your own"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([type("Mine", (gf.Relay,), {})], "relay is a built-in simulator"),
        ([Feeders, "Static"], "static is a built-in simulator"),
        ([Feeders, "a,b"], "a name of letters"),
        ([lambda grid: Feeders(grid)], "a name of letters"),
        (["feeders"], "register a simulator's class"),
    ],
)
def test_a_name_that_cannot_serve_is_refused(arguments, message):
    with pytest.raises(gf.InputError, match=message):
        gf.register_simulator(*arguments)


def test_an_unknown_name_lists_the_registered_ones():
    gf.register_simulator(partial(gf.Static, options=gf.StaticOptions(relief=False)), "no-relief")
    assert gf.assess_risk(STAR, simulator="no-relief").simulator_settings["relief"] is False
    with pytest.raises(gf.InputError, match="ac, no-relief"):
        gf.assess_risk(STAR, simulator="relief")


def test_the_defaults_follow_from_run():
    simulator = as_simulator(PlainFeeders(STAR))
    pairs = np.array(list(combinations([1, 2, 3, 4], 2)))
    assert list(simulator.run_batch(pairs).lost_mw) == [30, 50, 90, 60, 100, 120]
    assert list(blacks_out(simulator, pairs, 90)) == [False, False, True, False, True, True]
    assert simulator.trace([4]).cascade == simulator.run([4])
    assert (simulator.name, simulator.has_random_days) == ("PlainFeeders", False)
    assert gf.Opa(STAR).has_random_days


@pytest.mark.parametrize("bases", [(), (gf.Simulator,)])
def test_the_optional_members_of_a_users_class_are_used(bases):
    @dataclass
    class Settings:
        mw: float = 7.0

    class Batched(*bases):
        clock = "stages"
        quick_sets = 5

        def __init__(self, grid):
            self.name, self.options = "batched", Settings()

        def run(self, outages):
            raise AssertionError("the batch path is quicker")

        def run_batch(self, sets):
            none = np.zeros(len(sets), np.int64)
            return none + self.options.mw, none + 0.0, none, none[:0]

    risk = gf.assess_risk(STAR, ALL_LOSSES, Batched)
    assert (risk.simulator, risk.simulator_settings) == ("batched", {"mw": 7.0})
    assert (risk.method, risk.risk_mw) == ("sample", pytest.approx(6 * 7 * P**2))
    assert gf.event_log(STAR, Batched(STAR), [gf.Cascade((1,), 0.0)]).clock == "stages"


def test_any_simulator_may_ask_for_coordinated_ratings():
    class Rated(PlainFeeders):
        wants_coordinated_ratings = True

    assert np.isinf(gf.assess_risk(STAR, simulator=PlainFeeders).grid.emergency_mva).all()
    assert np.isfinite(gf.assess_risk(STAR, simulator=Rated).grid.emergency_mva).all()


def test_a_sweep_over_opas_settings_takes_any_simulator_with_those_options():
    @gf.register_simulator
    class Gamma(gf.Simulator):
        options_class = gf.OpaOptions

        def __init__(self, grid, options):
            self.options = options

        def run(self, outages):
            return gf.Cascade(tuple(outages), self.options.gamma)

    over = {"simulator": ["gamma"], "gamma": [1, 2]}
    swept = gf.sweep(STAR, over, gf.DispatchOptions(model="proportional"), ALL_LOSSES)
    assert list(swept.points["risk_mw"]) == pytest.approx([6 * P**2, 12 * P**2])


def test_the_relay_simulator_imports_neither_pyomo_nor_another_simulator():
    program = (
        "import sys; from gridfall.cascade.registry import by_name; by_name('relay'); "
        "print(*sys.modules)"
    )
    loaded = set(subprocess.check_output([sys.executable, "-c", program], text=True).split())
    modules = {place.partition(":")[0] for place in SIMULATORS.values() if isinstance(place, str)}
    assert loaded & {"pyomo", *modules} == {"gridfall.cascade.dc.relay"}


def test_a_trip_that_names_no_branch_counts_for_none():
    class Vague:
        def __init__(self, grid):
            pass

        def run(self, outages):
            return gf.Cascade(tuple(outages), 100.0, trips=(gf.Trip(1.0, 0, "somewhere"),))

    risk = gf.assess_risk(gf.load_case("case9"), simulator=Vague)
    assert risk.risk_mw == pytest.approx(36 * 100 * P**2)
    assert not risk.branches["propagating_mw"].any()
