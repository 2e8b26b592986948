from pathlib import Path
from typing import Annotated

import typer

import gridfall
from gridfall.cli import flags, steps, text
from gridfall.cli.command import Answer, Case, command
from gridfall.errors import InputError
from gridfall.options import RiskOptions

Outage = Annotated[
    list[str] | None, typer.Option(help="What fails together, as 1,38 or G4; repeatable.")
]
Outages = Annotated[Path | None, typer.Option(help="A file with one such set on each line.")]
Random = Annotated[
    int | None, typer.Option(min=1, max=1_000_000, help="Draw so many sets of -k branches.")
]
SaveEvents = Annotated[Path | None, typer.Option(help="Save an event log, as CSV.")]
Save = Annotated[Path | None, typer.Option(help="Save the case as it is simulated.")]

_DRAW = flags.RISK.only(
    "k", "probability", "rho", "length_km", "copula", "degrees_of_freedom", "width_km", "seed"
)


@command(flags.GRID, *flags.SIMULATORS, _DRAW, flags.DISPATCH, flags.RUN, model=None)
def cascade(
    given: flags.Given,
    case: Case,
    outage: Outage = None,
    outages: Outages = None,
    random: Random = None,
    events: SaveEvents = None,
    save: Save = None,
) -> Answer:
    """Simulate the cascades that follow some outages.

    With --out, a report shows the one that loses most, step by step.
    """
    from gridfall.cascade.simulator import as_simulator
    from gridfall.io.store.identity.digests import fingerprint
    from gridfall.io.tables.outage_lists import read_outage_list
    from gridfall.scenarios import cascades as scenario

    if bool(outage) + (outages is not None) + (random is not None) != 1:
        raise InputError("give one of --outage, --outages and --random")
    steps.check_save(save)
    steps.check_output(events)
    grid, out, run = steps.load(case, given), given.get("out"), steps.run_options(given)
    if outages is not None:
        listed = read_outage_list(outages)
        grid = steps.with_warnings(grid, listed.warnings)
        starts = listed.sets(lambda line: scenario.parse_outages(grid, line))
    else:
        starts = [scenario.parse_outages(grid, line) for line in outage or ()]
    grid, dispatch = steps.starting_point(grid, given)
    simulator = as_simulator(steps.simulator(given)(grid))
    if random and (given.get("k") or not simulator.has_random_days):
        drawn = scenario.draw_outages(grid, random, given.options(RiskOptions))
        starts = list(map(scenario.Start, drawn))
    if out is not None:
        sets = fingerprint({"sets": starts, "random": random})
        steps.hold(out, "cascade", grid, simulators=steps.simulators(given), outages=sets)

    if random and not starts:
        cascades = scenario.simulate_random(simulator, random, run)
    else:
        cascades = scenario.simulate(simulator, starts, run)
    shown = None if len(cascades) <= 5 else 1
    lines = [line for each in cascades for line in text.cascade(each)[:shown]]
    data = {
        "cascades": [each.summary() for each in cascades],
        "changes": grid.changes,
        "warnings": grid.warnings,
    }
    answer = Answer(data, [*(() if dispatch else grid.changes), *lines])
    answer = steps.with_dispatch(answer, dispatch)
    if events is not None:
        gridfall.save_events(scenario.event_log(grid, simulator, cascades), events)
    if save is not None:
        gridfall.save_case(grid, save)
    if out is None:
        return answer
    from gridfall.report.cascades import report

    return steps.naming_report(answer, report(grid, simulator, cascades).write(out, answer.data))
