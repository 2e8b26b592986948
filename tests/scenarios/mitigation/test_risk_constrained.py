"""The risk-constrained dispatch against an LP written out in full, and against a scan."""

from itertools import combinations, product

import numpy as np
import pytest
from scipy.optimize import linprog

import gridfall as gf
from gridfall.powerflow.dc import DcNetwork, injections_mw
from gridfall.risk import assessment
from gridfall.risk.probability.outages import branch_probabilities

from support import plain
from support.grids import tiny

DC = gf.DispatchOptions(model="sc-dcopf")
EVERY_LOSS = gf.RiskOptions(blackout=0, probability="impedance")


def plants_on_spurs(seed):
    """A strong ring with loads, and a plant at the end of each spur. No line ever overloads."""
    rng, ring = np.random.default_rng(seed), range(1, 7)
    loads = {bus: rng.uniform(40, 120) for bus in ring} | {10 + bus: 0 for bus in ring}
    units = [(10 + bus, 0, 0, rng.uniform(120, 300), rng.uniform(10, 30)) for bus in ring]
    lines = [(bus, 1 + bus % 6, rng.uniform(0.02, 0.1), 9000) for bus in ring]
    lines += [(1, 4, 0.05, 9000), (2, 5, 0.07, 9000), (3, 6, 0.04, 9000)]
    lines += [(bus, 10 + bus, rng.uniform(0.02, 0.1), 9000) for bus in ring]
    return tiny(loads, units, lines)


def exact_optimum(grid, options, price=None, most_cost=None):
    """One LP with a deficit for each island of each pair. Return its cost and its risk."""
    units, n = grid.generators, len(grid.generators)
    probability = branch_probabilities(grid, options)
    pairs = list(combinations(range(len(grid.branches)), 2))
    islands = []
    for number, pair in enumerate(pairs):
        closed = np.ones(len(grid.branches), bool)
        closed[list(pair)] = False
        _, label = plain.components(grid, closed)
        for each in set(label):
            islands.append(
                (number, label[units.bus] == each, grid.buses.load_mw[label == each].sum())
            )
    weight = np.array([probability[list(pair)].prod() for pair in pairs])

    # The columns: outputs, reserves, deficits, each pair's loss beyond the VaR, and the VaR.
    size = 2 * n + len(islands) + len(pairs) + 1
    output, reserve, deficit, beyond, at_risk = np.split(
        np.eye(size), np.cumsum([n, n, len(islands), len(pairs)])
    )
    rows = [
        -(here @ output) - here @ reserve - deficit[i] for i, (_, here, _) in enumerate(islands)
    ]
    bounds = [-load for *_, load in islands]
    rows += list(output + reserve) + list(reserve)
    bounds += list(units.max_mw) + list(0.05 * units.max_mw)
    of_pair = np.array([number for number, *_ in islands]) == np.arange(len(pairs))[:, None]
    risk = weight @ of_pair @ deficit
    if options.cvar is not None:
        rows += list(of_pair @ deficit - at_risk - beyond)
        bounds += [0] * len(pairs)
        risk = at_risk[0] + weight @ beyond / ((1 - options.cvar) * weight.sum())
    cost = np.array([curve(1.0) for curve in units.cost]) @ output
    if most_cost is not None:
        rows, bounds = [*rows, cost], [*bounds, most_cost]
    objective = risk if price is None else cost + price * risk
    found = linprog(objective, rows, bounds, [output.sum(axis=0)], [grid.load_mw])
    assert found.success
    return cost @ found.x, risk @ found.x


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("cvar", [None, 0.8])
@pytest.mark.parametrize("budget", [0.005, 0.05])
def test_direct_loss_within_a_budget_is_the_optimum_of_the_lp(seed, cvar, budget):
    before = gf.dispatch(plants_on_spurs(seed), DC)
    risk = gf.RiskOptions(blackout=0, probability="impedance", cvar=cvar)
    options = gf.MitigationOptions(budget=budget, candidates=1)
    plan = gf.mitigate(before, options, risk, baseline=False, check=False)
    _, least = exact_optimum(before.grid, risk, most_cost=(1 + budget) * before.cost)
    assert plan.risk_before.cascading_mw == 0
    assert least < 0.999 * plan.risk_before.measure_mw
    assert plan.risk_after.measure_mw == pytest.approx(least, rel=1e-5)
    assert plan.after.cost <= (1 + budget) * before.cost
    assert (plan.method, len(plan.flow_limits)) == ("risk-constrained OPF", 0)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("voll", [300, 3000])
