"""N-k risk, summed over every set or estimated from a sample: Dai et al., eq. 9-14."""

import math
from collections.abc import Iterator

import numpy as np

from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.risk.assessment import Assessment, doubling, is_precise, largest_sample
from gridfall.risk.probability.outages import total_probability
from gridfall.risk.result import Order, Risk
from gridfall.risk.search.blackouts import Found
from gridfall.risk.search.blocks import SAMPLES_PER_BLOCK, AllSets, Samples
from gridfall.risk.statistics.interval import Moments

MOST_SETS = 5_000_000_000
MOST_BLOCKS = 2_000_000


def check_exhaustive(grid: Grid, k: int) -> None:
    branches = int(grid.branches.in_service.sum())
    if (sets := math.comb(branches, k)) > MOST_SETS or math.comb(
        branches, max(k - 2, 0)
    ) > MOST_BLOCKS:
        raise InputError(
            f"an exhaustive N-{k} search of {grid.name} has {sets:,} sets, which is past "
            "the limit: use the method sample or chemistry"
        )


def every_set(a: Assessment, k: int) -> Iterator[Found]:
    check_exhaustive(a.grid, k)
    return a.everything_in(AllSets(a.branches, k), f"all-{k}", f"All N-{k} sets")


def exhaustive(a: Assessment) -> Risk:
    """Eq. 9: the sum of probability times loss."""
    k = a.options.order
    minimal = {k: 0}
    for found in every_set(a, k):
        a.tally.count(found)
        a.add(found, 1.0)
        minimal[k] += int(found.minimal.sum())
    for size in range(1, k) if a.detailed else ():
        minimal[size] = sum(int(found.minimal.sum()) for found in every_set(a, size))
    by_order = {
        n: Order(count, count, count)
        for n, count in sorted(minimal.items())
        if count or n > 1 or k == 1
    }
    return a.result("exhaustive", by_order=by_order)


def sampled(a: Assessment, stream: int) -> Risk:
    """Sets are drawn by probability, so the risk is the total probability times the mean loss.

    Eq. 10 and 14 as printed weight each draw by its probability a second time, which is biased.
    """
    options, k, marginals = a.options, a.options.order, a.model.marginals
    total = total_probability(marginals, k)
    if total == 0:
        raise InputError(f"fewer than {k} branches have an outage probability above 0")
    largest = largest_sample(a.model)
    search = a.search(Samples(marginals, k, options.samples, options.seed, stream))
    stage = a.stage(f"sample-{k}", search)
    risk, minimal_count, minimal_sets = Moments(), Moments(), set[tuple[int, ...]]()

    def blocks(count: int) -> Iterator[Found]:
        whole, rest = divmod(count, SAMPLES_PER_BLOCK)
        yield from stage.until(whole, f"Sampled N-{k} sets")
        if rest:  # Never saved, since more samples would fill it.
            yield search(whole)

    for count in doubling(options.samples, SAMPLES_PER_BLOCK, options.precision):
        for found in blocks(count):
            a.tally.count(found)
            stands_for = total / a.model.independent(found.sets)
            risk.add(a.add(found, stands_for))
            minimal_count.add(stands_for[found.minimal])
            minimal_sets.update(map(tuple, found.sets[found.minimal].tolist()))
        interval = risk.interval(count, largest)
        if is_precise(risk.total / count, *interval, options.precision):
            break

    most = math.comb(len(a.branches), k)
    low, high = minimal_count.interval(count, total / np.sort(marginals[marginals > 0])[:k].prod())
    found_sets = len(minimal_sets)
    order = Order(found_sets, max(found_sets, min(low, most)), max(found_sets, min(high, most)))
    return a.result("sample", 1 / count, interval_mw=interval, by_order={k: order})
