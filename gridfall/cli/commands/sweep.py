from typing import Annotated, Any, get_args

import typer

import gridfall
from gridfall.cli import flags, ranges, steps, text
from gridfall.cli.command import Answer, Case, command
from gridfall.options import RiskOptions, RunOptions, SimulatorName
from gridfall.options.reading import words

_WORDS = "model", "simulator"


def _axis(field: str) -> flags.Flag:
    what = "A list of these" if field in _WORDS else "A list, or a range as start:stop:step"
    usual = next(flag for group in flags.ALL for flag in group.flags if flag.field == field)
    return usual._replace(kind=str, help=f"{usual.help} {what}.")


_FIELDS = "demand margin model simulator rho length_km gamma p0 p1 trip_margin unsheddable loading"
_GROUPS = [
    flags.Group(
        group.options,
        [_axis(flag.field) if flag.field in _FIELDS.split() else flag for flag in group.flags],
    )
    for group in (flags.GRID, flags.DISPATCH, *flags.SIMULATORS, flags.RISK, flags.RUN)
]
Slope = Annotated[float, typer.Option(help="MW of risk per % of demand that count as critical.")]


@command(*_GROUPS)
def sweep(given: flags.Given, case: Case, critical_slope: Slope = 1.0) -> Answer:
    """Find the risk over demands, margins, models, simulators and correlations.

    Lists are as 0.1,0.2 and ranges as 0.8:1.4:0.1. With --out, the same command resumes, and one
    with more demands, margins or models reuses the points that it has.
    """
    fields = _FIELDS.split()
    written = {field: given.get(field) for field in fields}
    over = {field: _values(field, each) for field, each in written.items() if each is not None}
    fixed = given.without(*fields)
    only_opa = over.get("simulator", ["opa"] * bool(set(over) & set(fields[6:]))) == ["opa"]
    grid = steps.load(case, fixed.with_defaults(simulator="opa") if only_opa else fixed)
    grid, dispatch_options = steps.dispatch_inputs(grid, fixed)
    result = gridfall.sweep(
        grid,
        over,
        dispatch_options,
        fixed.options(RiskOptions),
        {name: steps.simulator(fixed, name) for name in get_args(SimulatorName)},
        fixed.options(RunOptions),
        critical_slope,
        coordinate=False,
    )
    columns = ["status", "cost", "risk_mw", "low_mw", "high_mw", "tail_verdict", "tail_exponent"]
    points = result.shown[[*(result.varied or ["demand"]), *columns]]
    lines = [*grid.changes, result.finding, *text.table(points, 200), *result.notes]
    if len(result.curves) > 1 and "demand" in result.varied:
        lines += text.table(result.curves, 50)
    problem = result.points["message"][0] if points["risk_mw"].isna().all() else ""
    answer = Answer(
        {**result.summary(), "changes": grid.changes, "warnings": grid.warnings}, lines, problem
    )
    return steps.with_report(answer, result, given.get("out"))


def _values(field: str, text: str) -> list[Any]:
    if field in _WORDS:
        return words(text.lower())
    return ranges.numbers(_axis(field).spelled, field, text)
