"""Dispatch against its peers and its targets. Every time includes building the model."""

import logging
import warnings

from common import SHARED, command, main, show, timed  # isort: skip
from unit import b_s  # isort: skip

import numpy as np

import gridfall as gf
from gridfall.grid.contingency import Contingency
from gridfall.grid.costs import PolynomialCost
from gridfall.grid.topology import meshed_branches
from gridfall.io.cases.find import named_cases
from gridfall.powerflow.security.checks import AcCheck

from support import peers
from support.grids import binding_grid

warnings.simplefilter("ignore")
logging.disable(logging.WARNING)


def solve(grid, model="sc-acopf", **options):
    return gf.dispatch(grid, gf.DispatchOptions(model=model, **options))


def warm_up():
    solve(gf.load_case("case9"))


def activsg200():
    warm_up()
    for percent in range(50, 150, 10):
        grid = gf.load_case("ACTIVSg200", gf.GridOptions(demand=percent / 100))
        result, seconds = timed(lambda grid=grid: solve(grid, margin=0.2))
        checks = [
            "{:.4f}, {:.4f} to {:.4f} pu".format(
                *peers.worst_after_outages(result.grid, meshed_branches(grid), limits)
            )
            for limits in (True, False)
        ]
        note = (
            f"{result.status}, {result.iterations} rounds, {result.cost:,.0f} $/h; "
            f"PYPOWER's worst loading {checks[0]}; without reactive limits {checks[1]}"
        )
        show(f"{percent}% demand", seconds, "s", at_most=10, note=note)


def activsg2000(demands=(0.5, 0.6, 0.8, 1.0, 1.1)):
    warm_up()
    for demand in demands:
        b, run = b_s(), command("dispatch", "ACTIVSg2000", "--margin", 0.2, "--demand", demand)
        show(f"{demand:.0%} demand", run.wall_s / b, "B", at_most=20_000, note=in_words(run))
        show("  memory", run.peak_gb, "GB", at_most=4)


def activsg10k():
    warm_up()
    run = command("dispatch", "ACTIVSg10k")
    show("time", run.wall_s / 60, "min", at_most=30, note=in_words(run))
    show("  memory", run.peak_gb, "GB", at_most=8)


def in_words(run):
    note = "{status}, {iterations} rounds, {cost:,.0f} $/h, {outages_checked} outages, "
    note += "{violation_count} violations"
    given_up = {each["outage"]: each["reason"] for each in run.result["unsecurable"]}
    return f"{run.wall_s:.0f} s, {note.format(**run.result)}, given up: {given_up or 'none'}"


def extensive_form():
    warm_up()
    for name in ("case5", "case9", "case39", 5, 22):
        grid = binding_grid(name)
        cuts, cuts_s = timed(lambda grid=grid: solve(grid))
        whole, whole_s = timed(lambda grid=grid: solve(grid, algorithm="extensive"))
        note = (
            f"{cuts.status} and {whole.status}; "
            f"security costs {whole.cost / solve(grid, 'acopf').cost - 1:.2%}; "
            f"{cuts_s:.2f} s against {whole_s:.2f} s"
        )
        show(f"{name}: Benders dearer by", 100 * (cuts.cost / whole.cost - 1), "%", 0.1, note=note)


