"""OPA's slow loop: demand grows and lines that fail are upgraded, until the ratings fit."""

import logging
from dataclasses import replace

import numpy as np

from gridfall import progress
from gridfall.cascade.dc.opa import Opa
from gridfall.cascade.registry import attributes_of, bound_options
from gridfall.cascade.simulator import SimulatorFactory
from gridfall.grid.data import Grid
from gridfall.options import OpaOptions
from gridfall.options.checks import count_within
from gridfall.powerflow.balance import balanced
from gridfall.powerflow.result import dc_power_flow

DAYS = 1500
UPGRADE = 1.1  # multiplies the rating of a line that failed at its limit
GROWTH = 1.0002  # of demand and capacity, each day

_FIRST_HEADROOM = 1.3
_MOST_DAYS = 10_000_000  # hours of work on the smallest grid


def coordinate_ratings(grid: Grid, options: OpaOptions = OpaOptions(), days: int = DAYS) -> Grid:
    """The grid with ratings that OPA has grown into, in place of its own, at its present demand.

    Growth of all demand and capacity is the same as a fall of all ratings, so the demand stays.
    """
    count_within(days, "days", 0, _MOST_DAYS)
    flow = dc_power_flow(balanced(grid)).branches["flow_mva"].to_numpy()
    first = _FIRST_HEADROOM * np.maximum(flow, 0.25 * flow.mean() or 1.0)
    opa = Opa(
        grid.with_branches(normal_mva=first, rate_b_mva=first), replace(options, loading=None)
    )
    rng, rating = np.random.default_rng([options.seed, 2]), opa.rating_mw
    for _ in progress.track(range(days), "OPA's slow loop", days):
        rating[[trip.branch - 1 for trip in opa.random_day(rng).trips]] *= UPGRADE
        rating /= GROWTH
    grid = replace(grid, warnings=tuple(w for w in grid.warnings if "no rating" not in w))
    return grid.with_branches(normal_mva=rating, rate_b_mva=rating).noting(
        f"The ratings come from {days:,} days of OPA's slow loop at the file's demand."
    )


def rated_for(grid: Grid, simulator: SimulatorFactory) -> Grid:
    """The grid as the commands study it: for OPA, a case with no ratings gets coordinated ones.

    The commands do that at the file's demand, so a grid that is already changed gets a warning.
    """
    if (
        not attributes_of(simulator).wants_coordinated_ratings
        or np.isfinite(grid.emergency_mva).any()
    ):
        return grid
    if grid.changes:
        logging.getLogger(__name__).warning(
            f"{grid.name} has no ratings, so OPA trips nothing: call coordinate_ratings on the "
            "case before you change it"
        )
        return grid
    options = bound_options(simulator)
    return coordinate_ratings(grid, options if isinstance(options, OpaOptions) else OpaOptions())
