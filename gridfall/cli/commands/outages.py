"""`gridfall cascade` and `gridfall risk`: what follows some outages, and what all of them lose."""

from pathlib import Path

import gridfall
from gridfall.cli import steps, text
from gridfall.cli.command import CASE, OUTPUT, Answer, Given, check_case_name, command
from gridfall.errors import InputError
from gridfall.options import RiskOptions, RunOptions
from gridfall.options.declaration import option
from gridfall.options.kinds import Whole

EVENTS = option(None, "Save an event log, as CSV.", OUTPUT)
_MOST_IN_FULL = 5  # Of more cascades than this, only the headings are printed.


@command
def cascade(
    given: Given,
    case: str = CASE,
    outage: list[str] | None = option(
        None, "What fails together, as 1,38, or G4 for dynamic and ac."
    ),
    outages: Path | None = option(None, "A file with one such set on each line."),
    random: int | None = option(None, "Draw so many sets of -k branches.", Whole(1, 1_000_000)),
    events: Path | None = EVENTS,
    save: Path | None = option(None, "Save the simulated case.", OUTPUT, check=check_case_name),
) -> Answer:
    """Simulate the cascades that follow some outages.

    --random draws sets by their probability, correlated or not; with opa and no -k, it draws OPA's
    own days. With --out, a report shows the cascade that loses most, step by step.
    """
    from gridfall.cascade.simulator import as_simulator
    from gridfall.io.store.identity.digests import fingerprint
    from gridfall.io.tables.outage_lists import read_outage_list
    from gridfall.scenarios import cascades as scenario

    if [outage, outages, random].count(None) != 2:
        raise InputError("give one of --outage, --outages and --random")
    grid, run = steps.load(case, given), steps.without_checkpoints(given)
    if outages is not None:
        listed = read_outage_list(outages)
        grid = steps.with_warnings(grid, listed.warnings)
        starts = listed.sets(lambda line: scenario.parse_outages(grid, line))
    else:
        starts = [scenario.parse_outages(grid, line) for line in outage or ()]
    grid, dispatch = steps.starting_point(grid, given)
    factory = steps.simulator(given)
    simulator = as_simulator(factory(grid))
    if random and (given.get("k") or not simulator.has_random_days):
        drawn = scenario.draw_outages(grid, random, given.options(RiskOptions))
        starts = list(map(scenario.Start, drawn))
    if "out" in given:
        sets = fingerprint({"sets": starts, "random": random})
        steps.hold("cascade", grid, simulators={"simulator": factory}, outages=sets)

    if random and not starts:
        cascades = scenario.simulate_random(simulator, random, run)
    else:
        cascades = scenario.simulate(simulator, starts, run)
    if events is not None:
        gridfall.save_events(scenario.event_log(grid, simulator, cascades), events)
    if save is not None:
        gridfall.save_case(grid, save)
    lines = []
    for each in cascades:
        heading, *details = text.cascade(each)
        lines += [heading, *details] if len(cascades) <= _MOST_IN_FULL else [heading]
    data = {"cascades": [each.summary() for each in cascades], **steps.remarks(grid)}
    answer = steps.after_start(Answer(data, lines), grid, dispatch)
    if "out" not in given:
        return answer
    from gridfall.report.kinds.cascades import page

    return answer._replace(result=page(grid, simulator, cascades))


@command
def risk(given: Given, case: str = CASE, events: Path | None = EVENTS) -> Answer:
    """Find the expected load lost to N-k outages.

    With --out, the search checkpoints there: the same command resumes it, extends it to more
    samples or trials, or weights it anew without simulating again.
    """
    options, run = given.options(RiskOptions), given.options(RunOptions)
    simulator = steps.simulator(given)
    grid, dispatch = steps.starting_point(steps.load(case, given), given)
    result = gridfall.assess_risk(grid, options, simulator, run, coordinate=False)
    if events is not None:
        from gridfall.cascade.simulator import as_simulator
        from gridfall.scenarios.cascades import cascades_behind

        gridfall.save_events(cascades_behind(result, as_simulator(simulator(grid)), run)[1], events)
    answer = Answer(result.summary() | steps.remarks(grid), text.risk(result), result=result)
    return steps.after_start(answer, grid, dispatch)