def test_priced_direct_loss_is_the_optimum_of_the_lp(seed, voll):
    before = gf.dispatch(plants_on_spurs(seed), DC)
    risk = gf.RiskOptions(blackout=0, probability="impedance", voll=voll)
    plan = gf.mitigate(before, gf.MitigationOptions(candidates=1), risk, check=False)
    cost, least = exact_optimum(before.grid, risk, price=voll)
    assert plan.helped
    assert plan.after.cost + plan.risk_after.risk_cost == pytest.approx(cost + voll * least)
    assert plan.break_even_voll < voll


def three_units(seed):
    """A random meshed grid whose ratings are just enough for N-1 at an even dispatch."""
    rng, size = np.random.default_rng(seed), 7
    loads = {bus: rng.uniform(20, 80) for bus in range(1, size + 1)}
    total = sum(loads.values())
    sites = rng.choice(size, 3, replace=False) + 1
    units = [(bus, total / 3, 0, 0.8 * total, rng.uniform(10, 40)) for bus in sites]
    ends = [(bus, 1 + bus % size) for bus in loads]
    ends += [tuple(rng.choice(size, 2, replace=False) + 1) for _ in range(4)]
    lines = [(*pair, rng.uniform(0.03, 0.2)) for pair in ends]
    unrated = tiny(loads, units, [(*line, 9000) for line in lines])
    worst = worst_flows(unrated)(unrated)
    ratings = worst * rng.uniform(1.1, 1.5, len(lines))
    return tiny(loads, units, [(*line, mva) for line, mva in zip(lines, ratings, strict=True)])


def worst_flows(grid):
    """Return the function from a dispatch to each line's largest flow under N-1."""
    network = DcNetwork(grid)
    ((_, factors),) = network.outage_factor_blocks(np.arange(len(grid.branches)))

    def at(point):
        flow = network.flows_mw(injections_mw(point))
        return np.maximum(np.abs(flow), np.abs(flow + factors * flow[:, None]).max(axis=0))

    return at


def scan(grid, options, steps):
    """The cost and risk of every secure dispatch on a lattice."""
    top, found, worst_flows_at = grid.generators.max_mw, [], worst_flows(grid)
    for first, second in product(*(np.linspace(0, mw, steps) for mw in top[:2])):
        output = np.array([first, second, grid.load_mw - first - second])
        point = grid.with_generators(output_mw=output)
        if 0 <= output[2] <= top[2] and (worst_flows_at(point) <= grid.emergency_mva).all():
            sets = np.array(list(combinations(range(len(grid.branches)), 2)))
            lost = gf.Relay(point).run_batch(sets + 1).lost_mw
            lost[lost < options.blackout * grid.load_mw] = 0
            risk = branch_probabilities(grid, options)[sets].prod(axis=1) @ lost
            found.append((point.generators.running_cost().sum(), risk))
    return np.array(found).T


def over_the_scans_best(seed):
    """What the plan leaves over what the best of a scan does: within two budgets, and priced."""
    options = gf.RiskOptions(probability="impedance", blackout=0.05 * (seed % 2))
    before = gf.dispatch(three_units(seed), DC)
    cost, risk = scan(before.grid, options, 70)
    for budget in (0.02, 0.1):
        plan = gf.mitigate(before, gf.MitigationOptions(budget=budget), options, check=False)
        assert plan.after.secure
        yield plan.risk_after.risk_mw / risk[cost <= (1 + budget) * before.cost].min()
    voll = 0.2 * before.cost / plan.risk_before.risk_mw
    priced = gf.RiskOptions(probability="impedance", blackout=options.blackout, voll=voll)
    plan = gf.mitigate(before, risk=priced, check=False)
    yield (plan.extra_cost + plan.risk_after.risk_cost) / (cost - before.cost + voll * risk).min()


