"""What makes two studies, and two simulators, the same."""

import functools
import os
import pickle
import subprocess
import sys
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import partial

import numpy as np
import pytest

import gridfall as gf
from gridfall.grid.data import Coordinates, Grid
from gridfall.io.store.identity.simulators import identify
from gridfall.io.store.identity.study import study_of

GRID = gf.load_case("case9")
ALL_LOSSES = gf.RiskOptions(blackout=0)


class Loses:
    """Loses the same load, whatever fails."""

    def __init__(self, grid, mw=10.0):
        self.mw = mw

    def run(self, outages):
        return gf.Cascade(tuple(outages), self.mw)


def identity(grid=GRID, *options):
    return study_of("dispatch", grid, *options).identity


def made_from(source, **values):
    namespace = {"__name__": "__main__", "Loses": Loses, "functools": functools, **values}
    exec(source, namespace)
    return identify(namespace["make"]).identity


def other_than(value):
    if isinstance(value, np.ndarray) and value.size:
        changed = value.copy()
        changed.flat[0] = not value.flat[0] if value.dtype == bool else 12345
        return changed
    return 12345.0 if isinstance(value, float) else np.ones(3)


def test_every_field_of_a_grid_counts_but_its_labels():
    grid = replace(GRID, coordinates=Coordinates(np.zeros(9), np.zeros(9)))
    ignored = set()
    for field in fields(grid):
        value = getattr(grid, field.name)
        changes = {field.name: other_than(value)}
        if is_dataclass(value):
            changes = {
                f"{field.name}.{name}": replace(value, **{name: other_than(column)})
                for name, column in vars(value).items()
                if name in {each.name for each in fields(value)}
            }
        for place, change in changes.items():
            if identity(replace(grid, **{field.name: change})) == identity(grid):
                ignored.add(place)
    assert ignored == {
        "repair_hours",  # It counts where a mitigation prices the risk: see test_account.py.
        "switched",  # A dispatch starts from the shunts as they stand.
        "branches.end_shunts_mva",  # It counts apart, where a study can lose them.
        *(
            "name",
            "warnings",
            "changes",
            "area_names",
            "zone_names",
            "stored_solution",
            "source",
            "generators.source_reactance_pu",
        ),
        *("buses.name", "generators.name", "branches.circuit", "branches.name"),
    }


def test_both_parts_of_a_complex_field_count():
    one, other = (replace(GRID, embedded_mva=np.full(9, mva)) for mva in (1 + 1j, 1 + 2j))
    assert identity(one) != identity(other)


def test_a_new_option_or_field_counts_only_once_it_is_set():
    @dataclass(frozen=True, kw_only=True)
    class Later(gf.DispatchOptions):
        price: float = 5.0

    @dataclass(frozen=True, eq=False)
    class LaterGrid(Grid):
        hazard: np.ndarray | None = None

    today = identity(GRID, gf.DispatchOptions(model="dcopf"))
    assert identity(GRID, Later(model="dcopf")) == today
    assert identity(GRID, Later(model="dcopf", price=6)) == today | {"price": 6}
    later = LaterGrid(**{field.name: getattr(GRID, field.name) for field in fields(GRID)})
    assert identity(later) != identity(replace(later, hazard=np.ones(9)))


def test_our_simulators_go_by_their_options():
    usual = partial(gf.Static, options=gf.StaticOptions())
    assert identify(gf.Static).identity == identify(usual).identity == {"name": "static"}
    other = partial(gf.Static, options=gf.StaticOptions(relief=False))
    assert identify(other).identity == {"name": "static", "relief": False}


@pytest.mark.parametrize(
    "source",
    [
        "make = lambda grid: Loses(grid, {})",
        "make = lambda grid, mw={}: Loses(grid, mw)",
        "def make(grid, *, mw={}): return Loses(grid, mw)",
        "make = (lambda mw: lambda grid: Loses(grid, mw))({})",
        "MW = {}\nmake = lambda grid: Loses(grid, MW)",
        "def mw(): return {}\nmake = lambda grid: Loses(grid, mw())",
        "@functools.cache\ndef mw(): return {}\nmake = lambda grid: Loses(grid, mw())",
        "make = functools.partial(Loses, mw={})",
        "make = functools.partial(lambda mw, grid: Loses(grid, mw), {})",
        "import numpy\nA = numpy.full(5000, 1)\nA[2500] = {}\nmake = lambda g: Loses(g, A.sum())",
        "import pandas\nT = pandas.DataFrame([[{}, 'a']])\nmake = lambda g: Loses(g, T[0][0])",
        "import types\nm = types.ModuleType('mine')\nm.MW = {}\nmake = lambda g: Loses(g, m.MW)",
        "class make(Loses):\n  scale = {}",
        "class Base(Loses):\n  def run(self, outages): return {}\nclass make(Base): pass",
        "class make(Loses):\n  @property\n  def scale(self): return {}",
        "import abc\nclass make(Loses, abc.ABC):\n  @staticmethod\n  def scale(): return {}",
        "class A:\n  def __call__(self, g): return Loses(g, self.mw)\nmake = A()\nmake.mw = {}",
        "class A:\n  def on(self, g): return Loses(g, self.mw)\na = A()\na.mw = {}\nmake = a.on",
        "import dataclasses\n@dataclasses.dataclass\nclass A:\n  mw: float = 0\n"
        "make = functools.partial(Loses, options=A({}))",
        "import enum\nclass A(enum.Enum):\n  MW = {}\nmake = lambda g: Loses(g, A.MW.value)",
        "import typing\nclass A(typing.NamedTuple):\n  mw: float\n"
        "make = functools.partial(Loses, mw=A({}))",
        "import logging\nlog = logging.getLogger('mine')\nmake = lambda g: log.info({})",
        "import numba\n@numba.njit\ndef mw(): return {}\nmake = lambda grid: Loses(grid, mw())",
    ],
)
def test_a_simulator_is_its_code_and_all_that_it_refers_to(source):
    assert made_from(source.format(1)) == made_from("\n# Moved down.\n" + source.format(1))
    assert made_from(source.format(1)) != made_from(source.format(2))


