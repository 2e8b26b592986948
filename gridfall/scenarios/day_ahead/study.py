"""Plan a day: commit its units, then give each hour its dispatch, its risk and its mitigation."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gridfall.cascade.dc.relay import Relay
from gridfall.cascade.registry import as_factory
from gridfall.cascade.simulator import SimulatorFactory
from gridfall.errors import InputError
from gridfall.grid.contingency import contingencies
from gridfall.grid.data import Grid
from gridfall.grid.fuels import available
from gridfall.grid.schedule import Day
from gridfall.io.store.checkpoints import Parts
from gridfall.io.store.claims import belongs_to
from gridfall.io.store.folder import hold
from gridfall.io.store.identity.study import study_of
from gridfall.io.store.stages import each_part
from gridfall.options import DayOptions, DispatchOptions, MitigationOptions, RiskOptions, RunOptions
from gridfall.parallel import SERIAL, spread
from gridfall.powerflow.security.limits import Cut, total_excess
from gridfall.scenarios.coordinate import rated_for
from gridfall.scenarios.day_ahead.hours import (
    PlannedHour,
    ScheduledHour,
    plan_hour,
    scheduled_hours,
)
from gridfall.scenarios.day_ahead.inputs import read_day
from gridfall.scenarios.day_ahead.result import DayPlan
from gridfall.scenarios.dispatch.commit import (
    learn_from,
)
from gridfall.scenarios.mitigation.study import check_can_mitigate
from gridfall.solvers.commitment.network_cuts import CommitmentCuts
from gridfall.solvers.commitment.whole_day import Schedule, commit_day, guess_losses

MARGIN, ROUNDS, CANDIDATES, STEPS = 0.2, 20, 4, 1  # defaults, for 24 times the work of one hour
_MOST_SCHEDULES = 4
_PROBE_ROUNDS = 4
_WORTH_MENDING = 0.7  # A new schedule must leave at most this share of the excess, to go on.


def plan_day(
    grid: Grid,
    day: DayOptions,
    options: DispatchOptions = DispatchOptions(),
    mitigation: MitigationOptions = MitigationOptions(steps=STEPS),
    risk: RiskOptions = RiskOptions(),
    simulator: SimulatorFactory = Relay,
    run: RunOptions = RunOptions(),
    *,
    coordinate: bool = True,
) -> DayPlan:
    r"""Commit a day's units, and give each hour its dispatch, its risk and its mitigation.

    Parameters
    ----------
    grid : Grid
        The case. Units that are off in it may be committed.
    day : DayOptions
        The tables of load, renewable output, planned outages and the units' rules.
    options : DispatchOptions
        How each hour is dispatched. Here `margin` defaults to 0.2 and `max_iterations` to 20.
    mitigation : MitigationOptions
        How each hour is mitigated. Here `candidates` defaults to 4 and `steps` to 1.
    risk : RiskOptions
        How each hour's risk is found.
    simulator : class, function or str
        The cascade simulator.
    run : RunOptions
        The workers. With `out`, the schedule and each finished hour are kept there, and the same
        call resumes.
    coordinate : bool
        Whether a case with no ratings gets them from the slow loop, if OPA simulates it.

    Returns
    -------
    DayPlan
        Also where some hours are infeasible or insecure.

    Raises
    ------
    InputError
        If a table is faulty, or the options allow no mitigation.

    Examples
    --------
    >>> import gridfall, pathlib
    >>> _ = pathlib.Path("load.csv").write_text("hour,load\n1,200\n2,300\n")
    >>> day, dc = gridfall.DayOptions(profile="load.csv"), gridfall.DispatchOptions(model="dcopf")
    >>> plan = gridfall.plan_day(gridfall.load_case("case9"), day, dc)
    >>> plan.hours["load_mw"].round().tolist()
    [200.0, 300.0]
    """
    check_can_mitigate(options.model, risk)
    if mitigation.recommit:
        raise InputError("the day's commitment links the hours, so an hour cannot recommit")
    simulator = as_factory(simulator)
    if coordinate:
        grid = rated_for(grid, simulator)
    margin = MARGIN if options.margin is None else options.margin
    options = replace(options, margin=margin, max_iterations=options.max_iterations or ROUNDS)
    mitigation = replace(mitigation, candidates=mitigation.candidates or CANDIDATES)
    hours = read_day(grid, available(grid), day)
    simulators = {"simulator": simulator}
    study = study_of("plan", grid, options, mitigation, risk, simulators=simulators, day=hours)
    # The first release took the steps of a single mitigation here, and its folders still resume.
    resumes = run.out is not None and belongs_to(Path(run.out), study, None)
    if mitigation.budget is not None and mitigation.has_default_steps and not resumes:
        mitigation = replace(mitigation, steps=STEPS)
        study = study_of("plan", grid, options, mitigation, risk, simulators=simulators, day=hours)
    with hold(run.out, study) as folder:
        schedule = _kept_schedule(folder, hours, options, run)
        problems = scheduled_hours(hours, schedule, options)
        task = partial(_plan_hour, problems, mitigation, risk, simulator)
        parts = each_part(task, range(len(problems)), Parts(folder, "hours"), grid, run, "Hours")
    planned = list(map(PlannedHour.from_record, parts, problems))
    return DayPlan(grid, day, hours, study, planned, RunOptions(workers=run.workers))


class _Lesson(NamedTuple):
    """What the AC dispatch of one hour tells the commitment."""

    infeasible: bool
    excess: float
    loss_share: float
    cuts: list[Cut]


def _kept_schedule(
    folder: Path | None, day: Day, options: DispatchOptions, run: RunOptions
) -> Schedule:
    kept = Parts(folder, "schedule")
    saved = kept.load("day")
    if saved is None:
        for path in Parts(folder, "hours").files():  # They keep to another schedule's ramps.
            path.unlink()
        saved = kept.save("day", _schedule(day, options, run)._asdict())
    return Schedule(
        np.array(saved["running"], bool),
        np.array(saved["output_mw"], float),
        saved.get("out_of_rounds", False),
    )


def _schedule(day: Day, options: DispatchOptions, run: RunOptions) -> Schedule:
    """The MILP sees no voltages, so in AC it is mended for as long as that pays."""
    hours = [
        CommitmentCuts(grid, contingencies(grid, options) if options.is_secured else [], SERIAL)
        for grid in day.grids
    ]
    problem = hours, day.rules, options.margin or 0.0
    if not options.formulation.has_losses:
        return commit_day(*problem)
    guess_losses(*problem)
    probing = replace(options, max_iterations=min(_PROBE_ROUNDS, options.max_iterations or ROUNDS))
    lessons: dict[int, _Lesson] = {}
    best, last = None, None
    for _ in range(_MOST_SCHEDULES):
        schedule = commit_day(*problem)
        same = (schedule.running == last.running).all(axis=1) if last else [False] * len(hours)
        again = [t for t, kept in enumerate(same) if not kept or lessons[t].infeasible]
        probe = partial(_lesson, day, scheduled_hours(day, schedule, probing))
        lessons |= zip(again, spread(probe, again, run, "Try the schedule in AC"), strict=True)
        infeasible = sum(lesson.infeasible for lesson in lessons.values())
        excess = sum(lesson.excess for lesson in lessons.values())
        stalled = best is not None and excess > _WORTH_MENDING * best[1]
        best, last = (
            min(filter(None, [best, (infeasible, excess, schedule)]), key=lambda b: b[:2]),
            schedule,
        )
        # Once more units stop making hours secure, only the infeasible ones are mended.
        mended = [t for t in again if lessons[t].infeasible or (lessons[t].cuts and not stalled)]
        if not mended:
            break
        for t in mended:
            hours[t].loss_share = lessons[t].loss_share or hours[t].loss_share
            hours[t].found += lessons[t].cuts
    assert best
    return best[2]


def _lesson(day: Day, problems: list[ScheduledHour], t: int) -> _Lesson:
    solved, cuts = problems[t].solve(SERIAL), CommitmentCuts(day.grids[t], [], SERIAL)
    violations = solved.outcome.violations
    if (
        solved.has_solution
    ):  # The rounds that a probe lacks would remove all but what the master allows.
        slack = solved.outcome.slack
        violations = [v for v in violations if slack.get(v.limit, v.excess - 0.02) > 1e-4]
    learn_from(solved, violations, cuts, SERIAL, {})
    return _Lesson(not solved.has_solution, total_excess(violations), cuts.loss_share, cuts.found)


def _plan_hour(
    problems: list[ScheduledHour],
    options: MitigationOptions,
    risk: RiskOptions,
    simulator: SimulatorFactory,
    run: RunOptions,
    t: int,
) -> dict[str, Any]:
    return plan_hour(problems[t], options, risk, simulator, run)
