"""Outliers among the commitments of a sweep, and the time that a large commitment takes."""

from common import main, show, timed  # isort: skip

import gridfall as gf
from gridfall.scenarios.dispatch.commit import CommitAndDispatch
from gridfall.solvers.benders.outcome import StoppingRule

from support.neighbours import outliers, sweep

DEMANDS = [0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3, 1.4]
MARGINS = [0.05, 0.1, 0.2, 0.3]


def report(case, model, margin_floor=False):
    options = gf.DispatchOptions(model=model, margin_floor=margin_floor)
    found, seconds = timed(lambda: sweep(case, DEMANDS, MARGINS, options))
    listed = outliers(found, options)
    served = sum(result.meets_request for result in found.values())
    name = f"{case}, {model}{', as a floor' if margin_floor else ''}"
    print(f"{name}: {served} of {len(found)} points secure, in {seconds:.0f} s")
    in_band = [each for each in listed if each.is_in_band]
    show("  outliers", _count(in_band), "points", at_most=0, note=_worst(in_band))
    if not margin_floor:
        show("  if any larger margin counts", _count(listed), "points", note=_worst(listed))


def _count(listed):
    return len({each.point for each in listed})


def _worst(listed):
    if not listed:
        return ""
    point, other, overpaid, _ = max(listed, key=lambda each: each.overpaid)
    highest = max(each.point[0] for each in listed)
    return f"up to {highest:.0%} demand; {point} costs {overpaid:.1%} over the units of {other}"


def activsg200():
    report("ACTIVSg200", "sc-acopf")


def activsg200_floor():
    report("ACTIVSg200", "sc-acopf", margin_floor=True)


def other_grids():
    for case in ("case24_ieee_rts", "case39", "case118", "case_RTS_GMLC"):
        report(case, "sc-dcopf")
        report(case, "sc-dcopf", margin_floor=True)


def first_schedule(case, demand, at_most):
    grid = gf.load_case(case, gf.GridOptions(demand=demand))
    options = gf.DispatchOptions(margin=0.2)
    loop = CommitAndDispatch(grid, options, gf.RunOptions(), StoppingRule.of(grid, options))
    schedule, seconds = timed(loop.first_schedule)
    show(f"{case} at {demand:.0%}", seconds, "s", at_most, note=f"gap {schedule.gap:.2%}")


def activsg2000():
    for demand in (0.5, 0.6, 0.8, 1.0, 1.1):
        first_schedule("ACTIVSg2000", demand, at_most=8)


def activsg10k():
    first_schedule("ACTIVSg10k", 1.0, at_most=180)


if __name__ == "__main__":
    main(activsg200, activsg200_floor, other_grids, activsg2000, activsg10k)
