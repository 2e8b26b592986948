"""Compare what-ifs with the grid as it is, on the same outage sets with the same probabilities."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from gridfall import progress
from gridfall.arrays import Ints
from gridfall.cascade.dc.relay import Relay
from gridfall.cascade.result import Losses
from gridfall.cascade.simulator import Simulator, SimulatorFactory, as_simulator, run_batch
from gridfall.errors import InfeasibleError, InputError, located
from gridfall.grid.data import Grid
from gridfall.grid.geography import coordinates
from gridfall.grid.rows import position_of, row_of
from gridfall.io.store.folder import hold
from gridfall.io.store.identity.study import Study, study_of
from gridfall.options import DispatchOptions, RiskOptions, RunOptions, Scenario
from gridfall.options.reading import as_tuple
from gridfall.ranking import ranked_rows
from gridfall.risk.assessment import MOST_KEPT, Assessment, default_method
from gridfall.risk.findings import mostly_from
from gridfall.risk.probability.copula import OutageModel
from gridfall.risk.probability.outages import branch_probabilities
from gridfall.risk.result import Risk, account_table
from gridfall.risk.search.nk import reduction_interval
from gridfall.scenarios.assess import evaluate_risk
from gridfall.scenarios.coordinate import prepared
from gridfall.scenarios.dispatch.result import Dispatch
from gridfall.scenarios.dispatch.study import dispatch
from gridfall.scenarios.scenario_grids import applied, with_new_lines

BASE = "base"
MOST_SCENARIOS = 1000  # Every one's dispatch and risk stay in memory.
_LEFT_OUT = DispatchOptions(model="proportional")  # Told by its identity from the same, given.
_NUMBERS = ["cost", "risk_mw", "difference_mw", "cost_difference"]


@dataclass(frozen=True, eq=False)
class WhatIf:
    """One scenario of a comparison: its dispatch, its risk, and how they differ from the base's.

    Attributes
    ----------
    scenario : Scenario
        The changes.
    dispatch : Dispatch
        Also where it is infeasible. It keeps no Pyomo model, so that many fit in memory.
    new_branches : tuple of int
        The rows of its new lines.
    risk : Risk or None
        On the outage sets that all scenarios share; None if it has no operating point.
    refusal : str
        Why the simulator could not start from a feasible dispatch; otherwise empty.
    difference_mw : float or None
        Its risk less the base's; None for the base, and where either has no risk.
    difference_interval_mw : tuple of float or None
        The paired 95% interval of that, which is a point for an exhaustive search.
    cost_difference : float or None
        Its cost less the base's, in $/h.

    Examples
    --------
    >>> import gridfall
    >>> light = gridfall.Scenario(name="light", demand=0.8)
    >>> comparison = gridfall.compare_scenarios(gridfall.load_case("case9"), [light])
    >>> what_if = comparison.what_ifs["light"]
    >>> round(what_if.dispatch.grid.load_mw), what_if.difference_mw < 0
    (252, True)
    """

    scenario: Scenario
    dispatch: Dispatch
    new_branches: tuple[int, ...]
    risk: Risk | None = None
    refusal: str = ""
    difference_mw: float | None = None
    difference_interval_mw: tuple[float, float] | None = None
    cost_difference: float | None = None

    def summary(self) -> dict[str, Any]:
        """Return its part of what `--json` prints."""
        summary = {
            "name": self.scenario.name,
            **self.dispatch.summary(),
            "risk_mw": None,
            "interval_mw": None,
            "difference_mw": self.difference_mw,
            "difference_interval_mw": self.difference_interval_mw,
            "cost_difference": self.cost_difference,
            "meets_request": self.dispatch.meets_request,
            "new_branches": self.new_branches,
        }
        if self.refusal:
            summary.update(status="infeasible", message=self.refusal, meets_request=False)
        return summary | ({"cost": None} if self.risk is None else self.risk.summary())


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Some what-ifs against the grid as it is. Each difference is a scenario's less the base's.

    Attributes
    ----------
    grid : Grid
        As it is.
    what_ifs : mapping of str to WhatIf
        Each scenario's dispatch and risk, by its name. The first is "base".
    study : Study
        What identifies it in a folder.

    Examples
    --------
    >>> import gridfall
    >>> light = gridfall.Scenario(name="light", demand=0.8)
    >>> list(gridfall.compare_scenarios(gridfall.load_case("case9"), [light]).what_ifs)
    ['base', 'light']
    """

    grid: Grid
    what_ifs: Mapping[str, WhatIf]
    study: Study

    def __repr__(self) -> str:
        return f"<Comparison on {self.grid.name}: {self.finding}>"

    @cached_property
    def _summaries(self) -> list[dict[str, Any]]:
        return [each.summary() for each in self.what_ifs.values()]

    @cached_property
    def scenarios(self) -> pd.DataFrame:
        """A row for each scenario, the base first: its status, cost, risk and their differences.

        Then come its risk's `cause` and other figures, and `islanding_loss_mw`: the worst loss
        among the outages that split the grid, of which `secure` says nothing.
        """
        table = pd.DataFrame(self._summaries)[["name", "status", "secure", *_NUMBERS, "message"]]
        intervals = [each.difference_interval_mw or (None, None) for each in self.what_ifs.values()]
        table[["difference_low_mw", "difference_high_mw"]] = np.array(intervals, float)
        figures = account_table([each.risk for each in self.what_ifs.values()])
        worst = [each.dispatch.worst_islanding_outage for each in self.what_ifs.values()]
        figures["islanding_loss_mw"] = [np.nan if each is None else each.lost_mw for each in worst]
        return table.astype(dict.fromkeys(_NUMBERS, float)).join(figures)

    @property
    def notes(self) -> list[str]:
        """Why scenarios are infeasible, insecure or skip outages; then the notes on the risks."""
        unmet = [row for row in self._summaries if not row["meets_request"] or row["unsecurable"]]
        general = dict.fromkeys(note for row in self._summaries for note in row.get("notes", ()))
        return [*(f"{row['name']}: {row['message']}" for row in unmet), *general]

    @property
    def finding(self) -> str:
        """The base's risk, and the scenarios that are shown to change it most."""
        base, others = self.scenarios.iloc[0], self.scenarios[1:]
        if base["status"] == "failed":
            return "The solver failed on the base, so there is nothing to compare with."
        if np.isnan(base["risk_mw"]):
            return "The base has no feasible dispatch, so there is nothing to compare with."
        sentences = [
            f"The base's risk is {base['risk_mw']:.4g} MW{mostly_from(self.what_ifs[BASE].risk)}."
        ]
        others = ranked_rows(others, -others["risk_mw"])
        best = others.query("difference_high_mw < 0").head(1)
        worst = others.query("difference_low_mw > 0").tail(1)
        for verb, table in (("lowers", best), ("raises", worst)):
            for name, mw in zip(table["name"], table["difference_mw"].abs(), strict=True):
                share = f" ({mw / base['risk_mw']:.1%})" if base["risk_mw"] else ""
                sentences.append(f"“{name}” {verb} it most, by {mw:.4g} MW{share}.")
        if best.empty and worst.empty and others["risk_mw"].notna().any():
            sentences.append("No scenario is shown to change it.")
        failed = int((others["status"] == "failed").sum())
        infeasible = others["risk_mw"].isna().sum() - failed
        if infeasible:
            sentences.append(f"Infeasible scenarios: {infeasible} of {len(others)}.")
        if failed:
            sentences.append(f"The solver failed on {failed} of {len(others)} scenarios.")
        return " ".join(sentences)

    def request(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        """Return the options, and any further keys, of the study file that asks for it."""
        return self.study.options, {"scenarios": self.study.facts["scenarios"]}

    def summary(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        base, *others = self._summaries
        return {"finding": self.finding, "base": base, "scenarios": others, "notes": self.notes}


def compare_scenarios(
    grid: Grid,
    scenarios: Sequence[Scenario],
    options: DispatchOptions = _LEFT_OUT,
    risk: RiskOptions = RiskOptions(),
    simulator: SimulatorFactory | str = Relay,
    run: RunOptions = RunOptions(),
    *,
    coordinate: bool = True,
) -> Comparison:
    """Dispatch the grid and each scenario, and find their risks on the same outage sets.

    Parameters
    ----------
    grid : Grid
        The base.
    scenarios : sequence of Scenario
        From 1 to 1,000, each with a name of its own.
    options : DispatchOptions
        How to dispatch. By default as the file does, or by sc-acopf if a scenario has a margin.
    risk : RiskOptions
        The outages, searched exhaustively or sampled.
    simulator : class, function or str
        As for `assess_risk`.
    run : RunOptions
        The workers.
    coordinate : bool
        Whether a case with no ratings gets them from the slow loop, if OPA simulates it.

    Returns
    -------
    Comparison
        Every scenario's dispatch and risk. One with no feasible dispatch is marked.

    Raises
    ------
    InputError
        If a scenario names what the grid lacks, or the method is chemistry.

    Examples
    --------
    >>> import gridfall
    >>> scenarios = [gridfall.Scenario(name="heavy", demand=9)]
    >>> comparison = gridfall.compare_scenarios(gridfall.load_case("case9"), scenarios)
    >>> comparison.scenarios["status"].tolist()
    ['feasible', 'infeasible']
    """
    scenarios = as_tuple(scenarios)
    _check(scenarios, risk)
    if options is _LEFT_OUT:
        options = DispatchOptions(model=default_model(scenarios))
    grid, simulator = prepared(grid, simulator, coordinate)
    everything = [Scenario(name=BASE), *scenarios]
    whole, new_lines = with_new_lines(grid, everything)
    cases = [_case(whole, *each, options) for each in zip(everything, new_lines, strict=True)]
    simulators = {"simulator": simulator}
    study = study_of("compare", grid, options, risk, simulators=simulators, scenarios=[*scenarios])
    found: dict[str, WhatIf] = {}
    with hold(run.out, study):
        outages = _SharedOutages(grid, whole, risk, simulator)
        for n in progress.track(range(len(cases)), "Scenarios", len(cases)):
            result = replace(dispatch(*cases[n], run), solved=None)
            what_if = WhatIf(everything[n], result, tuple(map(row_of, new_lines[n])))
            what_if = outages.assessed(what_if, run)
            if found:
                what_if = _against(found[BASE], what_if)
            if what_if.risk is not None:  # It gets its own grid in place of the one drawn from.
                kept = replace(what_if.risk, grid=result.grid)
                if found and kept.blackouts * len(cases) > MOST_KEPT:
                    kept = replace(kept, evidence=None)
                what_if = replace(what_if, risk=kept)
            found[everything[n].name] = what_if
    return Comparison(grid, found, study)


def default_model(scenarios: Sequence[Scenario], margin: float | None = None) -> str:
    """The file's own dispatch, unless a margin asks for units to be committed."""
    if margin is not None or any(s.margin is not None and s.model is None for s in scenarios):
        return "sc-acopf"
    return "proportional"


def _check(scenarios: Sequence[Scenario], risk: RiskOptions) -> None:
    if not 1 <= len(scenarios) <= MOST_SCENARIOS:
        raise InputError(f"a comparison takes from 1 to {MOST_SCENARIOS:,} scenarios")
    taken = {BASE}
    for scenario in scenarios:
        if not isinstance(scenario, Scenario):
            raise InputError(f"scenarios takes Scenario objects, not {scenario!r}")
        if (name := scenario.name) in taken:
            raise InputError(f"the name {name!r} is taken: each scenario needs one of its own")
        taken.add(name)
    if risk.method == "chemistry":
        raise InputError("scenarios are compared on the same outages: use exhaustive or sample")


def _case(
    whole: Grid, scenario: Scenario, new_lines: list[int], options: DispatchOptions
) -> tuple[Grid, DispatchOptions]:
    """Return a scenario's grid, and how to dispatch it."""
    model, margin = scenario.model or options.model, scenario.margin
    if margin is None and model != "proportional":
        margin = options.margin
    with located(f"scenario {scenario.name!r}"):
        return applied(whole, scenario, new_lines), replace(options, model=model, margin=margin)


class _SharedOutages:
    """The outage sets that all scenarios meet. They may hold any scenario's new lines."""

    def __init__(
        self, base: Grid, whole: Grid, risk: RiskOptions, simulator: SimulatorFactory
    ) -> None:
        method = risk.method or default_method(base, simulator(base), risk)
        self._options = replace(risk, method=method, precision=None)
        self._simulator = simulator
        old = len(base.branches)
        self._closed = whole.branches.in_service | (np.arange(len(whole.branches)) >= old)
        probability = branch_probabilities(whole.with_branches(in_service=self._closed), risk)
        # New lines would dilute impedance weights. Scale them so that the base's stay the same.
        scale = branch_probabilities(base, risk).sum() / (probability[:old].sum() or 1)
        self._probability = scale * probability
        self._base_model = OutageModel.of(base, risk)
        self._places = coordinates(base, risk.width_km) if risk.is_correlated else base.coordinates

    def assessed(self, what_if: WhatIf, run: RunOptions) -> WhatIf:
        """Return the what-if with its risk, or with why the simulator refuses it."""
        if not what_if.dispatch.is_feasible:
            return what_if
        grid = what_if.dispatch.grid
        weighted = replace(grid, outage_probability=self._probability, coordinates=self._places)
        try:
            risk = self._risk(weighted, run)
        except InfeasibleError as error:
            return replace(what_if, refusal=str(error))
        if self._options.is_correlated and grid.coordinates is None:
            note = "Distances come from an invented layout of the base."
            risk = replace(risk, notes=(*risk.notes, note))
        return replace(what_if, risk=risk)

    def _risk(self, grid: Grid, run: RunOptions) -> Risk:
        drawn_from, simulator = grid, self._simulator
        if self._options.method == "sample":
            drawn_from = grid.with_branches(in_service=self._closed)
            simulator = partial(_OwnBranches, simulator=simulator)
        # The probabilities are now in a table, but they mean what the base's do.
        outages = replace(
            OutageModel.of(drawn_from, self._options),
            has_time_base=self._base_model.has_time_base,
            single_factor=self._base_model.single_factor,
        )
        search = Assessment(grid, self._options, simulator, run, explained=True, outages=outages)
        return evaluate_risk(search)


class _OwnBranches(Simulator):
    """Samples are drawn from all scenarios' branches. A set with an absent one cannot occur."""

    def __init__(self, grid: Grid, simulator: SimulatorFactory) -> None:
        self._inner = as_simulator(simulator(grid))
        self._closed = grid.branches.in_service
        self.name = self._inner.name
        self.options = self._inner.options
        self.thread_safe = self._inner.thread_safe
        self.quick_sets = self._inner.quick_sets

    def run_batch(self, sets: Ints) -> Losses:
        possible = np.asarray(self._closed[position_of(sets)].all(axis=1))
        losses = run_batch(self._inner, sets[possible]) if possible.any() else Losses.of([])

        def padded(values: np.ndarray) -> np.ndarray:
            whole = np.zeros(len(sets), values.dtype)
            whole[possible] = values
            return whole

        causes = {cause: padded(mw) for cause, mw in losses.by_cause.items()}
        lost_mw, direct_mw = padded(losses.lost_mw), padded(losses.direct_mw)
        return Losses(lost_mw, direct_mw, padded(losses.trip_count), losses.tripped, causes)


def _against(base: WhatIf, what_if: WhatIf) -> WhatIf:
    """Return the what-if with its differences from the base."""
    if base.risk is None or what_if.risk is None:
        return what_if
    interval = reduction_interval(what_if.risk, base.risk)
    if interval is None:  # There were too many blackouts to pair, so the two intervals bound it.
        low, high = np.array(what_if.risk.interval_mw) - base.risk.interval_mw[::-1]
        interval = float(low), float(high)
    cost, base_cost = what_if.dispatch.cost, base.dispatch.cost
    return replace(
        what_if,
        difference_mw=what_if.risk.risk_mw - base.risk.risk_mw,
        difference_interval_mw=interval,
        cost_difference=None if cost is None or base_cost is None else cost - base_cost,
    )
