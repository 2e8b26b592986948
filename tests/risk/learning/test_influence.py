from dataclasses import replace
from itertools import combinations

import networkx
import numpy as np
import pytest
from hypothesis import given

import gridfall as gf
from gridfall.grid.contingency import Contingency
from gridfall.grid.topology import meshed_branches
from gridfall.scenarios.cascades import cascades_behind
from gridfall.scenarios.upgrade import performance_index

from support.grids import random_grid, seeds, shared
from support.logs import staged, supercritical


def by_name(graph):
    return graph.components.set_index("name").sort_index(key=lambda names: names.astype(int))


def test_hines_table_i_and_the_six_bus_figures():
    options = gf.FitOptions(gap_s=5, pooled=True, initial_probability=0.01)
    table = by_name(gf.influence_graph(gf.read_events(shared("events/six_bus.csv")), options))
    assert list(table["parents"]) == [412, 416, 401, 106, 498, 100, 104, 503, 193]
    assert list(table["children"]) == pytest.approx(
        [208.5, 98.5, 195.5, 401, 298.5, 99, 102, 297.5, 107.5]
    )
    assert list(table["rate_later"].round(2)) == [
        0.51,
        0.24,
        0.49,
        3.78,
        0.6,
        0.99,
        0.98,
        0.59,
        0.56,
    ]
    assert table["expected_size"]["4"] == pytest.approx(5.163, abs=5e-4)
    assert list(table["criticality"][["5", "8"]]) == pytest.approx([0.02097, 0.02236], abs=5e-6)


@pytest.mark.parametrize(("gap", "rate"), [(5, 0.8073), (30, 0.6378)])
def test_the_polish_logs_later_rate(gap, rate):
    log = gf.read_events(shared("events/polish_upgraded.csv"))
    assert (log.cascades, len(log.time)) == (3170, 22_090)  # 25,260 rows, one ending each cascade
    assert gf.influence_graph(log, gf.FitOptions(gap_s=gap)).rate_later == pytest.approx(
        rate, abs=5e-5
    )


def test_f_g_and_h_by_hand():
    graph = gf.influence_graph(staged([[[1, 2], [3, 4, 5], [6]], [[1], [3]], [[1]]]))
    assert (graph.rate_initial, graph.rate_later) == (1, 0.2)
    assert graph.rates[0] == pytest.approx([2.5 / 3, 1.5, 0, 0, 0, 0])
    assert graph.rates[1] == pytest.approx([0, 0, 1 / 6, 1 / 3, 1 / 3, 0])
    assert graph.g.toarray()[0] == pytest.approx([0, 0, 0.6, 0.2, 0.2, 0])
    assert graph.h_initial[0, 2] == pytest.approx(1 - np.exp(-2.5 / 3 * 0.6))
    assert graph.h_later[2, 5] == pytest.approx(1 - np.exp(-1 / 6))


def random_log(seed, components, cascades):
    rng = np.random.default_rng(seed)
    return staged(
        [
            np.array_split(
                rng.permutation(components)[: rng.integers(3, 7)] + 1, rng.integers(1, 4)
            )
            for _ in range(cascades)
        ],
        components,
    )


@pytest.mark.parametrize(("components", "cascades"), [(12, 80), (60, 50)])  # dense, then sparse
@given(seeds)
def test_alpha_equals_direct_recomputation(components, cascades, seed):
    options = gf.FitOptions(initial_probability=0.01, reduction=0.3)
    graph = gf.influence_graph(random_log(seed, components, cascades), options)
    h0, h1, identity = graph.h_initial.toarray(), graph.h_later.toarray(), np.eye(components)

    def expected(p0, keep):
        return (p0 + p0 @ (h0 * keep) @ np.linalg.inv(identity - h1 * keep)).sum()

    p0 = np.full(components, 0.01)
    for name, row in by_name(graph).iterrows():
        only = identity[int(name) - 1]
        assert row["criticality"] == pytest.approx(
            expected(p0, 1) - expected(p0, 1 - 0.3 * only), abs=1e-12
        )
        assert row["expected_size"] == pytest.approx(expected(only, 1))
    assert graph.spectral_radius == pytest.approx(np.abs(np.linalg.eigvals(h1)).max(), abs=2e-3)


