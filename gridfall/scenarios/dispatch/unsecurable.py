"""The outages that a dispatch gives up: which are proven, and the load to shed after each."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from gridfall.grid.contingency import Contingency
from gridfall.grid.data import Grid
from gridfall.io.json import records
from gridfall.powerflow.security.limits import Violation, by_outage
from gridfall.ranking import ranked
from gridfall.scenarios.dispatch import tables
from gridfall.solvers.benders.outcome import GivenUp, Obstacle
from gridfall.solvers.relaxation.proof import is_unsecurable
from gridfall.solvers.relaxation.shedding import least_shed_mw
from gridfall.solvers.solved import SolvedOpf
from gridfall.wording import joined, megawatts, some

COLUMNS = ["outage", "proven", "shed_mw", "reason", "conflicts_with", "violation"]
PROVEN, ALONE, CONFLICT, NOT_SECURED = "proven", "fails alone", "conflict", "not secured"
THESE_UNITS = "proven for these units"  # Another commitment may survive it.
LEFT_OUT = "left out as unsecurable"  # A sweep knows such a point by these words in its message.

# A proof on the whole grid is tried for the worst outages, until so many buses have been relaxed:
# about three seconds' work. A DC one takes a tenth of the time.
_MOST_BUSES = {"AC": 1500, "DC": 15_000}
_MOST_WIDE = 12  # outages whose shedding may take a wide neighbourhood, at half a second each
_BETWEEN = "; "  # outages in a cell, which may hold commas themselves
# A mitigated dispatch gives up what the first did, which need not be examined again.
_EXAMINED: WeakKeyDictionary[GivenUp, pd.DataFrame] = WeakKeyDictionary()


def table(solved: SolvedOpf) -> pd.DataFrame:
    """List the outages that were given up, those that need most load shed first."""
    given_up = solved.outcome.given_up
    if given_up is None:
        return pd.DataFrame(columns=COLUMNS).astype({"proven": bool, "shed_mw": float})
    if given_up not in _EXAMINED:
        is_stock = solved.options.formulation.is_stock and not solved.is_users_model
        _EXAMINED[given_up] = _examined(given_up, solved, is_stock)
    return _EXAMINED[given_up].copy()


def as_json(listed: pd.DataFrame) -> list[dict[str, Any]]:
    """Return the rows of a `table`, each with its rivals as a list."""
    rows = records(listed)
    for row in rows:
        row["conflicts_with"] = [each for each in row["conflicts_with"].split(_BETWEEN) if each]
    return rows


def in_words(listed: pd.DataFrame, has_idle_units: bool) -> str:
    """Say which outages of a `table` are given up, and why."""
    reason, sentences = listed["reason"], []
    units = " of the running units" if has_idle_units else ""
    if len(proven := listed[reason == PROVEN]):
        sentences.append(f"No dispatch{units} survives {_named(proven['outage'])}: that is proven.")
    if len(committed := listed[reason == THESE_UNITS]):
        named = _named(committed["outage"])
        sentences.append(f"No dispatch of the committed units survives {named}: that is proven.")
    if len(alone := listed[reason == ALONE]):
        sentences.append(f"No dispatch was found that survives {_named(alone['outage'])}.")
    if len(conflicts := listed[reason == CONFLICT]):
        outage, rivals = conflicts.iloc[0][["outage", "conflicts_with"]]
        more = f", one of {len(conflicts):,} conflicts" if len(conflicts) > 1 else ""
        rivals = _named(rivals.split(_BETWEEN))
        sentences.append(f"Securing {_named([outage])} conflicts with securing {rivals}{more}.")
    if len(others := listed[reason == NOT_SECURED]):
        sentences.append(f"The search did not secure {_named(others['outage'])} beside the rest.")
    if listed["shed_mw"].max() > 0:
        outage, _, shed_mw, *_ = listed.iloc[0]
        most = ", the most of any" if len(listed) > 1 else ""
        sentences.append(
            f"After {_named([outage])}, {megawatts(shed_mw)} MW of load must be shed{most}."
        )
    return " ".join(sentences)


def left_out(outages: "Sequence[str] | pd.Series[str]") -> str:
    """Say which skipped outages a claim of security does not cover, if there are any."""
    if not len(outages):
        return ""
    return f"Security does not cover {_named(outages)}, {LEFT_OUT}."


def _named(outages: "Sequence[str] | pd.Series[str]") -> str:
    names = [f"({each})" if "," in each else each for each in outages]
    listed = joined(names) if len(names) <= 5 else some(names, 4)
    return f"outage{'s' if len(names) > 1 else ''} {listed}"


def _examined(given_up: GivenUp, solved: SolvedOpf, is_stock: bool) -> pd.DataFrame:
    """The relaxation is of the stock model, so it proves nothing of a changed one."""
    grid, options = given_up.point, solved.options
    worst_first = ranked(given_up.violations, key=lambda v: v.excess)
    proofs = _Proofs(grid, solved)
    rows: list[tuple[object, ...]] = []
    for outage, violations in by_outage(worst_first).items():
        obstacle = given_up.obstacles[outage]
        reason = _reason(obstacle)
        if is_stock and not obstacle.can_be_survived:
            reason = proofs.of(outage, obstacle, violations) or reason
        shed_mw = least_shed_mw(grid, outage, violations, options, len(rows) < _MOST_WIDE)
        worst = tables.violations(grid, violations[:1]).assign(outage="").iloc[0]
        rivals = _BETWEEN.join(map(str, obstacle.rivals))
        is_proven = reason == PROVEN
        shed_mw = np.nan if shed_mw is None else shed_mw
        rows.append((str(outage), is_proven, shed_mw, reason, rivals, tables.in_words(worst)))
    listed = pd.DataFrame(rows, columns=COLUMNS)
    order = listed["shed_mw"].round(3).sort_values(ascending=False, kind="stable").index
    return listed.loc[order].reset_index(drop=True)


class _Proofs:
    """Proves outages unsecurable: each quickly, and the first few thoroughly."""

    def __init__(self, point: Grid, solved: SolvedOpf) -> None:
        self._point, self._options = point, solved.options
        # With a margin, the case's reference is one again if its unit starts.
        self._any_units = point.with_buses(kind=solved.problem.buses.kind)
        self._thorough = _MOST_BUSES[solved.options.formulation.network] // len(point.buses)

    def of(
        self, outage: Contingency, obstacle: Obstacle, violations: list[Violation]
    ) -> str | None:
        """Return what is proven of an outage, if anything."""
        options, may_commit = self._options, self._options.margin is not None
        if obstacle.is_proven and not may_commit:
            return PROVEN
        grid = self._any_units if may_commit else self._point
        if is_unsecurable(grid, outage, violations, options, thorough=False):
            return PROVEN
        is_thorough = self._thorough > 0
        self._thorough -= 1
        if is_thorough and is_unsecurable(grid, outage, violations, options, thorough=True):
            return PROVEN
        if obstacle.is_proven:
            return THESE_UNITS
        if not (may_commit and is_thorough):
            return None
        fixed = replace(options, margin=None)
        is_proven = is_unsecurable(self._point, outage, violations, fixed, thorough=True)
        return THESE_UNITS if is_proven else None


def _reason(obstacle: Obstacle) -> str:
    if obstacle.rivals:
        return CONFLICT
    return ALONE if obstacle.fails_alone else NOT_SECURED
