"""Compare what-ifs with the grid as it is, on the same outage sets with the same probabilities."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from gridfall import progress
from gridfall.arrays import Flags, Ints
from gridfall.cascade.dc.relay import Relay
from gridfall.cascade.registry import as_factory
from gridfall.cascade.result import Cascade, Losses
from gridfall.cascade.simulator import Simulator, SimulatorFactory, as_simulator, run_batch
from gridfall.errors import InfeasibleError, InputError
from gridfall.grid.data import Grid
from gridfall.grid.geography import coordinates
from gridfall.io.store.folder import hold
from gridfall.io.store.identity.study import Study, study_of
from gridfall.options import DispatchOptions, RiskOptions, RunOptions, Scenario
from gridfall.options.reading import as_tuple
from gridfall.ranking import ranked_rows
from gridfall.risk.comparison import reduction_interval
from gridfall.risk.probability.outages import branch_probabilities
from gridfall.risk.result import Risk
from gridfall.scenarios.assess import default_method, evaluate_risk
from gridfall.scenarios.coordinate import rated_for
from gridfall.scenarios.dispatch.study import dispatch
from gridfall.scenarios.scenario_grids import applied, with_new_lines

BASE = "base"
MOST_SCENARIOS = 1000
_LEFT_OUT = DispatchOptions(model="proportional")
_COMPARED = "risk_mw interval_mw cost difference_mw difference_interval_mw cost_difference".split()


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Each difference is a scenario's risk less the base's."""

    grid: Grid
    _rows: Sequence[Mapping[str, Any]]
    study: Study

    def __repr__(self) -> str:
        return f"<Comparison on {self.grid.name}: {self.finding}>"

    @cached_property
    def scenarios(self) -> pd.DataFrame:
        """The base comes first."""
        numbers = ["cost", "risk_mw", "difference_mw", "cost_difference"]
        table = pd.DataFrame(self._rows)[["name", "status", "secure", *numbers, "message"]]
        low, high = np.array(
            [r["difference_interval_mw"] or [None] * 2 for r in self._rows], float
        ).T
        table = table.astype(dict.fromkeys(numbers, float))
        return table.assign(difference_low_mw=low, difference_high_mw=high)

    @property
    def notes(self) -> list[str]:
        unmet = [row for row in self._rows if not row["meets_request"]]
        general = dict.fromkeys(note for row in self._rows for note in row.get("notes", ()))
        return [*(f"{row['name']}: {row['message']}" for row in unmet), *general]

    @property
    def finding(self) -> str:
        base, others = self.scenarios.iloc[0], self.scenarios[1:]
        others = ranked_rows(others, -others["risk_mw"])
        if base["status"] == "failed":
            return "The solver failed on the base, so there is nothing to compare with."
        if np.isnan(base["risk_mw"]):
            return "The base has no feasible dispatch, so there is nothing to compare with."
        sentences = [f"The base's risk is {base['risk_mw']:.4g} MW."]
        better, worse = (
            others.query("difference_high_mw < 0"),
            others.query("difference_low_mw > 0"),
        )
        for verb, table in (("lowers", better.head(1)), ("raises", worse.tail(1))):
            for name, mw in zip(table["name"], table["difference_mw"].abs(), strict=True):
                share = f" ({mw / base['risk_mw']:.1%})" if base["risk_mw"] else ""
                sentences += [f"“{name}” {verb} it most, by {mw:.4g} MW{share}."]
        if len(sentences) == 1 and others["risk_mw"].notna().any():
            sentences += ["No scenario is shown to change it."]
        failed = int((others["status"] == "failed").sum())
        if infeasible := others["risk_mw"].isna().sum() - failed:
            sentences += [f"Infeasible scenarios: {infeasible} of {len(others)}."]
        if failed:
            sentences += [f"The solver failed on {failed} of {len(others)} scenarios."]
        return " ".join(sentences)

    def summary(self) -> dict[str, Any]:
        base, *others = self._rows
        return {"finding": self.finding, "base": base, "scenarios": others, "notes": self.notes}


def compare_scenarios(
    grid: Grid,
    scenarios: Sequence[Scenario],
    options: DispatchOptions = _LEFT_OUT,
    risk: RiskOptions = RiskOptions(),
    simulator: SimulatorFactory = Relay,
    run: RunOptions = RunOptions(),
    *,
    coordinate: bool = True,
) -> Comparison:
    """Dispatch each scenario and find its risk. One with no feasible dispatch is marked."""
    scenarios = as_tuple(scenarios)
    for scenario in scenarios:
        if not isinstance(scenario, Scenario):
            raise InputError(f"scenarios takes Scenario objects, not {scenario!r}")
    if options is _LEFT_OUT:
        options = DispatchOptions(model=default_model(scenarios))
    simulator = as_factory(simulator)
    if coordinate:
        grid = rated_for(grid, simulator)
    everything = [Scenario(name=BASE), *scenarios]
    _check(everything, risk)
    whole, new_lines = with_new_lines(grid, everything)
    cases = [_case(whole, *each, options) for each in zip(everything, new_lines, strict=True)]
    simulators = {"simulator": simulator}
    study = study_of("compare", grid, options, risk, simulators=simulators, scenarios=[*scenarios])
    with hold(run.out, study):
        run = replace(run, out=None)
        rows = _compared(grid, whole, everything, cases, new_lines, risk, simulator, run)
    return Comparison(grid, rows, study)