@pytest.mark.slow
def test_on_rugged_grids_of_three_units_most_plans_are_within_two_percent_of_a_scan():
    """A few MW change these risks by a third, and the search is random, so a case may miss."""
    ratios = np.array([ratio for seed in range(6) for ratio in over_the_scans_best(seed)])
    assert np.median(ratios) <= 1
    assert np.mean(ratios <= 1.02) >= 0.75


def corridor():
    """Imports at 10 $/MWh against 30, over three lines of 60 MW. All 200 MW are at risk."""
    units = [(1, 0, 0, 400, 10), (2, 0, 0, 200, 30)]
    return tiny({1: 0, 2: 200}, units, [(1, 2, 0.02, 60)] * 3)


@pytest.mark.parametrize("model", ["sc-dcopf", "sc-acopf"])
@pytest.mark.parametrize(("voll", "pays"), [(50, False), (400, True)])
def test_a_price_buys_the_cut_only_if_that_pays(model, voll, pays):
    """A MW less import costs 20 $/h and saves 0.1 MW. The last of 60 saves 5 MW more."""
    before = gf.dispatch(corridor(), gf.DispatchOptions(model=model))
    risk = gf.RiskOptions(blackout=0, probability="impedance", voll=voll)
    plan = gf.mitigate(before, risk=risk, check=False)
    assert plan.helped == pays
    assert len(plan.frontier) > 1
    if pays:
        assert plan.risk_after.risk_mw == 0
        assert plan.break_even_voll == pytest.approx(1200 / 11, rel=0.01)
        assert plan.held_share == pytest.approx(1) or model == "sc-acopf"  # whose limits are in MVA
        # On lossless lines, any reactive flow costs the same.
        flows = plan.after.branches.set_index("branch").loc[plan.flow_limits["branch"]]
        assert len(flows)
        assert flows["from_mw"].to_numpy() == pytest.approx(20, rel=0.01)
        limits_mva = np.hypot(20, flows["from_mvar"].to_numpy())
        assert plan.flow_limits["limit_mw"].to_numpy() == pytest.approx(limits_mva, rel=0.01)
    else:
        assert plan.finding.count("Do nothing") == 1


def test_the_study_takes_the_lower_risk_at_no_more_than_the_rules_cost():
    before = gf.dispatch(plants_on_spurs(0), DC)
    by_rule, best = (
        gf.mitigate(before, gf.MitigationOptions(optimise=optimise), EVERY_LOSS, check=False)
        for optimise in (False, True)
    )
    assert (by_rule.method, len(by_rule.frontier)) == ("one-shot rule", 0)
    assert best.after.cost <= by_rule.after.cost
    _, least = exact_optimum(before.grid, EVERY_LOSS, most_cost=by_rule.after.cost)
    assert best.risk_after.risk_mw == pytest.approx(least, rel=1e-4)
    assert best.baseline["risk_mw"].tolist() == [by_rule.risk_after.risk_mw]


def test_blackouts_too_many_to_keep_give_the_same_plan(monkeypatch):
    before, options = gf.dispatch(plants_on_spurs(1), DC), gf.MitigationOptions(budget=0.02)
    kept = gf.mitigate(before, options, EVERY_LOSS, baseline=False, check=False)
    monkeypatch.setattr(assessment, "MOST_KEPT", 3)
    dropped = gf.mitigate(before, options, EVERY_LOSS, baseline=False, check=False)
    assert dropped.risk_before.evidence is None
    assert dropped.risk_after.risk_mw == pytest.approx(kept.risk_after.risk_mw)


