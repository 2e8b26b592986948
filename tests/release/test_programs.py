"""What programs written against the release did, and the list of names does not show."""

from dataclasses import replace

import gridfall as gf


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
