"""The report of what was learnt from cascades: a finding, figures, and tables."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from gridfall.arrays import Ints
from gridfall.grid.data import Grid
from gridfall.ranking import ranked_rows
from gridfall.report.charts import learning as draw
from gridfall.report.sections import Report, Section
from gridfall.risk.learning.branching import BranchingProcess
from gridfall.risk.learning.influence import InfluenceGraph
from gridfall.risk.learning.markov import MarkovChain, zipf
from gridfall.scenarios.criticality import Criticality
from gridfall.scenarios.upgrade import LONG_CASCADE, Upgrades

Analysis = InfluenceGraph | BranchingProcess | MarkovChain | Upgrades | Criticality


def report(result: Analysis, grid: Grid | None = None, simulated: Ints | None = None) -> Report:
    """An influence graph may bring its grid, and the sizes simulated on it."""
    of = partial(Report, result.finding)
    if isinstance(result, InfluenceGraph):
        return of(_influence(result, grid, simulated), notes=result.log.notes)
    if isinstance(result, Upgrades):
        sections = [_upgrades(result), *_influence(result.graph, result.grid, None)]
        return of(sections, result.grid.name)
    if isinstance(result, Criticality):
        return of([_criticality(result)], result.grid.name)
    section = _branching(result) if isinstance(result, BranchingProcess) else _markov(result)
    return of([section], notes=result.log.notes)


def _influence(graph: InfluenceGraph, grid: Grid | None, simulated: Ints | None) -> list[Section]:
    log, options = graph.log, graph.options
    apart = (
        "Each stage is a generation"
        if log.clock == "stages"
        else f"Generations are {options.gap_s or log.usual_gap_s:g} s apart"
    )
    components = Section(
        "components",
        "The most critical components",
        f"From {log.cascades:,} cascades. {apart}. Criticality is the fall in expected outages "
        f"if the influences on a component fall by {options.reduction:.0%}, when each starts a "
        f"cascade with probability {options.initial_probability:.3g}.",
        table=graph.components,
        headings={
            "name": "Component",
            "parents": "Outages",
            "children": "Children",
            "rate_initial": "Rate, initiating",
            "rate_later": "Rate, later",
            "expected_size": "Expected size",
            "criticality": "Criticality",
        },
    )
    sections = [components]
    if len(influences := graph.influences()):
        across = influences.query("parent != child")
        sections += [
            Section(
                "influences",
                "The influence graph",
                "An influence is the chance that one outage brings on another right after it.",
                (lambda figure: draw.influences(figure, graph, grid)) if len(across) else None,
                ranked_rows(influences, influences["h_later"]),
                {
                    "parent": "Parent",
                    "child": "Child",
                    "h_initial": "Initiating",
                    "h_later": "Later",
                },
            )
        ]
    if simulated is not None:
        observed, model = (
            log.size_counts()[1:] / log.cascades,
            np.bincount(simulated)[1:] / len(simulated),
        )
        sections += [
            Section(
                "sizes",
                "Cascade sizes",
                figure=lambda f: draw.size_distribution(
                    f.subplots(), observed, model, "Simulated on the graph"
                ),
            )
        ]
    return sections


def _branching(fit: BranchingProcess) -> Section:
    observed, predicted = (fit.sizes[name].to_numpy() for name in ("observed", "predicted"))
    return Section(
        "sizes",
        "Cascade sizes",
        "θ is {:.3f} ({:.3f} to {:.3f}). ".format(fit.theta, *fit.theta_interval)
        + f"Harris's estimator, which ignores the saturation at {fit.options.saturation}, gives "
        f"{fit.harris:.3f}. Intervals are at 95%. The last two columns give the cascades needed "
        f"for a standard error of {fit.options.accuracy:.0%} in the probability of a size.",
        lambda figure: draw.size_distribution(
            figure.subplots(), observed, predicted, "Branching process"
        ),
        fit.sizes,
        {
            "size": "Size",
            "observed": "Observed",
            "predicted": "Predicted",
            "cascades_needed": "Needed, by the model",
            "cascades_needed_by_counting": "Needed, by counting",
        },
    )


def _markov(chain: MarkovChain) -> Section:
    observed, tail, bowl = chain.sizes["observed"].to_numpy(), chain.tail, chain.bowl

    def figure(figure: Figure) -> None:
        left, right = figure.subplots(1, 2)
        sizes = chain.sizes
        if tail.verdict != "power law":
            sizes = sizes.assign(stop_zipf=float("nan"))
        draw.stop_probability(left, sizes)
        law = None
        if tail.verdict == "power law" and tail.exponent is not None:
            law = zipf(tail.exponent, len(observed)) * (
                chain.sizes["size"].to_numpy() >= tail.start
            )
            law *= observed[tail.start - 1 :].sum() / law.sum()
        draw.size_distribution(right, observed, law, "Fitted power law")

    fitted = (
        f"The bowl has a1 = {bowl.a1:.3g}, a2 = {bowl.a2:.3g} and ε = {bowl.epsilon:.3g}. "
        if bowl
        else ""
    )
    headings = {
        "size": "Size",
        "observed": "Share",
        "stop_probability": "Stops here",
        "stop_low": "At least",
        "stop_high": "At most",
    }
    text = f"{fitted}The grid is taken to have {len(observed):,} branches."
    return Section("sizes", "Where cascades stop", text, figure, chain.sizes, headings)


def _upgrades(result: Upgrades) -> Section:
    return Section(
        "upgrades",
        "The upgrades compared",
        f"The means are over the {result.long_cascades:,} outage sets that trip at least "
        f"{LONG_CASCADE} branches in the grid as it is. The dispatch stays the same.",
        lambda figure: draw.upgrades(figure, result.plans),
        result.plans,
        {
            "plan": "Chosen by",
            "branches": "Branches",
            "risk_mw": "Risk, MW",
            "mean_lost_mw": "Mean loss, MW",
            "mean_trips": "Mean trips",
        },
    )


def _criticality(result: Criticality) -> Section:
    return Section(
        "settings",
        "Tails over the settings",
        "A law is named only if it passes a test of fit, with p of 0.05 or more, and fits better "
        "than the other.",
        lambda figure: draw.criticality(figure, result.points),
        result.shown,
        {
            "loading": "r",
            "trip_margin": "e",
            "unsheddable": "θ",
            "mean_size": "Mean size",
            "largest": "Largest",
            "verdict": "Tail",
            "exponent": "Exponent",
            "power_law_p_value": "p of the power law",
        },
    )
