"""Lower the risk by moving flow off the lines that drive it, and check the result."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gridfall.cascade.dc.relay import Relay
from gridfall.cascade.registry import as_factory
from gridfall.cascade.simulator import SimulatorFactory
from gridfall.errors import InfeasibleError, InputError
from gridfall.options import MitigationOptions, RiskOptions, RunOptions
from gridfall.parallel import SERIAL, spread
from gridfall.powerflow.security.limits import total_excess
from gridfall.ranking import TIE, ranked_rows
from gridfall.risk.comparison import reduction_interval
from gridfall.risk.result import Risk
from gridfall.scenarios.assess import assess_risk, default_method, evaluate_risk
from gridfall.scenarios.dispatch.result import Dispatch, describe
from gridfall.scenarios.mitigation import rsi
from gridfall.scenarios.mitigation.budget_search import BudgetSearch, frontier
from gridfall.scenarios.mitigation.evaluator import Judge, Point, Shifter
from gridfall.scenarios.mitigation.overload_penalty import AIMED
from gridfall.scenarios.mitigation.result import LINE_COLUMNS, Mitigation, Verification
from gridfall.solvers.own_model import check_own_model_for_mitigation

_SHIFTS = 0.25, 0.5, 1, 2  # of the options' shift, for the baseline

Baseline = dict[tuple[float, int], Point | None]  # by shift and number of lines


def mitigate(
    dispatch: Dispatch,
    options: MitigationOptions = MitigationOptions(),
    risk: RiskOptions = RiskOptions(),
    simulator: SimulatorFactory = Relay,
    run: RunOptions = RunOptions(),
) -> Mitigation:
    """Limit the branches with the highest RSI or, with a budget, search for the best limits."""
    return mitigated(dispatch, options, risk, as_factory(simulator), run, with_baseline=True)


def mitigated(
    dispatch: Dispatch,
    options: MitigationOptions,
    risk: RiskOptions,
    simulator: SimulatorFactory,
    run: RunOptions,
    with_baseline: bool,
) -> Mitigation:
    check_can_mitigate(dispatch.options.model, risk)
    if not dispatch.is_feasible:
        raise InfeasibleError(dispatch.message)
    run, solved = replace(run, out=None), dispatch.solved
    assert solved is not None
    if solved.loop and solved.loop.master.is_own:
        check_own_model_for_mitigation(solved.loop.master.model, options)
    before = assess_risk(dispatch.grid, risk, simulator, run, coordinate=False)
    risk = before.options
    if before.method == "sample":  # Every dispatch on the very same samples.
        risk = replace(risk, samples=before.contingencies, precision=None)
    judge = Judge(risk, simulator)
    start = Point(Shifter(solved, total_excess(solved.outcome.violations)), before)
    ranking = rsi.rank(start, judge, options, run)
    best, notes = rsi.papers_rule(start, judge, ranking, options, run)
    plan = Mitigation(options, dispatch, dispatch, before, before, ranking)
    if options.budget is None:
        plan = replace(plan, notes=notes)
    else:
        baseline: Baseline = {(options.shift, len(best.limits)): best} if best.limits else {}
        if with_baseline:
            baseline = _baseline(start, judge, ranking, baseline, options, run)
        best, tables = _within_budget(start, baseline, judge, options, run)
        plan = replace(plan, **tables)
    return _adopted(plan, best, judge, run) if best.limits else plan


def check_can_mitigate(model: str, risk: RiskOptions) -> None:
    if model == "proportional":
        raise InputError("a proportional dispatch takes no flow limits: mitigate with an OPF model")
    if risk.method == "chemistry":
        raise InputError(
            "RSI compares dispatches on the same outages: use the method exhaustive or sample"
        )


def verify_mitigation(
    plan: Mitigation, simulator: SimulatorFactory, run: RunOptions = RunOptions()
) -> Mitigation:
    """The plan with its `verification`. Where all sets are too many there, they are sampled."""
    simulator = as_factory(simulator)
    grid, options, run = plan.before.grid, plan.risk_before.options, replace(run, out=None)
    if options.method == "exhaustive":
        options = replace(options, method=default_method(grid, simulator(grid), options))
    judge = Judge(replace(options, precision=None), simulator)
    before = judge(grid, run, stream=2)
    after = judge(plan.after.grid, run, stream=2) if plan.helped else before
    interval = reduction_interval(before, after) if plan.helped else None
    return replace(plan, verification=Verification(before, after, interval))


def _baseline(
    start: Point,
    judge: Judge,
    ranking: pd.DataFrame,
    known: Baseline,
    options: MitigationOptions,
    run: RunOptions,
) -> Baseline:
    """The paper's figure: its rule over shifts and numbers of lines."""
    top = rsi.critical(start, ranking).head(options.lines)
    counts = sorted({1, (len(top) + 1) // 2, len(top)}) if len(top) else []
    settings = [(share * options.shift, count) for count in counts for share in _SHIFTS]
    missing = [setting for setting in settings if setting not in known]
    points = spread(partial(_one_shot, start, judge, top), missing, run, "The one-shot rule")
    return dict.fromkeys(settings) | dict(zip(missing, points, strict=True)) | known


def _one_shot(
    start: Point, judge: Judge, top: pd.DataFrame, setting: tuple[float, int]
) -> Point | None:
    return rsi.one_shot(start, judge, top.head(setting[1]), setting[0], SERIAL)


def _within_budget(
    start: Point, baseline: Baseline, judge: Judge, options: MitigationOptions, run: RunOptions
) -> tuple[Point, dict[str, Any]]:
    """The best point, and the tables of the frontier and the baseline."""
    search = BudgetSearch(start, judge, options, run)
    search.consider(baseline.values())
    search.climb()
    points = search.points
    if judge.options.method == "sample":  # The first samples chose them, so flatter them.
        chosen = dict.fromkeys(filter(None, [start, *points, *baseline.values()]))
        anew = {p: replace(p, risk=judge(p.shifter.grid, run, stream=1)) for p in chosen}
        start, points = anew[start], frontier(anew.values(), search.most_cost)
        baseline = {setting: point and anew[point] for setting, point in baseline.items()}

    def row(point: Point | None) -> dict[str, Any]:
        if point is None:
            return dict.fromkeys(row(start), np.nan)
        values = {
            "cost": point.cost,
            "extra_cost": (point.cost - start.cost) / (abs(start.cost) or 1),
            "risk_mw": point.risk.risk_mw,
            "low_mw": point.risk.interval_mw[0],
            "high_mw": point.risk.interval_mw[1],
        }
        return values | ({} if point.risk.cvar_mw is None else {"cvar_mw": point.risk.cvar_mw})

    listed = points if start in points else [start, *points]
    return points[-1], {
        "frontier": pd.DataFrame(
            row(p) | {"source": p.source, "branches": ",".join(map(str, p.limits))} for p in listed
        ),
        "baseline": pd.DataFrame(
            {"shift": shift, "lines": lines} | row(point)
            for (shift, lines), point in sorted(baseline.items(), key=lambda item: item[0][::-1])
        ),
    }


def _adopted(plan: Mitigation, best: Point, judge: Judge, run: RunOptions) -> Mitigation:
    """Simulate the new dispatch in full. If sampled, both get samples that did not choose it."""

    def afresh(dispatch: Dispatch) -> Risk:
        return evaluate_risk(
            dispatch.grid, judge.options, judge.simulator, run, detailed=True, stream=1
        )

    after, notes = describe(best.shifter.solved(), run), plan.notes
    risk_before = afresh(plan.before) if judge.options.method == "sample" else plan.risk_before
    risk_after = afresh(after)
    if risk_after.measure_mw >= risk_before.measure_mw:
        return replace(
            plan, notes=(*notes, "The best limits did not lower the risk on new samples.")
        )
    interval = reduction_interval(risk_before, risk_after)
    if interval is not None and interval[0] <= 0 < interval[1]:
        notes += ("The cut in risk is within sampling error: take more samples to confirm it.",)
    running = (each.grid.generators.in_service for each in (plan.before, after))
    if switched := int(np.sum(np.not_equal(*running))):
        notes += (f"The plan starts or stops {switched} units. Their start costs are left out.",)
    if best.shifter.excess and not after.secure:
        notes += ("The plan may exceed the broken limits by 1% more, which can lower its cost.",)
    if best.source == AIMED:
        notes += (
            "The dispatch is aimed at the overloads that follow the riskiest outages. The lines "
            "listed are those whose relief counts most; their limits alone do not give it.",
        )
    rows = list(best.limits)
    lines = plan.before.branches.set_index("branch", drop=False).loc[rows]
    lines = lines.assign(
        rsi_mw=[best.rsi_mw[row] for row in rows],
        flow_before_mw=lines["flow_mva"],
        limit_mw=list(best.limits.values()),
        flow_after_mw=best.shifter.flows["flow_mva"],
    )[LINE_COLUMNS]
    return replace(
        plan,
        after=after,
        risk_before=risk_before,
        risk_after=risk_after,
        reduction_interval_mw=interval,
        lines=ranked_rows(lines, lines["rsi_mw"], TIE * risk_before.measure_mw),
        notes=notes,
    )
