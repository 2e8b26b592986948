"""The flags that commands share: each sets one field of an options class."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeVar

import typer

from gridfall import options as o
from gridfall.errors import InputError
from gridfall.options.reading import SHARES, percentage, words

Options = TypeVar("Options")


class Flag(NamedTuple):
    field: str
    kind: Any
    help: str
    name: str = ""  # if not the field's own
    parse: Callable[[Any], Any] | None = None

    @property
    def spelled(self) -> str:
        return self.name or "--" + self.field.replace("_", "-")


class Group(NamedTuple):
    options: Any
    flags: Sequence[Flag]

    def only(self, *fields: str) -> "Group":
        return Group(self.options, [flag for flag in self.flags if flag.field in fields])

    def without(self, *fields: str) -> "Group":
        return Group(self.options, [flag for flag in self.flags if flag.field not in fields])


def listed(kind: Callable[[str], Any], what: str) -> Callable[[str], tuple[Any, ...]]:
    def parse(text: str) -> tuple[Any, ...]:
        try:
            return tuple(map(kind, words(text) or [text]))
        except ValueError:
            raise InputError(f"{text!r} is not a list of {what}, separated by commas") from None

    return parse


def share(text: str) -> float | str:
    """A number, or a percentage as it was written: the options read that."""
    if percentage(text) is not None:
        return text
    try:
        return float(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is neither a number nor a percentage") from None


def _pairs(texts: list[str]) -> dict[str, str]:
    for text in texts:
        if "=" not in text:
            raise InputError(f"{text!r} is not of the form NAME=VALUE")
    return {name.strip(): value.strip() for name, value in (text.split("=", 1) for text in texts)}


def _settings(texts: list[str]) -> dict[str, Any]:
    settings: dict[str, Any] = _pairs(texts)
    for name, value in list(settings.items()):
        with suppress(ValueError):
            settings[name] = float(value)
            settings[name] = int(value)
    return settings


GRID = Group(
    o.GridOptions,
    [
        Flag("demand", float, "Multiply every load by this."),
        Flag("rating_scale", float, "Multiply every rating by this."),
        Flag("emergency", float, "Emergency over normal rating, where the case has no rateB."),
        Flag("raise_ratings", bool, "Lift ratings until the file's dispatch is N-1 secure in DC."),
        Flag("upgrade", str, "Branches to upgrade, as 817,90.", parse=listed(int, "branches")),
        Flag("upgrade_factor", float, "Multiply the upgraded ratings by this."),
        Flag("coords", Path, "A table of bus, and lat and lon or x_km and y_km."),
        Flag("outage_rates", Path, "A table of branch outage rates; replaces --probability."),
        Flag("dynamics", Path, "A PSS/E .dyr file of machines and governors."),
    ],
)
DISPATCH = Group(
    o.DispatchOptions,
    [
        Flag("model", o.Model, "How to dispatch."),
        Flag("margin", float, "Commit units to leave this share of demand spare."),
        Flag(
            "contingencies", Path, "Secure against this list only: 12, or 3,7, or G4 on each line."
        ),
        Flag("generator_outages", bool, "Also secure against the loss of each unit."),
        Flag("corrective", float, "Share of its capacity that a unit may move after an outage."),
        Flag(
            "switched_shunts",
            bool,
            "Let shunts range from off to their size; by default only if a commitment needs it.",
            "--switched-shunts/--fixed-shunts",
        ),
        Flag("tap_range", float, "Let transformer ratios move this far from 1."),
        Flag("outage_voltage_pu", str, "Voltage band after an outage.", "--outage-voltage"),
        Flag("algorithm", o.Algorithm, "Benders cuts, or all outages in one model."),
        Flag("subproblems", o.Subproblems, "How to solve the Benders subproblems."),
        Flag("ipopt", o.Ipopt, "Which Ipopt to use; cyipopt where it is installed."),
        Flag("solver", str, "Any solver that Pyomo knows, in place of HiGHS and Ipopt."),
        Flag(
            "solver_options",
            list[str],
            "NAME=VALUE for the solver; repeatable.",
            "--solver-option",
            _settings,
        ),
        Flag("max_iterations", int, "Stop the cut loop after so many rounds."),
        Flag("time_limit_s", float, "Stop the cut loop after so many seconds.", "--time-limit"),
    ],
)
SIMULATOR = Group(
    o.SimulatorOptions,
    [
        Flag("simulator", o.SimulatorName, "The cascade simulator."),
        Flag(
            "coordinate",
            bool,
            "Grow ratings by OPA's slow loop; by default for opa on a case with none.",
            "--coordinate/--no-coordinate",
        ),
        Flag("settings", Path, "A TOML file of settings for the dynamic and ac simulators."),
    ],
)
_SEED = Flag("seed", int, "Seed of all random draws.")
OPA = Group(
    o.OpaOptions,
    [
        Flag("gamma", float, "OPA: loads vary by a factor from 2 - gamma to gamma."),
        Flag("p0", float, "OPA: chance that a branch starts a random cascade."),
        Flag("p1", float, "OPA: chance that a branch at its limit fails."),
        Flag("trip_margin", float, "OPA's e: how near its limit counts as at it."),
        Flag("unsheddable", float, "OPA's theta: share of each load that may not be shed."),
        Flag("loading", float, "OPA's r: scale demand to this share of capacity."),
        Flag("one_trip", bool, "OPA: at most one trip in each stage.", "--one-trip/--many-trips"),
        _SEED,
    ],
)
STATIC = Group(
    o.StaticOptions,
    [
        Flag("relief", bool, "Static simulator: relieve overloads by LP.", "--relief/--no-relief"),
        Flag("shed_limit", float, "Static simulator: share of a load that a stage may shed."),
    ],
)
RISK = Group(
    o.RiskOptions,
    [
        Flag("method", o.Method, "By default exhaustive where that is quick, else sample."),
        Flag("k", int, "Branches out together: 2, or up to 3 for chemistry.", "-k"),
        Flag("samples", int, "Sets to draw for --method sample."),
        Flag("trials", int, "Trials for --method chemistry."),
        Flag("scheme", str, "Chemistry's set sizes, as 80,40,20,10,5.", parse=listed(int, "sizes")),
        Flag(
            "exact_pairs",
            bool,
            "Chemistry: also search all pairs; by default where quick.",
            "--exact-pairs/--no-exact-pairs",
        ),
        Flag("precision", float, "Stop early once the interval is within this share of the risk."),
        Flag("probability", o.Probability, "How likely each branch is to be out."),
        Flag(
            "event_probability",
            float,
            "For impedance weights: the chance of any N-k event.",
            "--lambda",
        ),
        Flag("blackout", float, "Share of load under which a loss counts as zero."),
        Flag("cvar", float, "Also find the CVaR at this level, as 0.99; a mitigation lowers it."),
        Flag("rho", float, "Correlation of two outages at no distance."),
        Flag("length_km", float, "Km over which the correlation falls by 1/e.", "--length"),
        Flag("copula", o.Copula, "How outages are joined."),
        Flag("degrees_of_freedom", float, "Of the t copula."),
        Flag("width_km", float, "Km across the invented layout, without --coords.", "--width"),
        _SEED,
    ],
)
MITIGATION = Group(
    o.MitigationOptions,
    [
        Flag("lines", int, "Limit at most so many lines."),
        Flag("shift", float, "Share of demand to move off them."),
        Flag(
            "candidates",
            int,
            "Find the RSI of so many branches; by default all, or 30 on a large grid.",
        ),
        Flag("budget", float, "Find the lowest risk within this share of extra cost."),
        Flag("steps", int, "With a budget: the most rounds of ranking and limiting."),
        Flag("recommit", bool, "With a budget: also try other units."),
    ],
)
LOG = Group(
    o.LogOptions,
    [
        Flag(
            "columns",
            list[str],
            "time=HEADER, date=HEADER or name=HEADER; repeatable.",
            "--column",
            _pairs,
        ),
        Flag(
            "where",
            list[str],
            "Keep only rows with HEADER=VALUE, or HEADER=A|B; repeatable.",
            parse=_pairs,
        ),
        Flag(
            "cascade_gap_s",
            float,
            "Seconds of quiet that part a utility's cascades.",
            "--cascade-gap",
        ),
        Flag(
            "day_first",
            bool,
            "The order of day and month, where dates do not show it.",
            "--day-first/--month-first",
        ),
        Flag("drop_repeats", bool, "Keep only a line's first outage in each cascade."),
    ],
)
DAY_TABLES = Group(
    o.LogOptions,  # A day's options have these fields too, but no default profile.
    [
        Flag(
            "columns",
            list[str],
            "load=HEADER; also time, zone, or another table's, as renewables.time; repeatable.",
            "--column",
            _pairs,
        ),
        *LOG.only("where", "day_first").flags,
    ],
)
FIT = Group(
    o.FitOptions,
    [
        Flag(
            "gap_s", float, "Seconds that part generations: 30, or 60 in a utility's log.", "--gap"
        ),
        Flag("pooled", bool, "One rate for each component, in all generations."),
        Flag("initial_probability", float, "Chance that a component starts a cascade.", "--p0"),
        Flag("reduction", float, "Share by which an upgrade cuts the influences on a component."),
        Flag("saturation", int, "The size at which a cascade is taken to saturate."),
        Flag("accuracy", float, "The relative error for which to count the cascades needed."),
        Flag("branches", int, "How many branches the grid has; by default from the log."),
    ],
)
RUN = Group(
    o.RunOptions,
    [
        Flag("workers", int, "Cores to use; by default all."),
        Flag("scheduler", str, "Run batches on the Dask scheduler at this address."),
        Flag("out", Path, "A folder for the report, tables and JSON."),
    ],
)
PAIRED_RISK = RISK.without(
    "trials", "scheme", "exact_pairs"
)  # on the same outages, so no chemistry
SIMULATORS = SIMULATOR, STATIC, OPA
ALL = GRID, DISPATCH, *SIMULATORS, RISK, MITIGATION, LOG, FIT, RUN


class Given:
    """The shared flags of one call. Those that were left out take the command's defaults."""

    def __init__(self, values: Mapping[str, Any], defaults: Mapping[str, Any]) -> None:
        self._values = {**defaults, **{k: v for k, v in values.items() if v not in (None, [])}}

    def get(self, field: str) -> Any:
        return self._values.get(field)

    def with_defaults(self, **defaults: Any) -> "Given":
        return Given(self._values, defaults)

    def without(self, *fields: str) -> "Given":
        return Given({k: v for k, v in self._values.items() if k not in fields}, {})

    def options(self, kind: type[Options], group: Group | None = None, **replaced: Any) -> Options:
        group = group or next(g for g in ALL if g.options is kind)
        values = {}
        for flag in group.flags:
            if (value := self.get(flag.field)) is not None:
                try:
                    values[flag.field] = flag.parse(value) if flag.parse else value
                except InputError as error:
                    raise InputError(f"{flag.spelled}: {error}") from None
        try:
            return kind(**{**values, **replaced})
        except InputError as error:  # It names the field, and the user typed the flag.
            field, _, rest = str(error).partition(" ")
            spelled = {flag.field: flag.spelled for flag in group.flags}
            raise InputError(f"{spelled.get(field, field)} {rest}") from None


def parameters(groups: Sequence[Group], defaults: Mapping[str, Any]) -> list[inspect.Parameter]:
    """The groups' flags as typer reads them from a signature."""
    found = []
    for group in groups:
        usual = group.options()
        for flag in group.flags:
            default = defaults.get(flag.field, getattr(usual, flag.field))
            shown = ",".join(map(str, default)) if isinstance(default, tuple) else default
            text = (
                flag.help
                if shown in (None, "", {}) or flag.kind is bool
                else f"{flag.help}  [default: {shown}]"
            )
            option = typer.Option(flag.spelled, help=text, case_sensitive=False, show_default=False)
            if flag.kind is float and flag.field in SHARES:
                option.parser, option.metavar = share, "SHARE"
            annotation: Any = Annotated[flag.kind | None, option]
            found.append(
                inspect.Parameter(
                    flag.field, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
                )
            )
    return list({parameter.name: parameter for parameter in found}.values())