def test_a_graph_whose_cascades_need_not_die_out_says_so(monkeypatch):
    graph = gf.influence_graph(supercritical(monkeypatch))
    assert graph.spectral_radius == pytest.approx(
        np.abs(np.linalg.eigvals(graph.h_later.toarray())).max()
    )
    assert graph.spectral_radius == pytest.approx(1.2)
    assert not graph.is_stable
    assert "spectral radius" in graph.finding
    assert graph.summary()["components"][0]["criticality"] is None


def test_simulated_sizes_of_a_tree_have_the_mean_of_eq_20():
    graph = gf.influence_graph(staged([[[1], [2, 3], [4]], [[1], [2]], [[1]], [[1], [3]]]))
    h0, h1 = graph.h_initial.toarray(), graph.h_later.toarray()
    reaches_4 = 1 - (1 - h0[0, 1] * h1[1, 3]) * (1 - h0[0, 2] * h1[2, 3])
    sizes = graph.simulate(250_000, seed=1)
    assert sizes.mean() == pytest.approx(1 + h0[0].sum() + reaches_4, abs=0.006)
    assert np.mean(sizes == 1) == pytest.approx(np.exp(-1), abs=0.003)
    assert sizes.max() == 4


def test_counting_quiet_sets_equals_listing_them(tmp_path):
    grid = random_grid(4, buses=20)
    relay, live = gf.Relay(grid), np.flatnonzero(grid.branches.in_service) + 1
    gf.save_events(
        cascades_behind(gf.assess_risk(grid), relay, gf.RunOptions())[1], tmp_path / "log.csv"
    )
    counted = gf.read_events(tmp_path / "log.csv")
    listed = gf.event_log(grid, relay, [relay.run(pair) for pair in combinations(live.tolist(), 2)])
    assert len(counted.sizes) < len(listed.sizes) == counted.cascades
    ours, theirs = (by_name(gf.influence_graph(log)).to_numpy() for log in (counted, listed))
    assert ours == pytest.approx(theirs)
    for fit in (gf.branching_process, gf.markov_chain):
        assert fit(counted).sizes.to_numpy() == pytest.approx(
            fit(listed).sizes.to_numpy(), nan_ok=True
        )


def test_graphml_opens_in_networkx(tmp_path):
    log = replace(staged([[[1], [2], [3]], [[1]]]), names=('<a> & "b"', "Süd", "c"))
    graph = gf.influence_graph(log)
    opened = networkx.read_graphml(gf.write_report(graph, tmp_path).with_name("influence.graphml"))
    assert list(opened.edges) == [("Süd", "c"), ('<a> & "b"', "Süd")]
    assert opened.edges["Süd", "c"]["h_later"] == pytest.approx(1 - np.exp(-1))
    assert opened.nodes['<a> & "b"']["parents"] == 2


def test_the_performance_index_equals_new_power_flows():
    grid = random_grid(1)
    for branch in meshed_branches(grid):
        flow = gf.dc_power_flow(Contingency((branch,)).applied_to(grid)).branches["flow_mva"]
        assert performance_index(grid)[branch] == pytest.approx(
            ((flow / grid.emergency_mva) ** 2).sum()
        )


def test_an_upgrade_what_if_equals_the_risk_of_the_upgraded_case():
    plans = gf.compare_upgrades(
        gf.load_case("case39", gf.GridOptions(raise_ratings=True)), lines=3
    ).plans
    assert list(plans["plan"]) == ["none", "performance index", "influence"]
    chosen = tuple(map(int, plans["branches"][2].split(",")))
    upgraded = gf.load_case("case39", gf.GridOptions(raise_ratings=True, upgrade=chosen))
    assert len(chosen) == 3
    assert plans["risk_mw"][2] == gf.assess_risk(upgraded).risk_mw < plans["risk_mw"][0]
