"""Options of the grid, its dispatch, and where work runs."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from gridfall.errors import InputError
from gridfall.options.declaration import File, Options, option
from gridfall.options.kinds import (
    ABOVE_0,
    Choice,
    Kind,
    ListOf,
    Number,
    Share,
    SolverSettings,
    Whole,
    WholeNumbers,
)
from gridfall.options.names import MODEL_NAMES, SECURED, formulation_class
from gridfall.options.reading import as_tuple, words

if TYPE_CHECKING:
    from gridfall.solvers.formulations import Formulation

Ipopt = Literal["cyipopt", "casadi"]


class _LineShunts(Kind):
    """Pairs such as "10:6" or (10, 6): a branch's row, and the bus whose shunt goes with it."""

    def read(self, name: str, value: Any) -> Any:
        pairs = []
        for item in as_tuple(value):
            text = item if isinstance(item, str) else ":".join(map(str, as_tuple(item)))
            for word in words(re.sub(r"\s*:\s*", ":", text)) or [text]:
                found = re.fullmatch(r"(\d{1,18}):[Ss]?(\d{1,18})", word)
                if not found:
                    raise InputError(f"{name} takes BRANCH:BUS, as 10:6, not {word!r}")
                pairs.append(f"{int(found[1])}:{int(found[2])}")
        return tuple(dict.fromkeys(pairs))


