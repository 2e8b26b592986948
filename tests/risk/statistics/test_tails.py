"""A tail is called a power law only if it is one: the size and the power of the tests of fit."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import gridfall as gf
from gridfall.risk.learning.markov import zipf
from gridfall.risk.statistics.laws import LEVEL, Law, fit, goodness_of_fit
from gridfall.risk.statistics.tails import fit_loss_tail, fit_tail
from gridfall.scenarios.sweep.points import table_of

from support.logs import of_generation_sizes

SIZE = np.arange(1, 187)
LEVELS_MW = 10 ** np.arange(0, 4, 0.02)
TWO_HUMPS = np.isin(SIZE, [2, 3]) * 0.35 + ((SIZE >= 60) & (SIZE <= 70)) * 0.3 / 11


def verdicts(weights, count, samples=10):
    rng = np.random.default_rng(1)
    draws = rng.multinomial(count, weights / weights.sum(), samples)
    return [fit_tail(counts.astype(float)).verdict for counts in draws]


def loss_tail(losses):
    return fit_loss_tail(LEVELS_MW, (losses[:, None] >= LEVELS_MW).mean(axis=0), len(losses))


def test_a_true_law_is_rejected_about_as_often_as_the_level():
    rng, law = np.random.default_rng(0), Law(np.log(SIZE))
    samples = rng.multinomial(500, zipf(1.8, 186), 100)
    p_values = np.array([goodness_of_fit(fit(law, counts), 500) for counts in samples])
    assert stats.binomtest(int((p_values < LEVEL).sum()), 100, LEVEL).pvalue > 0.01
    assert p_values.mean() == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize(
    "weights",
    [
        TWO_HUMPS,
        0.9 * zipf(2, 186) + 0.1 * stats.poisson.pmf(SIZE, 100),
        stats.poisson.pmf(SIZE, 8),
        (SIZE <= 40) * (41.0 - SIZE),
    ],
    ids=["two humps", "a power law and a hump", "Poisson", "triangle"],
)
def test_other_shapes_are_neither(weights):
    assert set(verdicts(weights, 2000, samples=4)) == {"neither"}


def test_a_power_law_is_found_behind_a_head_that_follows_none():
    weights = np.maximum(SIZE, 4) ** -1.5 * np.where(SIZE == 1, 1.5, 1)
    assert verdicts(weights, 5000).count("power law") >= 8


@pytest.mark.filterwarnings("ignore:Initial guess is not within")  # from powerlaw's own fit
def test_the_gap_is_that_of_the_powerlaw_package():
    import powerlaw

    counts = np.random.default_rng(0).multinomial(2000, zipf(2.5, 5000))
    size = np.arange(1, 5001)
    theirs = powerlaw.Fit(
        np.repeat(size, counts), discrete=True, xmin=1, estimate_discrete=False, verbose=False
    )
    assert fit(Law(np.log(size)), counts).gap == pytest.approx(theirs.power_law.D, abs=2e-4)


def test_the_finding_and_the_report_of_two_humps_name_no_power_law(tmp_path):
    sizes = np.random.default_rng(0).choice(SIZE, (300, 1), p=TWO_HUMPS)
    chain = gf.markov_chain(of_generation_sizes(sizes), gf.FitOptions(branches=186))
    assert chain.finding.startswith("Neither law fits")
    assert chain.summary()["fit"]["power_law_p_value"] < 0.01
    assert "itted power law" not in gf.write_report(chain, tmp_path).read_text("utf-8")


def test_losses_get_the_verdict_of_their_law():
    rng = np.random.default_rng(0)
    pareto = 10 * rng.random(3000) ** (-1 / 0.8)
    humps = np.append(rng.uniform(20, 30, 700), rng.uniform(600, 700, 300))
    assert loss_tail(pareto[pareto < 5000]).verdict == "power law"
    assert loss_tail(10 + rng.exponential(100, 3000)).verdict == "exponential"
    assert loss_tail(humps).verdict == "neither"


def test_a_sweep_shows_an_exponent_only_for_a_power_law():
    swept = gf.sweep(gf.load_case("case9"), {"model": "proportional"})
    (stored,) = swept.summary()["points"]
    del stored["tail_verdict"], stored["tail_p_value"]
    stored["tail_exponent"] = -1.5
    rows = [stored | {"tail_verdict": "power law"}, stored | {"tail_verdict": "neither"}, stored]
    table = table_of(row | {"demand": n} for n, row in enumerate(rows, 1))
    swept = replace(swept, _table=table)
    assert list(swept.shown["tail_exponent"].notna()) == [True, False, False]
    found = [point["tail_verdict"] for point in swept.summary()["points"]]
    assert found == ["power law", "neither", "untested"]
