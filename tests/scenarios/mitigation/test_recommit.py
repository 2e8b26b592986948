import pytest

import gridfall as gf
from gridfall.grid.contingency import INTACT
from gridfall.powerflow.security.limits import Limit, Violation
from gridfall.scenarios.dispatch.commit import CommitAndDispatch
from gridfall.solvers.benders.outcome import Outcome, StoppingRule
from gridfall.solvers.solved import SolvedOpf


@pytest.mark.parametrize(("rounds", "recommits"), [(12, False), (21, False), (22, True)])
def test_a_new_commitment_needs_the_rounds_to_get_as_far_again(rounds, recommits):
    grid, options = gf.load_case("case9"), gf.DispatchOptions(margin=0.2)
    search = CommitAndDispatch(grid, options, gf.RunOptions(), StoppingRule(rounds))
    without_one = grid.with_generators(in_service=grid.generators.in_service & [True, True, False])
    search._commitment.solve = lambda: without_one
    after_nine = SolvedOpf(grid, options, Outcome(rounds=[None] * 9))
    search._recommit(after_nine, [Violation(Limit(INTACT, "flow", 1), 1.1, 1.0)])
    assert (search._next is not None) == recommits
