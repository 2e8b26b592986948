"""OPA's slow loop: demand grows and lines that fail are upgraded, until the ratings fit."""

from dataclasses import replace

import numpy as np

from gridfall import progress
from gridfall.cascade.dc.opa import Opa
from gridfall.cascade.registry import as_factory, attributes_of, bound_options
from gridfall.cascade.simulator import SimulatorFactory
from gridfall.errors import warn
from gridfall.grid.data import Grid
from gridfall.grid.rows import position_of
from gridfall.options import OpaOptions
from gridfall.options.kinds import Whole
from gridfall.powerflow.balance import balanced
from gridfall.powerflow.result import dc_power_flow

# The papers give no values for the slow loop. These are Gridfall's.
DAYS = 1500
UPGRADE = 1.1  # multiplies the rating of a line that failed at its limit
GROWTH = 1.0002  # of demand and capacity, each day

_FIRST_HEADROOM = 1.3  # A rating starts at so many times its base flow,
_LEAST_FLOW = 0.25  # or times this share of the mean flow, so that an idle line has one too.
_MOST_DAYS = 10_000_000  # hours of work on the smallest grid


def coordinate_ratings(grid: Grid, options: OpaOptions = OpaOptions(), days: int = DAYS) -> Grid:
    """Give a grid ratings that fit its flows, by OPA's slow loop.

    Each day, demand and capacity grow by 0.02%, OPA simulates a random day, and each line that
    fails at its limit is upgraded by 10%. Growth of all demand and capacity is the same as a fall
    of all ratings, so the demand stays as it is.

    Parameters
    ----------
    grid : Grid
        The case. Its own ratings are not used.
    options : OpaOptions
        The settings and the seed of the random days. `loading` is not used.
    days : int
        How long the loop runs.

    Returns
    -------
    Grid
        The case with those ratings, as both its normal and its emergency ones.

    Examples
    --------
    >>> import gridfall
    >>> grid = gridfall.coordinate_ratings(gridfall.load_case("case14"), days=0)
    >>> round(float(grid.emergency_mva[0]))
    194
    """
    Whole(0, _MOST_DAYS).read("days", days)
    flow = dc_power_flow(balanced(grid)).branches["flow_mva"].to_numpy()
    first = _FIRST_HEADROOM * np.maximum(flow, _LEAST_FLOW * flow.mean() or 1.0)
    rated = grid.with_branches(normal_mva=first, rate_b_mva=first)
    opa = Opa(rated, replace(options, loading=None))
    rating = opa.rating_mw
    rng = np.random.default_rng([options.seed, 2])  # OPA's own streams are 0 and 1.
    for _ in progress.track(range(days), "OPA's slow loop", days):
        rating[[position_of(trip.branch) for trip in opa.random_day(rng).trips]] *= UPGRADE
        rating /= GROWTH
    grid = replace(grid, warnings=tuple(w for w in grid.warnings if "no rating" not in w))
    return grid.with_branches(normal_mva=rating, rate_b_mva=rating).noting(
        f"The ratings come from {days:,} days of OPA's slow loop at the file's demand."
    )


def prepared(
    grid: Grid, simulator: SimulatorFactory | str, coordinate: bool
) -> tuple[Grid, SimulatorFactory]:
    """Return a study's grid and its simulator's factory, from the arguments that users give."""
    factory = as_factory(simulator)
    return rated_for(grid, factory) if coordinate else grid, factory


def rated_for(grid: Grid, simulator: SimulatorFactory) -> Grid:
    """Return the grid with coordinated ratings, if it has none and the simulator wants them.

    The commands do that at the file's demand, so a grid that is already changed gets a warning.
    """
    is_rated = np.isfinite(grid.emergency_mva).any()
    if is_rated or not attributes_of(simulator).wants_coordinated_ratings:
        return grid
    if grid.changes:
        warn(
            f"{grid.name} has no ratings, so OPA trips nothing: call coordinate_ratings on the "
            "case before you change it"
        )
        return grid
    options = bound_options(simulator)
    return coordinate_ratings(grid, options if isinstance(options, OpaOptions) else OpaOptions())