@dataclass(frozen=True, kw_only=True)
class GridOptions(Options):
    """Changes to a case before it is studied.

    `demand`, `rating_scale`, `raise_ratings` and `upgrade` apply in that order, so an upgrade
    multiplies a rating that was already raised. `raise_ratings` lifts each emergency rating to 1.05
    times its worst N-1 DC flow, and each normal rating to 1.05 times its base flow, at the file's
    dispatch, and says how many changed. Coordinates serve maps and correlated outages.

    Examples
    --------
    >>> import gridfall
    >>> round(gridfall.load_case("case9", gridfall.GridOptions(demand="120%")).load_mw)
    378
    """

    demand: float = option(1.0, "Multiplies every load, MW and Mvar.", Share(ABOVE_0, doubtful=10))
    rating_scale: float = option(1.0, "Multiplies every rating.", Share(ABOVE_0, doubtful=10))
    emergency: float = option(
        1.1, "The emergency rating over rateA, where rateB is zero.", Share(ABOVE_0, doubtful=10)
    )
    raise_ratings: bool = option(
        False, "Lift ratings until the file's dispatch is N-1 secure in DC."
    )
    upgrade: tuple[int, ...] = option(
        (), "The branches to upgrade, as 817,90.", WholeNumbers("branches")
    )
    upgrade_factor: float = option(2.0, "Multiplies upgraded ratings.", Share(ABOVE_0, doubtful=20))
    coords: File | None = option(None, "A table of bus, and lat and lon or x_km and y_km.")
    outage_rates: File | None = option(
        None, "A table of each branch's outage rate. It replaces the choice of probability."
    )
    dynamics: File | None = option(None, "A PSS/E .dyr file, for the dynamic simulator.")
    line_shunts: tuple[str, ...] = option(
        (),
        "In a dispatch, these branches take a bus's shunt with them, each as BRANCH:BUS.",
        _LineShunts(str, "list such as 10:6,51:206"),
    )
    participation: File | None = option(
        None, "A table or .inl file of the shares in which a dispatch's units take up a lost one."
    )
    case_participation: bool = option(False, "Take those shares from the case's column APF.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.case_participation and self.participation is not None:
            raise InputError("case_participation and a file both give the factors: leave one out")


class _Contingencies(Kind):
    """Outages such as "12", "G4" or "3,7". What fails together may also be a list, as (3, 7)."""

    def read(self, name: str, value: Any) -> Any:
        sets = [as_tuple(outages) for outages in as_tuple(value)]
        return tuple(each[0] if len(each) == 1 else ",".join(map(str, each)) for each in sets)


def _check_band(band: tuple[float, ...]) -> None:
    if len(band) != 2 or band[0] >= band[1]:
        raise InputError(f"outage_voltage_pu must be a low and a high limit, not {band}")


@dataclass(frozen=True, kw_only=True)
class DispatchOptions(Options):
    """Which dispatch to find, what it must withstand, and how to solve it.

    Without a `margin` the file's commitment stands. Without `switched_shunts` the shunts are fixed,
    unless a commitment has no feasible dispatch that way. After an outage, a bus's own voltage band
    stands where it is wider. `max_iterations` and `time_limit_s` return the best point so far; the
    first point is always finished and checked.

    Examples
    --------
    >>> import gridfall
    >>> options = gridfall.DispatchOptions(model="sc-dcopf", contingencies=[(3, 7), "G2"])
    >>> options.contingencies
    ('3,7', 'G2')
    """

    model: str = option("sc-acopf", "How to dispatch.", Choice(MODEL_NAMES))
    margin: float | None = option(
        None, "Commit units to leave this share of demand spare.", Share(0, 5, doubtful=1)
    )
    margin_floor: bool = option(
        False, "Take the margin as the least to leave, and allow any more that costs less."
    )
    contingencies: tuple[str, ...] | None = option(
        None,
        "Secure against these in place of every branch, each as 12, or 3,7, or G4, or 10,S6.",
        _Contingencies(Path, "list, or for the flag a file with one on each line"),
    )
    generator_outages: bool = option(False, "Also secure against the loss of each running unit.")
    corrective: float = option(
        0.0, "The share of its capacity that a unit may move after an outage.", Share(0, 1)
    )
    switched_shunts: bool | None = option(
        None, "Let shunts range from off to their size.", flag="--switched-shunts/--fixed-shunts"
    )
    tap_range: float = option(0.0, "Let transformer ratios move this far from 1.", Share(0, 0.5))
    corrective_switching: bool = option(
        False,
        "Let shunts switch after an outage that needs it, and taps too if they have a range.",
    )
    outage_voltage_pu: tuple[float, float] = option(
        (0.9, 1.1), "The voltage band after an outage.", ListOf(Share(0, 2)), check=_check_band
    )
    bound: bool = option(False, "Also give a lower bound on the cost, and the gap to it.")
    skip_unsecurable: bool = option(
        False, "Leave out the outages that cannot be secured, and secure the rest at least cost."
    )
    violation_price: float | None = option(
        None,
        "The most to pay, in $/MWh, to remove a MW of overload after an outage.",
        Number(ABOVE_0),
    )
    algorithm: Literal["benders", "extensive"] = option(
        "benders", "Benders cuts, or all outages in one model."
    )
    subproblems: Literal["compiled", "ipopt"] = option(
        "compiled", "Solve each Benders subproblem in its compiled form, or as a Pyomo model."
    )
    ipopt: Ipopt | None = option(None, "Which Ipopt to use; by default cyipopt, if installed.")
    solver: str | None = option(
        None,
        "Any solver that Pyomo knows, for the OPF and a commitment, in place of HiGHS and Ipopt.",
    )
    solver_options: Mapping[str, Any] = option(
        {},
        "An option of the OPF's or the commitment's solver, as tol=1e-6 or mip_rel_gap=0.01.",
        SolverSettings("{'tol': 1e-6}"),
        flag="--solver-option",
    )
    max_iterations: int | None = option(
        None,
        "The most rounds of the cut loop: by default 100, or down to 28 for AC on a large grid.",
        Whole(1, 10_000),
    )
    time_limit_s: float | None = option(
        None, "Stop the commitment and the cut loop after this time.", Number(ABOVE_0)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.model == "proportional" and self.margin is not None:
            raise InputError("a proportional dispatch keeps the file's units: leave out the margin")
        has_controls = self.switched_shunts or self.tap_range or self.corrective_switching
        if has_controls and not self.formulation.has_voltage_controls:
            raise InputError("switched shunts and taps are controls of AC models, such as sc-acopf")
        if self.corrective_switching and not self.allows_switching:
            raise InputError(
                "corrective_switching has nothing to switch: give a tap range, or do not fix the "
                "shunts"
            )

    @property
    def formulation(self) -> "Formulation":
        """The formulation that `model` names, under these options."""
        return formulation_class(self.model)(self)

    @property
    def is_secured(self) -> bool:
        """Whether the model secures the dispatch against outages."""
        return self.model.startswith(SECURED)

    @property
    def may_switch_shunts(self) -> bool:
        """Whether shunts are among the controls that move, where any do after an outage."""
        if self.switched_shunts is None:
            return self.corrective_switching
        return self.switched_shunts

    @property
    def allows_switching(self) -> bool:
        """Whether shunts or taps may move after an outage, at least as a last resort."""
        return self.may_switch_shunts or self.tap_range > 0


class ShuntsSwitchedByDefault(DispatchOptions):
    """Options whose `switched_shunts` no user asked for, and which moves none after an outage."""

    @property
    def may_switch_shunts(self) -> bool:
        """Whether the user asked for shunts to move after outages."""
        return self.corrective_switching and self.switched_shunts is not False


@dataclass(frozen=True, kw_only=True)
class RunOptions(Options):
    """Where work runs. No result depends on it.

    At most four workers start for each core. A command writes its report, tables, JSON and study
    file to `out`. A risk search, a plan and a sweep also checkpoint there, and resume; from Python,
    that is all that `out` does.

    Examples
    --------
    >>> import gridfall
    >>> gridfall.RunOptions(workers=2, out="results").workers
    2
    """

    workers: int | None = option(None, "Cores to use; by default all.", Whole(1, 1024))
    scheduler: str | None = option(None, "Run batches on the Dask scheduler at this address.")
    out: File | None = option(None, "A folder for the results and checkpoints.")
