"""Programs may take the RSI table's columns by position."""

import gridfall as gf


def test_circuits_and_names_come_last():
    rows = range(1, 7)
    grid = gf.load_case("case5").with_branches(
        circuit=tuple(map(str, rows)), name=tuple(f"line {row}" for row in rows)
    )
    ranking = gf.mitigate(gf.dispatch(grid, gf.DispatchOptions(model="dcopf"))).ranking
    assert list(ranking.columns) == [
        *("branch", "from_bus", "to_bus", "flow_mw", "rsi_mw", "extra_cost", "outcome"),
        *("circuit", "name"),
    ]
    assert ranking["name"].tolist() == [f"line {row}" for row in ranking["branch"]]
