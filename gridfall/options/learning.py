"""Options for reading event logs, and for the estimators that learn from them."""

from collections.abc import Mapping
from dataclasses import dataclass

from gridfall.errors import InputError
from gridfall.options.declaration import Options, option
from gridfall.options.kinds import ABOVE_0, Number, Pairs, RowFilter, Share, Whole

DAY_FIRST: bool | None = option(  # A day's tables have it too.
    None, "The order of day and month, where dates leave it open.", flag="--day-first/--month-first"
)


def _check_roles(columns: Mapping[str, str]) -> None:
    for role in columns:
        if role not in ("time", "date", "name", "sheet"):
            raise InputError(f"columns maps time, date, name and sheet, not {role!r}")


@dataclass(frozen=True, kw_only=True)
class LogOptions(Options):
    """How to read a utility's outage log. Simulators' logs need none of this.

    Examples
    --------
    >>> import gridfall
    >>> gridfall.LogOptions(columns={"time": "Out at"}, where={"kV": [230, 500]}).where
    {'kV': '230|500'}
    """

    columns: Mapping[str, str] = option(
        {},
        "The header of the time, date or name column, or the sheet, as time=HEADER.",
        Pairs("{'time': 'Out at'}"),
        flag="--column",
        check=_check_roles,
    )
    where: Mapping[str, str] | None = option(
        None, "Keep only rows with HEADER=VALUE, or HEADER=A|B.", RowFilter("{'Type': 'Auto'}")
    )
    cascade_gap_s: float = option(
        3600.0, "A longer quiet in a utility's log starts a new cascade.", Number(ABOVE_0)
    )
    day_first: bool | None = DAY_FIRST
    drop_repeats: bool = option(False, "Keep only a line's first outage in each cascade.")


@dataclass(frozen=True, kw_only=True)
class FitOptions(Options):
    """Settings of the estimators that read an event log.

    The influence graph uses `pooled`, `initial_probability` and `reduction`, the branching process
    `saturation` and `accuracy`, and the Markov chain `branches`. The initial probability is p0 in
    Hines et al.; its default is 1/8760.

    Examples
    --------
    >>> import gridfall
    >>> gridfall.FitOptions(gap_s=10, reduction="25%").reduction
    0.25
    """

    gap_s: float | None = option(
        None, "The time that parts generations: 30 s, or 60 s in a utility's log.", Number(ABOVE_0)
    )
    pooled: bool = option(False, "One propagation rate for each component, in all generations.")
    initial_probability: float = option(
        1 / 8760, "The chance that a component starts a cascade.", Share(0, 1), flag="--p0"
    )
    reduction: float = option(
        0.5, "The share by which an upgrade cuts the influences on a component.", Share(0, 1)
    )
    saturation: int = option(
        100, "The largest size, at which a cascade saturates.", Whole(3, 1_000_000)
    )
    accuracy: float = option(
        0.1, "The relative standard error for which to count cascades.", Share(ABOVE_0, doubtful=1)
    )
    branches: int | None = option(
        None, "How many branches the grid has, if the log does not say.", Whole(1, 1_000_000)
    )
