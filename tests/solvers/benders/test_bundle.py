"""The trust-region bundle, on small problems whose optimum is known."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from gridfall.grid.contingency import Contingency
from gridfall.powerflow.security.limits import TOLERANCE, Cut, Limit, Slope, Violation
from gridfall.solvers.benders.bundle import BACK_OFF, Bundle, Trial

LIMIT = Limit(Contingency((0,)), "flow", 1)
PRICE = 1000.0  # of the master's slack


@dataclass
class Tangents:
    """Stands in for the subproblems. `excess(x)` gives LIMIT's excess and its gradient."""

    excess: object
    x: np.ndarray

    def cuts(self, limits):
        value, gradient = self.excess(self.x)
        slope = Slope("x", np.arange(len(self.x)), np.array(gradient, float), self.x)
        return {limit: Cut(limit, value, (slope,)) for limit in limits}

    def value_of(self, cut):
        return predicted(cut, self.x)

    def of_first_stage(self, limits):
        return []


def predicted(cut, x):
    (slope,) = cut.slopes
    return cut.excess + slope.gradient @ (x - slope.point)


def trial(excess, x, objective, slack=None, dual=None):
    """A checked point. With a dual, the master that chose it had a cut for the limit."""
    x = np.atleast_1d(np.array(x, float))
    value = excess(x)[0]
    violations = [Violation(LIMIT, value, 0.0)] if value > TOLERANCE else []
    slacks, duals = ({}, {}) if dual is None else ({LIMIT: slack or 0.0}, {LIMIT: dual})
    return Trial(x, objective, 10.0, slacks, duals, violations, Tangents(excess, x))


def solve_master(cost, cuts, region):
    """Minimise cost @ x + the priced slack + the damping, for x in [-2, 2] and in the region."""
    centre, radius, damping = region or (np.zeros(len(cost)), math.inf, 0.0)
    low, high = np.maximum(centre - radius, -2), np.minimum(centre + radius, 2)
    found = minimize(
        lambda z: cost @ z[:-1] + z[-1] + damping * np.sum((z[:-1] - centre) ** 2),
        np.append(centre, 0.0),  # The last entry is what the slack costs.
        jac=lambda z: np.append(cost + 2 * damping * (z[:-1] - centre), 1.0),
        bounds=[*zip(low, high, strict=True), (0, None)],
        constraints=[
            {"type": "ineq", "fun": lambda z, cut=cut: z[-1] / PRICE - predicted(cut, z[:-1])}
            for cut in cuts
        ],
        method="SLSQP",
        options={"ftol": 1e-12, "maxiter": 500},
    )
    return found.x[:-1], found.x[-1] / PRICE


def search(cost, excess, dual):
    """Run the loop to its end. Returns the ending and the last point, checked."""
    bundle, cost = Bundle(), np.array(cost)
    for _ in range(100):
        cuts = bundle.cuts()
        x, slack = solve_master(cost, cuts, bundle.region())
        last = trial(excess, x, 10 + cost @ x, slack, dual if cuts else None)
        if ending := bundle.update(last):
            return ending, last
    raise AssertionError("the search did not end")


def outside_the_disc(x):
    return x @ x - 1, 2 * x


@given(st.integers(0, 359))
def test_it_finds_the_point_of_a_disc_that_lies_furthest_in_a_direction(degrees):
    direction = np.array([math.cos(math.radians(degrees)), math.sin(math.radians(degrees))])
    _, last = search(-direction, outside_the_disc, dual=0.5)
    assert not last.violations
    assert last.objective == pytest.approx(10 - 1, rel=1e-3)


def test_it_converges_on_a_kink():
    def outside_the_diamond(x):
        return np.abs(x).sum() - 1, np.where(x < 0, -1, 1)

    ending, last = search([-1.0, -0.3], outside_the_diamond, dual=1.0)
    assert (ending, last.violations) == ("converged", [])
    assert last.controls == pytest.approx([1, 0], abs=1e-3)


