"""The day's commitment keeps its margin."""

import pytest

import gridfall as gf

from support.grids import tiny


@pytest.mark.parametrize(("margin", "spare_mw"), [(0.0, [20, 10]), (0.15, [20, 110])])
def test_a_unit_starts_in_the_hour_that_needs_it_for_the_margin(margin, spare_mw, tmp_path):
    units = [(1, 0, 0, 120, 10), (2, 0, 20, 100, 30)]
    grid = tiny({1: 0, 2: 100}, units, [(1, 2, 0.1, 0)] * 3)
    (tmp_path / "load.csv").write_text("hour,load\n1,100\n2,110\n")
    day = gf.DayOptions(profile=tmp_path / "load.csv")
    plan = gf.plan_day(grid, day, gf.DispatchOptions(model="dcopf", margin=margin))
    assert plan.hours["margin_mw"].tolist() == pytest.approx(spare_mw)
