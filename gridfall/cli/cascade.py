from pathlib import Path
from typing import Annotated

import typer

from gridfall.cli import flags, steps, text
from gridfall.cli.command import Answer, Case, command
from gridfall.errors import InputError
from gridfall.options import RiskOptions, SimulatorOptions, StaticOptions

Outage = Annotated[
    list[str] | None, typer.Option(help="Branches that fail together, as 1,38; repeatable.")
]
Outages = Annotated[Path | None, typer.Option(help="A file with one such set on each line.")]
Random = Annotated[
    int | None, typer.Option(min=1, max=1_000_000, help="Draw so many sets of -k branches.")
]

_DRAW = flags.RISK.only(
    "k", "probability", "rho", "length_km", "copula", "degrees_of_freedom", "width_km", "seed"
)


@command(flags.GRID, flags.SIMULATOR, flags.STATIC, _DRAW, flags.DISPATCH, flags.RUN, model=None)
def cascade(
    given: flags.Given,
    case: Case,
    outage: Outage = None,
    outages: Outages = None,
    random: Random = None,
) -> Answer:
    """Simulate the cascades that follow some outages."""
    from gridfall.io.outage_lists import read_outage_sets
    from gridfall.report.cascades import summary, write_cascades
    from gridfall.scenarios.cascades import draw_outages, parse_outages, simulate

    if bool(outage) + (outages is not None) + (random is not None) != 1:
        raise InputError("give one of --outage, --outages and --random")
    grid, out = steps.load(case, given), given.get("out")
    if random is not None:
        sets = draw_outages(grid, random, given.options(RiskOptions))
    elif outages is not None:
        sets = read_outage_sets(outages, lambda line: parse_outages(grid, line))
    else:
        sets = [parse_outages(grid, line) for line in outage or ()]
    simulator = steps.simulator(given)
    grid, dispatch = steps.starting_point(grid, given)
    if out is not None:
        from gridfall.io.folders import fingerprint

        settings = given.options(SimulatorOptions), given.options(StaticOptions)
        steps.claim(
            out,
            steps.identity("cascade", grid, *settings) | {"outages": fingerprint({"sets": sets})},
        )

    cascades = simulate(simulator(grid), sets, steps.run_options(given))
    lines = [
        line for each in cascades for line in text.cascade(each)[: None if len(sets) <= 5 else 1]
    ]
    answer = steps.with_dispatch(
        Answer({"cascades": list(map(summary, cascades))}, lines), dispatch
    )
    if out is not None:
        write_cascades(cascades, out, answer.data)
    return answer