def test_a_simulator_that_the_dc_model_cannot_explain_is_mitigated_too():
    class CollapsesOnImports:
        def __init__(self, grid):
            self.imports_mw = grid.generators.output_mw[0]

        def run(self, outages):
            return gf.Cascade(tuple(outages), 200.0 if self.imports_mw > 35 else 0.0)

    grid = corridor().with_branches(rate_b_mva=np.full(3, 900.0))
    options = gf.MitigationOptions(budget=1.5, candidates=1)
    plan = gf.mitigate(gf.dispatch(grid, DC), options, EVERY_LOSS, CollapsesOnImports, check=False)
    assert (plan.method, plan.risk_after.risk_mw) == ("risk-constrained OPF", 0)


@pytest.mark.parametrize("model", ["sc-dcopf", "sc-acopf"])
def test_a_price_starts_the_unit_whose_reserve_pays(model):
    """The idle unit costs 10 $/h at its minimum, and brings 50 MW of reserve."""
    units = [(1, 0, 0, 100, 10), (2, 0, 0, 150, 10.5), (2, 0, 10, 1000, 11.5)]
    grid = tiny({1: 0, 2: 200}, units, [(1, 2, 0.02, 900)] * 2)
    grid = grid.with_generators(in_service=np.array([True, True, False]))
    before = gf.dispatch(grid, gf.DispatchOptions(model=model))
    risk = gf.RiskOptions(blackout=0, probability="impedance", voll=100)
    plan = gf.mitigate(before, gf.MitigationOptions(recommit=True), risk, check=False)
    assert plan.after.generators["running"].all()
    assert plan.risk_after.risk_mw == pytest.approx(0, abs=1e-3)
    assert plan.extra_cost == pytest.approx(10 + 0.5 * (100 - 57.5), rel=0.01)


def test_recommit_needs_a_budget_or_a_price():
    with pytest.raises(gf.InputError, match="recommit needs a budget or a voll"):
        gf.mitigate(gf.dispatch(corridor(), DC), gf.MitigationOptions(recommit=True))


@pytest.mark.parametrize("model", ["dcopf", "sc-dcopf", "acopf"])
def test_the_plain_model_is_the_lp_too(model):
    first = gf.dispatch(plants_on_spurs(2), DC)
    losses = gf.loss_model(gf.assess_risk(first.grid, EVERY_LOSS))
    options = gf.DispatchOptions(model=model)
    built = gf.models.risk_constrained_opf(first.grid, options, losses, voll=1)
    built.voll = 300
    assert gf.solve_model(built).is_optimal
    point = gf.dispatch(first.grid, options, model=built).grid
    # It knows only the outages that lose load at the first dispatch, so it bounds the optimum.
    cost, least = exact_optimum(first.grid, EVERY_LOSS, price=300)
    simulated = built.cost() + 300 * gf.assess_risk(point, EVERY_LOSS).risk_mw
    assert built.objective() <= (cost + 300 * least) * (1 + 1e-6)
    assert simulated == pytest.approx(cost + 300 * least, rel=0.02)


def test_by_default_the_plain_model_weighs_the_single_outages_that_split_the_grid():
    grid = plants_on_spurs(0)
    built = gf.models.risk_constrained_opf(grid, voll=1e6)
    after = gf.dispatch(grid, DC, model=built)
    risk = gf.RiskOptions(k=1, blackout=0, voll=1e6)
    assert built.risk.risk_mw() == pytest.approx(gf.assess_risk(after.grid, risk).unserved_mw)
    plan = gf.mitigate(gf.dispatch(grid, DC), gf.MitigationOptions(candidates=1), risk, check=False)
    assert plan.helped
    assert built.objective() == pytest.approx(plan.after.cost + plan.risk_after.risk_cost)


