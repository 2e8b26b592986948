"""What programs written against the release did, and the list of names does not show."""

from dataclasses import replace

import numpy as np
import pytest

import gridfall as gf
from gridfall.cascade.simulator import as_simulator, blacks_out


def test_a_days_options_are_a_key_of_a_cache():
    day = gf.DayOptions(profile="load.csv")
    cache = {day: "plain", replace(day, columns={"load": "Forecast"}): "named"}
    assert (len(cache), cache[gf.DayOptions(profile="load.csv")]) == (2, "plain")


def test_recommitting_a_grid_with_much_to_spare_warns_of_no_margin(caplog):
    grid = gf.load_case("case9", gf.GridOptions(rating_scale=0.7))
    assert grid.generators.max_mw.sum() > 2 * grid.load_mw
    start = gf.dispatch(grid, gf.DispatchOptions(model="sc-dcopf"))
    search = gf.MitigationOptions(budget=0.02, steps=1, recommit=True)
    every_loss = gf.RiskOptions(probability="impedance", blackout=0)
    gf.mitigate(start, search, every_loss, run=gf.RunOptions(workers=1))
    assert "margin" not in caplog.text


@pytest.mark.parametrize("bases", [(), (gf.Simulator,), (gf.Relay,), (gf.Static,)])
def test_a_hook_that_is_none_gives_way_to_run(bases):
    class RowsAsMegawatts(*bases):
        run_batch = losses_up_to = None

        def __init__(self, grid):
            if bases and bases != (gf.Simulator,):
                super().__init__(grid)

        def run(self, outages):
            return gf.Cascade(tuple(outages), float(sum(outages)))

    grid = gf.load_case("case9")
    risk = gf.assess_risk(grid, gf.RiskOptions(blackout=0), RowsAsMegawatts)
    # Each of the rows 1 to 9 is in eight pairs.
    assert risk.risk_mw == pytest.approx(8 * 45 * (0.9158 / 8760) ** 2)
    sets = np.array([[1, 2], [8, 9]])
    assert list(blacks_out(as_simulator(RowsAsMegawatts(grid)), sets, 10)) == [False, True]
