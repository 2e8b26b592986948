"""Which stored results a correction of the AC power flow may touch."""

import pytest

import gridfall as gf
from gridfall.io.store.corrections import Stored
from gridfall.io.store.identity.study import study_of


@pytest.mark.parametrize(
    ("model", "may_be_ac"),
    [("proportional", False), ("sc-dcopf", False), ("acopf", True), ("sc-headroom", True)],
)
def test_any_model_but_the_dc_ones_may_rest_on_ac_flows(model, may_be_ac):
    grid = gf.load_case("case9")
    assert Stored(study_of("dispatch", grid), grid, {"model": model}).is_ac == may_be_ac
