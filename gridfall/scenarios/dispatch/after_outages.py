"""What a dispatch relies on after its outages, as a table and in words."""

from collections.abc import Sequence

import pandas as pd

from gridfall.grid.contingency import Move, contingencies
from gridfall.grid.data import Grid
from gridfall.grid.rows import row_of
from gridfall.models.components.participation import holds_limits
from gridfall.powerflow.security.checks import AcCheck
from gridfall.solvers.solved import SolvedOpf
from gridfall.wording import joined, some

SWITCHING_COLUMNS = ["outage", "control", "element", "number", "before", "after", "unit"]
LOCAL_PICKUP = (
    "Only some units were free to meet or leave their limits in a pickup, so a better dispatch may "
    "exist. The extensive algorithm frees all."
)


def switching_after(solved: SolvedOpf, checked: int) -> list[Move]:
    """Return the moves of shunts and taps after the outages that were checked.

    A model that is not secured has had only its first outages checked, and so many of them.
    """
    options, outcome = solved.options, solved.outcome
    if not checked or not (options.corrective_switching or outcome.may_switch):
        return []
    outages = contingencies(solved.point, options)
    check = AcCheck(solved.point, outcome.redispatch, options, outcome.may_switch)
    return check.switching(outages if options.is_secured else outages[:checked])


def switching_table(grid: Grid, moves: Sequence[Move]) -> pd.DataFrame:
    """List each move: a shunt's in the Mvar that it injects at 1 pu, and a tap's as a ratio."""
    rows: list[tuple[object, ...]] = []
    for outage, control, element, before, after in moves:
        if control == "shunt":
            mvar = before * grid.base_mva, after * grid.base_mva
            rows.append(
                (str(outage), control, "bus", int(grid.buses.number[element]), *mvar, "Mvar")
            )
        else:
            rows.append((str(outage), control, "branch", row_of(element), before, after, "ratio"))
    return pd.DataFrame(rows, columns=SWITCHING_COLUMNS)


def switching_in_words(table: pd.DataFrame, is_secure: bool) -> str:
    """Say that a verdict rests on the moves in a `switching_table`. Nothing, if it is empty."""
    if table.empty:
        return ""
    rests = "That rests on" if is_secure else "That is with"
    outages = table["outage"].unique().tolist()
    if len(table) == 1:
        outage, control, element, number, before, after, unit = table.iloc[0]
        move = (
            f"{before:,.1f} to {after:,.1f} Mvar"
            if unit == "Mvar"
            else f"{before:.4f} to {after:.4f}"
        )
        what = f"the {control} of {element} {number}"
        return f"{rests} switching {what} from {move} after outage {outage}."
    controls = joined(f"{control}s" for control in sorted(table["control"].unique()))
    named = some([f"({each})" if "," in each else each for each in outages], 5)
    after = f"outage{'s' if len(outages) > 1 else ''} {named}"
    return f"{rests} {len(table):,} moves of {controls} after {after}, listed under switching."


def has_local_pickups(solved: SolvedOpf) -> bool:
    """Whether a DC master searched only some of the ways in which participation may end."""
    block = solved.master.model.component("security") if solved.master else None
    return block is not None and holds_limits(block)
