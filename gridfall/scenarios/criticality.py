"""Search OPA's settings r, e and theta for those whose cascades have a power-law tail."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from gridfall.cascade.dc.opa import Opa
from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.io.json import records
from gridfall.io.store.identity.study import Study, study_of
from gridfall.options import OpaOptions, RiskOptions, RunOptions
from gridfall.options.kinds import Whole
from gridfall.parallel import spread
from gridfall.risk.learning.markov import markov_chain
from gridfall.scenarios.cascades import draw_outages, event_log
from gridfall.scenarios.coordinate import rated_for

MOST_SETTINGS = 10_000  # hours of work, so more is likely a mistyped range
MOST_CASCADES = 1_000_000  # at each setting; all of them are held in memory
_OF_FIT = "verdict", "exponent", "p_value", "a1", "a2", "power_law_p_value"


@dataclass(frozen=True, eq=False, repr=False)
class Criticality:
    """The tail of the cascade sizes at each of OPA's settings that a search tried.

    Attributes
    ----------
    grid : Grid
        The case, with the ratings that were used.
    points : pandas.DataFrame
        A row for each `loading`, `trip_margin` and `unsheddable`, which are shares. `mean_size`
        and `largest` count the branches out in a cascade. `verdict`, `exponent`, `p_value`, `a1`,
        `a2` and `power_law_p_value` are those of the fit of `markov_chain`.
    study : Study
        What a result folder knows it by.

    Examples
    --------
    >>> import gridfall
    >>> result = gridfall.search_criticality(gridfall.load_case("case9"), [0.2], [0.01], [0], 10)
    >>> result.finding
    'None of the 1 settings gives cascade sizes a power-law tail.'
    """

    grid: Grid
    points: pd.DataFrame
    study: Study

    @property
    def shown(self) -> pd.DataFrame:
        """The points for a reader: only a tail that is a power law has an exponent."""
        exponent = self.points["exponent"].where(self.points["verdict"] == "power law")
        return self.points.assign(exponent=exponent.astype(float))

    @property
    def onsets(self) -> pd.DataFrame:
        """For each e and theta, the lowest loading with a power-law tail."""
        heavy = self.points.query("verdict == 'power law'").sort_values("loading", kind="stable")
        return heavy.drop_duplicates(["trip_margin", "unsheddable"])

    @property
    def finding(self) -> str:
        """The result in a sentence."""
        heavy = self.points.query("verdict == 'power law'")
        if heavy.empty:
            return f"None of the {len(self.points)} settings gives cascade sizes a power-law tail."
        return (
            f"{len(heavy)} of {len(self.points)} settings give cascade sizes a power-law tail, "
            f"the first at a loading of {heavy['loading'].min():g}."
        )

    def request(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        """Return the options, and any further keys, of the study file that asks for it."""
        names = "loadings", "trip_margins", "unsheddables", "cascades"
        return self.study.options, dict(zip(names, self.study.facts["search"], strict=True))

    def summary(self) -> dict[str, Any]:
        """Return the result as plain values, as `--json` prints it."""
        return {
            "finding": self.finding,
            "points": records(self.points),
            "onsets": records(self.onsets),
        }


def search_criticality(
    grid: Grid,
    loadings: Sequence[float],
    trip_margins: Sequence[float],
    unsheddables: Sequence[float],
    cascades: int = 300,
    options: OpaOptions = OpaOptions(gamma=1, p1=1, one_trip=True),
    run: RunOptions = RunOptions(),
    *,
    coordinate: bool = True,
) -> Criticality:
    """Search OPA's settings for those at which cascade sizes have a power-law tail.

    The settings are r, e and theta of Rahnamay-Naeini and Hayat, III-B. Every combination of them
    meets the same random double outages.

    Parameters
    ----------
    grid : Grid
        The case.
    loadings : sequence of float
        Values of r: demand as a share of the running capacity.
    trip_margins : sequence of float
        Values of e: how near its limit, as a share of it, a branch may fail.
    unsheddables : sequence of float
        Values of theta: the share of each load that may not be shed.
    cascades : int
        How many to simulate at each combination.
    options : OpaOptions
        OPA's other settings. By default loads are fixed, and of the branches at their limits the
        most loaded one fails in each stage.
    run : RunOptions
        The workers.
    coordinate : bool
        Whether a case with no ratings first gets them from `coordinate_ratings`.

    Returns
    -------
    Criticality
        The sizes and the fitted tail at each combination.

    Examples
    --------
    >>> import gridfall
    >>> grid = gridfall.load_case("case9")
    >>> result = gridfall.search_criticality(grid, [0.1, 0.2], [0.01], [0], cascades=10)
    >>> result.points["mean_size"].tolist()
    [2.0, 2.0]
    """
    loadings = OpaOptions.declared["loading"].read_each(loadings)
    trip_margins = OpaOptions.declared["trip_margin"].read_each(trip_margins)
    unsheddables = OpaOptions.declared["unsheddable"].read_each(unsheddables)
    Whole(1, MOST_CASCADES).read("cascades", cascades)
    if not 0 < len(loadings) * len(trip_margins) * len(unsheddables) <= MOST_SETTINGS:
        raise InputError(f"a search takes from 1 to {MOST_SETTINGS:,} combinations of settings")
    settings = [
        replace(options, loading=r, trip_margin=e, unsheddable=theta)
        for r, e, theta in product(loadings, trip_margins, unsheddables)
    ]
    if coordinate:  # The ratings grow under the usual OPA, not under the stress put on them here.
        grid = rated_for(grid, partial(Opa, options=OpaOptions(seed=options.seed)))
    sets = draw_outages(grid, cascades, RiskOptions(seed=options.seed))
    rows = spread(partial(_tail_at, grid, sets), settings, run, "Settings")
    search = [loadings, trip_margins, unsheddables, cascades]
    study = study_of("criticality", grid, options, search=search)
    return Criticality(grid, pd.DataFrame(list(rows)), study)


def _tail_at(grid: Grid, sets: list[list[int]], options: OpaOptions) -> dict[str, Any]:
    """Return one row of `Criticality.points`."""
    opa = Opa(grid, options)
    log = event_log(grid, opa, [opa.run(outages) for outages in sets])
    fit = markov_chain(log).summary()["fit"]
    return {
        "loading": options.loading,
        "trip_margin": options.trip_margin,
        "unsheddable": options.unsheddable,
        "mean_size": float(np.mean(log.sizes)),
        "largest": int(log.sizes.max()),
        **{name: fit[name] for name in _OF_FIT},
    }
