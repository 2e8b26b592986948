"""Sources with infinite or placeholder limits, in every dispatch model."""

import numpy as np
import pytest

import gridfall as gf

from support.grids import tiny

LIMITS = pytest.mark.parametrize("limit", [9999, 1e9, 1e30, np.inf])


def with_source(limit, *others):
    """An external grid at 30 $/MWh, behind two lossy lines."""
    units = [(1, 0, -limit, limit, 30), *others]
    grid = tiny({1: 0, 2: 150}, units, [(1, 2, 0.05, 200)] * 2)
    reach = np.full(len(units), limit)
    return grid.with_generators(min_mvar=-reach, max_mvar=reach).with_branches(
        resistance_pu=np.full(2, 0.01)
    )


@LIMITS
@pytest.mark.parametrize("model", ["sc-dcopf", "sc-acopf"])
def test_a_source_alone_meets_any_margin_and_covers_the_losses(limit, model):
    result = gf.dispatch(with_source(limit), gf.DispatchOptions(model=model, margin=0.2))
    assert (result.status, result.secure) == ("optimal", True)
    assert "margin" not in result.message
    assert result.grid.generators.max_mw[0] == limit


@LIMITS
@pytest.mark.parametrize(
    "options", [{}, {"margin": 0.2}, {"corrective": 0.1, "algorithm": "extensive"}], ids=str
)
def test_a_source_takes_up_a_lost_unit_and_is_never_switched_off(limit, options):
    grid = with_source(limit, (2, 0, 20, 100, 10), (2, 0, 20, 100, 50))
    options = gf.DispatchOptions(model="sc-dcopf", generator_outages=True, **options)
    result = gf.dispatch(grid, options)
    assert result.secure
    assert list(result.generators["output_mw"]) == pytest.approx([30, 100, 20])