def _compared(
    grid: Grid,
    whole: Grid,
    everything: Sequence[Scenario],
    cases: Sequence[tuple[Grid, DispatchOptions]],
    new_lines: Sequence[list[int]],
    risk: RiskOptions,
    simulator: SimulatorFactory,
    run: RunOptions,
) -> list[dict[str, Any]]:
    """A row for each scenario, the base first."""
    method = risk.method
    risk = replace(
        risk, method=method or default_method(grid, simulator(grid), risk), precision=None
    )
    judge = partial(_risk_of, _every_line(grid, whole, risk), risk, simulator, run)
    rows: list[dict[str, Any]] = []
    base: Risk | None = None
    for n in progress.track(range(len(cases)), "Scenarios", len(cases)):
        result, found = dispatch(*cases[n], run), None
        row = {"name": everything[n].name, **result.summary(), **dict.fromkeys(_COMPARED)}
        row |= {"meets_request": result.meets_request, "new_branches": np.add(new_lines[n], 1)}
        try:
            found = judge(result.grid) if result.is_feasible else None
        except InfeasibleError as error:
            row |= {"status": "infeasible", "message": str(error), "meets_request": False}
        base = base if n else found
        if found:
            row |= found.summary() | {"cost": result.cost}
            if risk.is_correlated and grid.coordinates is None:
                row["notes"] += ("Distances come from an invented layout of the base.",)
        if found and base and n:
            row |= _differences(base, found, rows[0]["cost"], result.cost)
        rows.append(row)
    return rows


def default_model(scenarios: Sequence[Scenario], margin: float | None = None) -> str:
    """The file's own dispatch, unless a margin asks for units to be committed."""
    if margin is not None or any(s.margin is not None and s.model is None for s in scenarios):
        return "sc-acopf"
    return "proportional"


def _check(scenarios: Sequence[Scenario], risk: RiskOptions) -> None:
    if not 1 < len(scenarios) <= MOST_SCENARIOS + 1:
        raise InputError(f"a comparison takes from 1 to {MOST_SCENARIOS:,} scenarios")
    names = [scenario.name for scenario in scenarios]
    for name in [name for n, name in enumerate(names) if name in names[:n]][:1]:
        raise InputError(f"the name {name!r} is taken: each scenario needs one of its own")
    if risk.method == "chemistry":
        raise InputError("scenarios are compared on the same outages: use exhaustive or sample")


def _case(
    whole: Grid, scenario: Scenario, new_lines: list[int], options: DispatchOptions
) -> tuple[Grid, DispatchOptions]:
    model = scenario.model or options.model
    margin = None if model == "proportional" else options.margin
    margin = margin if scenario.margin is None else scenario.margin
    try:
        return applied(whole, scenario, new_lines), replace(options, model=model, margin=margin)
    except InputError as error:
        raise InputError(f"scenario {scenario.name!r}: {error}") from None


def _every_line(base: Grid, whole: Grid, risk: RiskOptions) -> Grid:
    """The grid with all new lines in service, and with probabilities that the base's keep."""
    closed = whole.branches.in_service | (np.arange(len(whole.branches)) >= len(base.branches))
    whole = whole.with_branches(in_service=closed)
    probability = branch_probabilities(whole, risk)
    scale = branch_probabilities(base, risk).sum() / (probability[: len(base.branches)].sum() or 1)
    places = coordinates(base, risk.width_km) if risk.is_correlated else base.coordinates
    return replace(whole, outage_probability=scale * probability, coordinates=places)


def _risk_of(
    whole: Grid, options: RiskOptions, simulator: SimulatorFactory, run: RunOptions, grid: Grid
) -> Risk:
    grid = replace(grid, outage_probability=whole.outage_probability, coordinates=whole.coordinates)
    if options.method == "exhaustive":
        return evaluate_risk(grid, options, simulator, run)
    drawn_from = grid.with_branches(in_service=whole.branches.in_service)
    return evaluate_risk(drawn_from, options, lambda _: _OwnBranches(grid, simulator), run)


class _OwnBranches(Simulator):
    """Samples are drawn from all scenarios' branches. A set with an absent one cannot occur."""

    def __init__(self, grid: Grid, simulator: SimulatorFactory) -> None:
        self._inner = as_simulator(simulator(grid))
        self._closed = grid.branches.in_service
        self.name = self._inner.name
        self.thread_safe = self._inner.thread_safe

    def run(self, outages: Sequence[int]) -> Cascade:
        possible = self._closed[np.array(outages) - 1].all()
        return self._inner.run(outages) if possible else Cascade(tuple(outages), 0.0)

    def run_batch(self, sets: Ints) -> Losses:
        possible: Flags = np.asarray(self._closed[sets - 1].all(axis=1))
        losses = run_batch(self._inner, sets[possible]) if possible.any() else Losses.of([])

        def padded(values: np.ndarray) -> np.ndarray:
            whole = np.zeros(len(sets), values.dtype)
            whole[possible] = values
            return whole

        causes = {cause: padded(mw) for cause, mw in losses.by_cause.items()}
        return Losses._make([*map(padded, losses[:3]), losses.tripped, causes])


def _differences(
    base: Risk, risk: Risk, base_cost: float | None, cost: float | None
) -> dict[str, Any]:
    (low, high), (base_low, base_high) = np.array([risk.interval_mw, base.interval_mw], float)
    return {
        "difference_mw": risk.risk_mw - base.risk_mw,
        # Where there were too many blackouts to pair, the two intervals bound the difference.
        "difference_interval_mw": reduction_interval(risk, base)
        or (low - base_high, high - base_low),
        "cost_difference": None if cost is None or base_cost is None else cost - base_cost,
    }
