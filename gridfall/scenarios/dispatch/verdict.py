"""How a dispatch ended: its status, and its verdict in words."""

from collections.abc import Sequence
from typing import Literal

import pandas as pd

from gridfall.grid.data import Grid
from gridfall.options import DispatchOptions
from gridfall.powerflow.security.limits import Violation
from gridfall.scenarios.dispatch import advice, unsecurable
from gridfall.scenarios.dispatch.islanding import IslandingOutage, islanding_in_words
from gridfall.solvers.benders.outcome import Outcome
from gridfall.solvers.solved import SolvedOpf

Status = Literal[
    "optimal", "feasible", "insecure", "infeasible", "iteration_limit", "time_limit", "failed"
]


def status(
    outcome: Outcome, options: DispatchOptions, feasible: bool, violations: Sequence[Violation]
) -> Status:
    """Return the status that an outcome has earned, given the violations that were verified."""
    if not feasible:
        return "infeasible" if outcome.ending == "infeasible" else "failed"
    if outcome.ending == "iteration_limit" or outcome.ending == "time_limit":
        return outcome.ending
    if options.is_secured and violations:
        return "insecure"
    if outcome.ending == "converged" and options.model != "proportional":
        return "optimal"
    return "feasible"


def outside_criterion(
    grid: Grid, options: DispatchOptions, splitting: Sequence[int], worst: IslandingOutage | None
) -> str:
    """Say which outages a verdict says nothing of."""
    sentences = []
    if splitting:
        sentences.append(islanding_in_words(grid, len(splitting), worst))
    if options.contingencies is not None:
        sentences.append("Outages that are not listed were not checked.")
    return " ".join(sentences)


def in_words(
    solved: SolvedOpf, worst: str, checked: int, given_up: pd.DataFrame, moves: str, outside: str
) -> str:
    """Say how a search ended, and whether its dispatch is secure: it is, if nothing is `worst`."""
    options = solved.options
    has_idle_units = options.margin is None and not solved.problem.generators.in_service.all()
    why = unsecurable.in_words(given_up, has_idle_units)
    by_power_flow = f"by {options.formulation.network} power flow"
    sentences = [_how_it_ended(solved, is_secure=not worst)]
    is_skipping = options.skip_unsecurable and len(given_up)
    if is_skipping:
        count = "1 outage is" if len(given_up) == 1 else f"{len(given_up):,} outages are"
        sentences.append(f"{count} {unsecurable.LEFT_OUT}.")
    if worst:
        sentences += [f"Not secure: {worst}.", moves, why]
    elif is_skipping:
        secure = f"Secure against the other {checked:,}, {by_power_flow}."
        sentences += [secure if checked else "That leaves none to secure.", moves, why]
        sentences += [advice.cost_of_security(solved), outside]
    else:
        sentences += [f"Secure against all {checked:,} outages, {by_power_flow}.", moves, outside]
    return " ".join(filter(None, [*sentences, solved.margin_note]))


def _how_it_ended(solved: SolvedOpf, is_secure: bool) -> str:
    """Nothing, if the search ended with what was asked for."""
    outcome, options = solved.outcome, solved.options
    stops = {
        "iteration_limit": "The iteration limit was reached",
        "time_limit": "The time limit was reached",
        "given up": "The search was ended early",
        "unproven": f"Branch and bound stopped with a gap of {outcome.gap:.2%}",
        "stalled": "The search stalled, as its trust region collapsed or its last steps failed",
    }
    if solved.commitment_note:
        return solved.commitment_note
    if outcome.ending != "converged":
        stop = stops.get(outcome.ending, f"The solver stopped ({outcome.message})")
        return f"{stop}, and this is the best point so far."
    if is_secure or not options.is_secured:
        return ""
    if options.violation_price is not None:
        price = f"{options.violation_price:,g} $/MWh"
        return f"Violations are relieved only where that costs under {price}."
    return "No secure dispatch was found, and this one violates least."


def why_infeasible(solved: SolvedOpf, worst: str) -> str:
    """Say why a solve has no dispatch."""
    outcome = solved.outcome
    if outcome.ending == "unbounded":
        return "The model is unbounded: its objective improves without end. Bound its variables."
    if solved.commitment_note:
        found = f": {worst}" if worst else ""
        return f"{solved.commitment_note} Those that it chose have no dispatch{found}."
    if outcome.ending != "infeasible":
        return f"The solver failed to find a dispatch ({outcome.message})."
    if solved.injection_slopes is None:  # It was plain before any OPF was tried.
        stuck_on = any(v.limit.kind == "minimum output" for v in outcome.violations)
        hint = " With a margin, units may be switched off." if stuck_on else ""
        return f"No feasible dispatch: {outcome.message or worst}.{hint}"
    if not worst:
        return f"The model has no feasible point ({outcome.message})."
    return f"No feasible dispatch: at the point that violates least, {worst}."
