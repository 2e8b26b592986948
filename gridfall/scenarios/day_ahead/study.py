"""Plan a day: commit its units, then give each hour its dispatch, its risk and its mitigation."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from gridfall.cascade.dc.relay import Relay
from gridfall.cascade.simulator import SimulatorFactory
from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.grid.fuels import available
from gridfall.grid.schedule import Day
from gridfall.io.store.checkpoints import Parts
from gridfall.io.store.claims import belongs_to
from gridfall.io.store.folder import hold
from gridfall.io.store.identity.study import study_of
from gridfall.io.store.stages import each_part
from gridfall.options import DayOptions, DispatchOptions, MitigationOptions, RiskOptions, RunOptions
from gridfall.risk.probability.outages import times_digest
from gridfall.scenarios.coordinate import prepared
from gridfall.scenarios.day_ahead.commit import CommitDay
from gridfall.scenarios.day_ahead.hours import PlannedHour, ScheduledDay, plan_hour
from gridfall.scenarios.day_ahead.inputs import read_day
from gridfall.scenarios.day_ahead.result import DayPlan
from gridfall.scenarios.mitigation.study import check_can_mitigate
from gridfall.solvers.commitment.cut_loop import Schedule

_MARGIN = 0.2  # the spare capacity of each hour, as a share of its load
# An hour's rounds of cuts, candidates for RSI and steps of search. They are fewer than a single
# study's, since a day is 24 times the work.
_ROUNDS, _CANDIDATES, _STEPS = 20, 4, 1


def plan_day(
    grid: Grid,
    day: DayOptions,
    options: DispatchOptions = DispatchOptions(),
    mitigation: MitigationOptions = MitigationOptions(steps=_STEPS),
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
        How each hour's risk is found. With `voll`, an hour acts only as far as that pays.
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
    check_can_mitigate(options.model, mitigation, risk)
    if mitigation.recommit:
        raise InputError("the day's commitment links the hours, so an hour cannot recommit")
    grid, simulator = prepared(grid, simulator, coordinate)
    margin = _MARGIN if options.margin is None else options.margin
    options = replace(options, margin=margin, max_iterations=options.max_iterations or _ROUNDS)
    mitigation = replace(mitigation, candidates=mitigation.candidates or _CANDIDATES)
    hours = read_day(grid, available(grid), day)
    simulators = {"simulator": simulator}
    study = study_of("plan", grid, options, mitigation, risk, simulators=simulators, day=hours)
    # The first release took the steps of a single mitigation here, and its folders still resume.
    resumes = run.out is not None and belongs_to(Path(run.out), study, None)
    if mitigation.is_optimised(risk) and mitigation.has_default_steps and not resumes:
        mitigation = replace(mitigation, steps=_STEPS)
        study = study_of("plan", grid, options, mitigation, risk, simulators=simulators, day=hours)
    with hold(run.out, study) as folder:
        scheduled = ScheduledDay(hours, _kept_schedule(folder, hours, options, run), options)
        task = partial(plan_hour, scheduled, (mitigation, risk, simulator))
        kept = Parts(folder, "hours", times_digest(grid, risk))
        parts = each_part(task, range(len(hours.grids)), kept, grid, run, "Hours")
    later = RunOptions(workers=run.workers)  # By then a cluster or the folder may be gone.
    planned = [PlannedHour(scheduled, t, part, study, later) for t, part in enumerate(parts)]
    return DayPlan(grid, day, hours, study, planned)


def _kept_schedule(
    folder: Path | None, day: Day, options: DispatchOptions, run: RunOptions
) -> Schedule:
    """Return the folder's schedule, committing the day first if it has none."""
    kept = Parts(folder, "schedule")
    saved = kept.load("day")
    if saved is None:
        for path in Parts(folder, "hours").files():  # They keep to another schedule's ramps.
            path.unlink()
        saved = kept.save("day", CommitDay(day, options, run).solve()._asdict())
    running, output_mw = np.array(saved["running"], bool), np.array(saved["output_mw"], float)
    ending = {key: saved[key] for key in ("out_of_rounds", "out_of_time", "gap") if key in saved}
    return Schedule(running, output_mw, **ending)
