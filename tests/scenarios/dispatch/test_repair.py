"""A commitment that the AC dispatch shows wrong is mended, or the result says why it was not."""

import numpy as np
import pytest

import gridfall as gf

from support.grids import tiny


def needs_a_local_unit():
    """The far units are cheapest, but cannot hold the load's voltage over one line."""
    units = [(1, 0, 0, 110, 10), (1, 0, 1, 10, 20), (2, 0, 5, 10, 90)]
    grid = tiny({1: 0, 2: 100}, units, [(1, 2, 0.4, 0)] * 2)
    return grid.with_buses(load_mvar=np.array([0, 40.0]))


@pytest.mark.parametrize("rounds", [2, 6, 10, 14, 18, 24, 40])
def test_all_commitments_share_the_rounds_and_none_is_left_half_done(rounds):
    options = gf.DispatchOptions(margin=0.2, max_iterations=rounds)
    result = gf.dispatch(needs_a_local_unit(), options)
    assert result.iterations <= rounds
    if result.generators["running"][2]:
        assert (result.status, result.secure) == ("optimal", True)
    else:
        assert not result.secure
        assert "commitment ran out of rounds, so other units may do better" in result.message
    if rounds in (2, 40):
        assert result.secure == (rounds == 40)


def test_a_day_starts_the_local_unit_in_the_hour_whose_voltage_needs_it(tmp_path):
    (tmp_path / "load.csv").write_text("hour,load\n1,30\n2,100\n")
    day = gf.DayOptions(profile=tmp_path / "load.csv")

    def local_unit_runs(model):
        plan = gf.plan_day(needs_a_local_unit(), day, gf.DispatchOptions(model=model, margin=0.1))
        assert plan.hours["secure"].all()
        return plan.schedule.query("generator == 3")["running"].tolist()

    assert local_unit_runs("sc-dcopf") == [False, False]
    assert local_unit_runs("sc-acopf") == [False, True]