def test_a_name_neither_joins_nor_parts_two_simulators():
    named = "def {0}(grid): return Loses(grid)\nmake = {0}"
    assert made_from(named.format("one")) == made_from(named.format("two"))
    assert made_from("class make(Relay): pass", Relay=gf.Relay) != identify(gf.Relay).identity


@pytest.mark.slow
def test_a_simulator_is_the_same_in_another_process(tmp_path):
    script = tmp_path / "mine.py"
    script.write_text(
        "import numpy as np, gridfall as gf\n"
        "from gridfall.io.store.identity.simulators import identify\n"
        "KINDS, GRID = {'a', 'b', 'c', 'd'}, gf.load_case('case9')\n"
        "class Mine(gf.Relay):\n"
        "    def run(self, outages):\n"
        "        import helper\n"
        "        return np.sum(KINDS), GRID, outages in {'x', 'y', 'z'}, super().run(outages)\n"
        "print(identify(Mine).identity)\n"
    )

    def printed(seed, helper):
        (tmp_path / "helper.py").write_text(helper)
        environment = os.environ | {"PYTHONHASHSEED": seed}
        return subprocess.check_output([sys.executable, script], env=environment, text=True)

    assert printed("1", "MW = 1") == printed("2", "MW = 1") != printed("1", "MW = 2")


def test_two_sweeps_with_different_lambdas_each_get_their_own_risk(tmp_path):
    def risk_mw(simulator):
        options, run = gf.DispatchOptions(model="proportional"), gf.RunOptions(out=tmp_path)
        result = gf.sweep(GRID, {"simulator": ["x"]}, options, ALL_LOSSES, {"x": simulator}, run)
        return result.points["risk_mw"][0]

    first = risk_mw(lambda grid: Loses(grid, 10))
    assert risk_mw(lambda grid: Loses(grid, 30)) == pytest.approx(3 * first)
    assert risk_mw(lambda grid: Loses(grid, 10)) == first > 0
    assert len(list(tmp_path.glob("checkpoint/*"))) == 2


def test_a_search_is_refused_to_another_simulator_of_the_same_name(tmp_path):
    run = gf.RunOptions(out=tmp_path)
    result = gf.assess_risk(GRID, ALL_LOSSES, lambda grid: gf.Relay(grid), run)
    assert pickle.loads(pickle.dumps(result)).risk_mw == result.risk_mw
    with pytest.raises(gf.InputError, match="differs in simulator"):
        gf.assess_risk(GRID, ALL_LOSSES, lambda grid: gf.Relay(replace(grid, base_mva=1)), run)


def test_a_simulator_that_counts_its_calls_resumes(tmp_path):
    calls = []

    class Counting(Loses):
        def run(self, outages):
            calls.append(outages)
            return super().run(outages)

    run = gf.RunOptions(workers=1, out=tmp_path)
    gf.assess_risk(GRID, ALL_LOSSES, Counting, run)
    count = len(calls)
    gf.assess_risk(GRID, ALL_LOSSES, Counting, run)
    assert len(calls) == count > 0


def test_a_simulator_that_cannot_be_known_runs_but_does_not_resume(tmp_path):
    sizes = (mw for mw in range(1, 10))

    def make(grid):
        return Loses(grid, next(sizes))

    run = gf.RunOptions(workers=1, out=tmp_path)
    assert gf.assess_risk(GRID, ALL_LOSSES, make, run).risk_mw > 0
    with pytest.raises(gf.InputError, match=r"cannot be resumed.*refers to a generator"):
        gf.assess_risk(GRID, ALL_LOSSES, make, run)


def test_a_simulator_that_cannot_be_known_still_sweeps_correlations():
    unreadable = (mw for mw in ())

    def make(grid):
        return unreadable and Loses(grid)

    over, options = {"simulator": ["x"], "rho": [0, 0.1]}, gf.DispatchOptions(model="proportional")
    low, high = gf.sweep(GRID, over, options, ALL_LOSSES, {"x": make}).points["risk_mw"]
    assert 0 < low < high


def test_outage_rates_only_weight_a_search_unless_its_simulator_reads_them(tmp_path):
    def reads_rates(grid):
        return Loses(grid, grid.outage_probability[0])

    low, high = (replace(GRID, outage_probability=np.full(9, p)) for p in (0.01, 0.02))
    run = gf.RunOptions(out=tmp_path / "weights")
    gf.assess_risk(low, ALL_LOSSES, Loses, run)
    fresh = gf.assess_risk(high, ALL_LOSSES, Loses)
    assert gf.assess_risk(high, ALL_LOSSES, Loses, run).risk_mw == fresh.risk_mw
    run = gf.RunOptions(out=tmp_path / "reads")
    gf.assess_risk(low, ALL_LOSSES, reads_rates, run)
    with pytest.raises(gf.InputError, match="differs in outage_rates"):
        gf.assess_risk(high, ALL_LOSSES, reads_rates, run)


def test_the_seed_of_the_samples_does_not_hide_opas_own(tmp_path):
    def assess(seed):
        simulator = partial(gf.Opa, options=gf.OpaOptions(seed=seed))
        options = gf.RiskOptions(method="sample", samples=500, k=1)
        gf.assess_risk(GRID, options, simulator, gf.RunOptions(workers=1, out=tmp_path))

    assess(1)
    with pytest.raises(gf.InputError, match=r"differs in simulator\.seed"):
        assess(2)
