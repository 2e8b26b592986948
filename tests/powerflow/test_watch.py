"""The outages to check again, against a check of them all."""

import numpy as np
import pytest

import gridfall as gf
from gridfall.grid.contingency import contingencies
from gridfall.parallel import SERIAL
from gridfall.powerflow.security.checks import AcCheck
from gridfall.powerflow.security.watch import Watch
from gridfall.solvers.benders import ac_loop

from support.grids import binding_grid

OPTIONS = gf.DispatchOptions()


def worst_by_element(violations):
    worst = {}
    for violation in violations:
        place = violation.limit.kind, violation.limit.element
        worst[place] = max(worst.get(place, 0), violation.excess)
    return worst


def test_the_suspects_hold_each_elements_worst_violation_at_a_nearby_point():
    point = gf.dispatch(binding_grid("case39"), gf.DispatchOptions(model="acopf")).grid
    outages, check = contingencies(point, OPTIONS), AcCheck(point, {}, OPTIONS)
    watch = Watch(outages)
    assert watch.scan(check, outages, SERIAL, ()) == check.scan(outages, SERIAL)
    moved = point.generators.output_mw * np.random.default_rng(0).uniform(0.95, 1.05, 10)
    nearby = AcCheck(point.with_generators(output_mw=moved), {}, OPTIONS)
    suspects, everything = sorted(watch.suspects(nearby)), nearby.scan(outages, SERIAL)
    assert everything and len(suspects) < len(outages)
    assert worst_by_element(nearby.scan(suspects, SERIAL)) == worst_by_element(everything)


def test_a_loop_that_checks_suspects_first_ends_where_the_plain_one_does(monkeypatch):
    grid = binding_grid("case39")
    plain = gf.dispatch(grid)
    monkeypatch.setattr(ac_loop, "_WORTH_SCREENING", 0)
    screened = gf.dispatch(grid)
    assert screened.cost == pytest.approx(plain.cost, rel=5e-4)
    assert not AcCheck(screened.grid, {}, OPTIONS).scan(contingencies(grid, OPTIONS), SERIAL)