def test_the_plain_model_commits_units_and_keeps_a_budget():
    grid = plants_on_spurs(0)
    options = gf.DispatchOptions(model="dcopf", margin=1.5)
    least = gf.models.unit_commitment(grid, options)
    assert gf.solve_model(least).is_optimal
    built = gf.models.risk_constrained_opf(grid, options, voll=1e8, most_cost=1.01 * least.cost())
    assert gf.solve_model(built).is_optimal
    assert built.cost() == pytest.approx(1.01 * least.cost())
    assert all(built.risk.up[g]() <= 1e-9 for g in built.on if built.on[g]() < 0.5)
    with pytest.raises(gf.InputError, match="needs dcopf or sc-dcopf"):
        gf.models.risk_constrained_opf(grid, gf.DispatchOptions(margin=0.2))


def test_a_jump_that_the_budget_cannot_finish_does_not_draw_it_from_the_reserve():
    loads = {1: 0, 2: 60, 3: 120, 4: 60, 5: 0, 6: 30}
    units = [(1, 0, 0, 200, 10), (2, 0, 0, 150, 30), (4, 0, 0, 150, 40), (5, 0, 0, 100, 5)]
    ends = (1, 2), (2, 3), (3, 4), (4, 1), (1, 3), (5, 3), (6, 4)
    before = gf.dispatch(tiny(loads, units, [(*pair, 0.05, 150) for pair in ends]), DC)
    options = gf.MitigationOptions(budget=0.02, steps=1, candidates=1)
    plan = gf.mitigate(before, options, EVERY_LOSS, gf.Static, baseline=False, check=False)
    # By hand: the plant on the spur makes less, and the next cheapest makes up for it.
    moved_mw = 0.02 * before.cost / (10 - 5)
    output_mw = before.grid.generators.output_mw + moved_mw * np.array([1, 0, 0, -1])
    by_hand = gf.assess_risk(
        before.grid.with_generators(output_mw=output_mw), EVERY_LOSS, gf.Static
    )
    assert by_hand.risk_mw < 0.95 * plan.risk_before.risk_mw
    assert plan.risk_after.risk_mw <= by_hand.risk_mw * (1 + 1e-5)


def test_no_event_of_a_loss_model_loses_less_than_nothing():
    grid = gf.load_case("case39", gf.GridOptions(rating_scale=1.4))
    losses = gf.loss_model(gf.assess_risk(gf.dispatch(grid, DC).grid, EVERY_LOSS))
    built = gf.models.risk_constrained_opf(grid, gf.DispatchOptions(model="dcopf"), losses)
    assert gf.solve_model(built).is_optimal
    assert losses.branches
    assert min(loss() for loss in built.risk.loss_mw.values()) >= -1e-6


def test_the_share_that_the_limits_hold_is_taken_on_the_plans_own_samples():
    units = [(1, 0, 0, 400, 10), (2, 0, 0, 200, 30)]
    grid = tiny({1: 0, 2: 200}, units, [(1, 2, 0.02, 60)] * 2 + [(1, 2, 0.02, 100)] * 2)
    risk = gf.RiskOptions(blackout=0, method="sample", samples=50)
    options = gf.MitigationOptions(budget=0.27, steps=1, candidates=1)
    plan = gf.mitigate(gf.dispatch(grid, DC), options, risk, baseline=False, check=False)
    assert plan.risk_after.risk_mw > 0
    assert plan.held_share == pytest.approx(1, abs=1e-3)


def test_a_plan_that_changes_no_flow_lists_no_line():
    """The cheap unit at bus 2 runs full, and so has no reserve for the loss of the imports."""
    units = [(1, 0, 50, 50, 1), (2, 0, 0, 100, 10), (2, 0, 0, 200, 11)]
    before = gf.dispatch(tiny({1: 0, 2: 200}, units, [(1, 2, 0.02, 900)] * 2), DC)
    plan = gf.mitigate(before, gf.MitigationOptions(budget=0.01), EVERY_LOSS, check=False)
    assert plan.risk_before.risk_mw - plan.risk_after.risk_mw == pytest.approx(0.1 * 5)
    assert (len(plan.lines), len(plan.flow_limits)) == (0, 0)
    assert plan.actions["change_mw"].abs().tolist() == pytest.approx([5, 5])