def test_it_converges_where_every_cut_overstates_the_limit():
    # The excess is concave, so the first cut, at x = 2, would stop the master at x = 0.94.
    def above_one(x):
        return math.sqrt(x[0] + 3) - 2, [0.5 / math.sqrt(x[0] + 3)]

    ending, last = search([-1.0], above_one, dual=4.0)
    assert (ending, last.violations) == ("converged", [])
    assert last.controls[0] == pytest.approx(1, abs=2e-3)


def test_a_limit_that_no_point_meets_ends_at_the_least_excess():
    def never_met(x):
        return x[0] + 3, [1.0]

    ending, last = search([-1.0], never_met, dual=PRICE)
    assert ending == "converged"
    assert last.controls[0] == pytest.approx(-2)


def centred_at(x):
    """A bundle for the least of 10 - x in the disc, whose first point is outside that."""
    bundle = Bundle()
    assert bundle.region() is None
    assert bundle.update(trial(outside_the_disc, x, 10 - x)) is None
    return bundle


def test_the_first_point_is_the_centre_of_an_unbounded_region():
    bundle = centred_at(2.0)
    assert (bundle.region().centre, bundle.region().radius) == ([2.0], math.inf)
    (cut,) = bundle.cuts()  # The tangent 3 + 4 (x - 2), backed off.
    assert predicted(cut, np.array([1.25])) == pytest.approx(BACK_OFF)


def test_a_serious_step_moves_the_centre_and_linearises_there():
    bundle = centred_at(2.0)
    damping = bundle.region().damping
    assert bundle.update(trial(outside_the_disc, 1.25, 8.75, dual=0.25)) is None
    assert bundle.region() == ([1.25], math.inf, damping)
    assert [cut.slopes[0].point[0] for cut in bundle.cuts()] == [1.25, 2.0]


def test_a_null_step_keeps_the_centre_adds_its_cut_and_shrinks_the_region():
    bundle = centred_at(1.1)
    damping = bundle.region().damping
    assert bundle.update(trial(outside_the_disc, 1.9, 8.1, dual=0.5)) is None
    centre, radius, more_damping = bundle.region()
    assert centre == [1.1]
    assert 0 < radius < 0.8 / 2 + 1e-9
    assert more_damping > damping
    assert [cut.slopes[0].point[0] for cut in bundle.cuts()] == [1.1, 1.9]


def test_a_serious_step_to_the_edge_doubles_the_region():
    bundle = centred_at(1.5)
    bundle.update(trial(outside_the_disc, 2.0, 8.0, dual=0.5))
    radius = bundle.region().radius
    bundle.update(trial(outside_the_disc, 1.5 - radius, 8.5 + radius, dual=0.5))
    assert bundle.region().centre == pytest.approx([1.5 - radius])
    assert bundle.region().radius == pytest.approx(2 * radius)


def test_a_limit_that_had_no_cut_does_not_shrink_the_region():
    bundle = Bundle()
    other = Limit(Contingency((1,)), "flow", 0)
    first = trial(outside_the_disc, 0.5, 9.5)
    first.violations.append(Violation(other, 0.01, 0.0))
    bundle.update(first)
    cheaper = trial(outside_the_disc, 2.0, 9.0)
    cheaper.duals[other] = 1.0
    bundle.update(cheaper)
    assert bundle.region()[:2] == ([0.5], math.inf)
    assert LIMIT in [cut.limit for cut in bundle.cuts()]


def test_an_older_cut_is_lowered_until_it_holds_at_the_centre():
    def concave(x):
        return math.sqrt(x[0]) - 1, [0.5 / math.sqrt(x[0])]

    bundle = Bundle()
    bundle.update(trial(concave, 9.0, 1.0))
    bundle.update(trial(concave, 4.0, 6.0, dual=6.0))
    at_centre = [predicted(cut, np.array([4.0])) for cut in bundle.cuts()]
    assert at_centre == pytest.approx([1 + BACK_OFF] * 2)  # The tangent at 9 alone says 7 / 6.


def test_a_search_whose_every_step_fails_stalls_and_never_converges():
    bundle, step, ending = centred_at(1.1), 0.5, None
    for _ in range(30):
        ending = bundle.update(trial(outside_the_disc, 1.1 + step, 8.9 - step, dual=1.0))
        step = bundle.region().radius
        if ending:
            break
    assert ending == "stalled"
    assert bundle.region().centre == [1.1]