def growth():
    """The exponent of time against the number of outages."""
    warm_up()
    grid = gf.load_case("ACTIVSg500", gf.GridOptions(rating_scale=1.5))
    outages = np.random.default_rng(0).permutation(meshed_branches(grid)) + 1
    counts, times = [len(outages) // 2**n for n in (3, 2, 1, 0)], []
    for count in counts:
        listed = tuple(map(str, outages[:count]))
        result, seconds = timed(lambda listed=listed: solve(grid, contingencies=listed))
        times.append(seconds)
        show(f"{count} outages", seconds, "s", note=f"{result.status}, {result.iterations} rounds")
    show("exponent", np.polyfit(np.log(counts), np.log(times), 1)[0], at_most=1.2)


def ac_opf():
    warm_up()
    path = SHARED / "pglib" / "pglib_opf_case2000_goc.m"
    path = path if path.exists() else named_cases()["activsg2000"]
    (cost, _), theirs = timed(lambda: peers.opf_cost(peers.read(path), ac=True))
    for ipopt in ("cyipopt", "casadi"):
        result, ours = timed(lambda ipopt=ipopt: solve(gf.load_case(path), "acopf", ipopt=ipopt))
        note = f"{path.stem}: {ours:.1f} s against {theirs:.1f} s, "
        note += f"costs differ by {result.cost / cost - 1:.1e}"
        show(f"{ipopt}, faster than PYPOWER", theirs / ours, "x", at_least=5, note=note)


def sc_dcopf(names=("ACTIVSg500", "case1354pegase")):
    """With linear costs, so that both solve an LP with HiGHS, and one rating for both states."""
    import pypsa

    warm_up()
    for name in names:
        grid = gf.load_case(name, gf.GridOptions(raise_ratings=True))
        rating = np.minimum(grid.emergency_mva, 1e5)
        slope = np.array([cost(1.0) - cost(0.0) for cost in grid.generators.cost])
        slope *= np.random.default_rng(0).uniform(0.8, 1.2, len(slope))
        grid = grid.with_generators(cost=tuple(PolynomialCost((s, 0.0)) for s in slope))
        grid = grid.with_branches(normal_mva=rating, rate_b_mva=rating, shift_deg=0 * rating)
        result, ours = timed(lambda grid=grid: solve(grid, "sc-dcopf"))
        cost, theirs = timed(lambda grid=grid, slope=slope: by_pypsa(pypsa.Network(), grid, slope))
        note = f"{ours:.2f} s against {theirs:.1f} s, costs differ by {result.cost / cost - 1:.1e}"
        show(f"{name}, faster than PyPSA", theirs / ours, "x", at_least=10, note=note)


def by_pypsa(network, grid, slope):
    branches, units, on = grid.branches, grid.generators, grid.generators.in_service
    buses, lines = np.arange(len(grid.buses)).astype(str), np.flatnonzero(branches.in_service)
    network.add("Bus", buses)
    network.add("Load", buses, bus=buses, p_set=grid.dc_demand_mw)
    network.add(
        "Line",
        lines.astype(str),
        bus0=buses[branches.from_bus[lines]],
        bus1=buses[branches.to_bus[lines]],
        x=(branches.reactance_pu * branches.tap)[lines] / grid.base_mva,
        s_nom=branches.normal_mva[lines],
    )
    network.add(
        "Generator",
        np.flatnonzero(on).astype(str),
        bus=buses[units.bus[on]],
        p_nom=1.0,
        p_min_pu=units.min_mw[on],
        p_max_pu=units.max_mw[on],
        marginal_cost=slope[on],
    )
    outages = list(meshed_branches(grid).astype(str))
    network.optimize.optimize_security_constrained(
        branch_outages=outages, log_to_console=False, progress=False
    )
    return network.objective


def screening():
    """AC power flows of 300 outages. Gridfall's time includes checking the limits."""
    import pandapower
    from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
    from lightsim2grid.network import init_from_matpower
    from pandapower.converter.pypower import from_ppc

    warm_up()
    grid = gf.load_case("ACTIVSg2000")
    case = peers.named("ACTIVSg2000")
    net = from_ppc(peers.named("ACTIVSg2000"), f_hz=60)
    lookup = net._from_ppc_lookups["branch"]
    chosen = [b for b in meshed_branches(grid) if lookup["element_type"][b] == "line"][::7][:300]
    lines, outages = lookup["element"][chosen].astype(int), [Contingency((b,)) for b in chosen]

    def ours(workers):
        return AcCheck(grid, {}, gf.DispatchOptions()).scan(outages, gf.RunOptions(workers=workers))

    def by_pandapower():
        for line in lines:
            net.line.loc[line, "in_service"] = False
            pandapower.runpp(net, init="results", enforce_q_lims=True, lightsim2grid=False)
            net.line.loc[line, "in_service"] = True

    def by_lightsim2grid():
        model = init_from_matpower(peers.named("ACTIVSg2000"))
        analysis = ContingencyAnalysisCPP(model)
        analysis.add_multiple_n1(list(np.cumsum(case["branch"][:, 8] == 0)[chosen] - 1))
        stored = case["bus"][:, 7] * np.exp(1j * np.radians(case["bus"][:, 8]))
        analysis.compute(model.ac_pf(stored, 20, 1e-8), 20, 1e-8)
        assert analysis.nb_solved() == len(chosen)
        analysis.compute_flows()

    pandapower.runpp(net, enforce_q_lims=True, lightsim2grid=False)
    (_, both), (_, one) = (timed(lambda n=n: ours(n), repeats=2) for n in (None, 1))
    theirs = timed(by_lightsim2grid)[1]
    note = f"{1e3 * theirs / len(lines):.2f} ms an outage, without reactive limits; "
    note += f"{theirs / one:.2f} x on one core"
    show("faster than lightsim2grid", theirs / both, "x", note=note)
    theirs = timed(by_pandapower)[1]
    note = f"{1e3 * both / len(lines):.2f} ms an outage against {1e3 * theirs / len(lines):.0f}"
    show("faster than pandapower", theirs / both, "x", at_least=10, note=note)


if __name__ == "__main__":
    main(activsg200, activsg2000, activsg10k, extensive_form, growth, ac_opf, sc_dcopf, screening)
