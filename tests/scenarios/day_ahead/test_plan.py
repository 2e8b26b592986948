from dataclasses import replace
from itertools import groupby, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import gridfall as gf
from gridfall.grid.fuels import available
from gridfall.scenarios.day_ahead import study as planning
from gridfall.scenarios.day_ahead.inputs import read_day
from gridfall.scenarios.load import adjusted

from support.cli import as_json
from support.grids import random_grid, seeds, shared, tiny

DC = gf.DispatchOptions(model="sc-dcopf", margin=0)
EVERY_LOSS = gf.RiskOptions(blackout=0, probability="impedance")


def written(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


def profile(folder, loads, column="load"):
    rows = "".join(f"{hour},{mw}\n" for hour, mw in enumerate(loads, 1))
    return written(folder, "load.csv", f"hour,{column}\n{rows}")


def day_of(grid, **options):
    return read_day(grid, available(grid), gf.DayOptions(**options))


def three_units():
    units = [(1, 0, 20, 100, 10), (1, 0, 30, 80, 20), (2, 0, 5, 80, 40)]
    grid = tiny({1: 0, 2: 100}, units, [(1, 2, 0.1, 0)] * 2)
    starts = zip(grid.generators.cost, (0, 300, 50), strict=True)
    return grid.with_generators(cost=tuple(replace(c, startup=s) for c, s in starts))


@pytest.mark.parametrize(("up", "down"), [(1, 1), (3, 1), (1, 3)])
def test_the_commitment_is_the_cheapest_by_brute_force(up, down, tmp_path):
    loads = [60, 150, 70, 160, 60]

    def hour_cost(load, *running):
        low, high = (np.array(limits) * (1, *running) for limits in ([20, 30, 5], [100, 80, 80]))
        more = np.diff(np.minimum(np.cumsum(high - low), load - low.sum()), prepend=0)
        return (low + more) @ [10, 20, 40] if low.sum() <= load <= high.sum() else np.inf

    def keeps_times(states):
        inner = [(on, len(list(run))) for on, run in groupby(states)][1:-1]
        return all(length >= (up if on else down) for on, length in inner)

    days = list(product([0, 1], repeat=5))
    best = min(
        sum(map(hour_cost, loads, b, c)) + np.diff([b, c]).clip(0).sum(axis=1) @ [300, 50]
        for b, c in product(filter(keeps_times, days), days)
    )
    units = written(tmp_path, "units.csv", f"generator,min up,min down\n2,{up},{down}\n")
    plan = gf.plan_day(
        three_units(), gf.DayOptions(profile=profile(tmp_path, loads), units=units), DC
    )
    assert plan.hours["cost_before"].sum() + plan.start_cost == pytest.approx(best, rel=5e-3)


@pytest.mark.slow
@settings(max_examples=20)
@given(seeds)
@pytest.mark.parametrize("budget", [None, 0.05])
def test_any_mix_of_mitigated_hours_keeps_to_the_ramps(tmp_path, budget, seed):
    grid = adjusted(random_grid(seed, buses=7, odd=False), gf.GridOptions(rating_scale=1.3))
    ramp = 0.2 * grid.generators.max_mw
    rows = "".join(f"{g},{mw}\n" for g, mw in enumerate(ramp, 1))
    day = gf.DayOptions(
        profile=profile(tmp_path, [0.7, 0.8, 0.9, 0.75], "factor"),
        units=written(tmp_path, "units.csv", f"unit,ramp MW per hour\n{rows}"),
    )
    options = gf.MitigationOptions(shift=0.03, budget=budget, steps=1)
    plan = gf.plan_day(grid, day, replace(DC, margin=0.2), options, EVERY_LOSS)
    before, after, running = (
        plan.schedule[column].to_numpy().reshape(4, -1)
        for column in ("output_before_mw", "output_mw", "running")
    )
    most = np.where(running[1:] & running[:-1], ramp, np.maximum(ramp, grid.generators.min_mw))
    for first, second in product([before, after], repeat=2):
        assert (np.abs(second[1:] - first[:-1]) <= most + 1e-4).all()
    assert plan.hours["secure"].all()
    assert (plan.hours["risk_after_mw"] <= plan.hours["risk_before_mw"]).all()


def test_a_plan_in_ac_saves_hours_whose_risk_can_be_checked(tmp_path):
    outages = written(tmp_path, "out.csv", "element,from hour,to hour\nG3,2,2\n")
    flags = ["--profile", profile(tmp_path, [150, 200, 9000]), "--planned-outages", outages]
    result = as_json("plan", "case9", *flags, "--blackout", 0, "--out", tmp_path / "o", status=3)
    first, second, third = result["hours"]
    assert (first["secure"], second["secure"], third["status"]) == (True, True, "infeasible")
    assert (second["running"][2], result["riskiest_hours"]) == (False, [3, 2, 1])
    saved = gf.load_case(tmp_path / "o" / "hours" / "hour_02.m")
    assert saved.load_mw == pytest.approx(200)
    risk = gf.assess_risk(saved, gf.RiskOptions(blackout=0))
    assert risk.risk_mw == pytest.approx(second["risk_after_mw"])
    page = (tmp_path / "o" / "report.html").read_text()
    assert page.index("The riskiest hours") < page.index("Hour by hour")


def test_an_interrupted_plan_resumes(tmp_path, monkeypatch):
    day, planned = gf.DayOptions(profile=profile(tmp_path, [60, 150, 70])), []
    whole, plan_hour = gf.plan_day(three_units(), day, DC).summary(), planning.plan_hour

    def interrupted(*arguments):
        planned.append(arguments[-1])
        if planned == [0, 1]:
            raise KeyboardInterrupt
        return plan_hour(*arguments)

    monkeypatch.setattr(planning, "plan_hour", interrupted)
    run = gf.RunOptions(workers=1, out=tmp_path / "o")
    with pytest.raises(KeyboardInterrupt):
        gf.plan_day(three_units(), day, DC, run=run)
    assert gf.plan_day(three_units(), day, DC, run=run).summary() == whole
    assert planned == [0, 1, 1, 2]


def test_renewables_by_unit_and_by_fuel(tmp_path):
    grid = three_units().with_generators(fuel=("coal", "wind", "wind"), name=("G3", "1", "1"))
    load = profile(tmp_path, [100, 100])
    wind = written(tmp_path, "wind.csv", "hour,wind,G3\n1,0.5,7\n2,0,9\n")
    first, second = (each.generators for each in day_of(grid, profile=load, renewables=wind).grids)
    assert (list(first.max_mw), list(first.min_mw)) == ([100, 40, 7], [20, 0, 0])
    assert list(second.in_service) == [True, False, True]


@pytest.mark.parametrize(
    ("text", "day"),
    [
        ("Hour;Load (MW)\n1;80,5\n2;120\n", None),
        ("Tomorrow\n\nHOUR,Factor\n2,1.2\n1,0.805\n", None),
        ("time,1.0\n44026.4166666667,80.5\n44026.4583333333,120\n", None),
        ("load (%)\n80.5\n120\n", None),
        ("time,MW\n00:00,80.5\n01:00,120\n", None),
        ("Year,Month,Day,Period,1\n2020,1,1,1,5\n2020,1,2,1,80.5\n2020,1,2,2,120\n", 2),
        ("date,hour,area 1\n13.07.2020,1,5\n14.07.2020,1,80.5\n14.07.2020,2,120\n", "2020-07-14"),
        (
            "timestamp,load\n2020-07-14T00:00+02:00,80.5\n2020-07-14T01:00+02:00,120\n",
            "14 July 2020",
        ),
        ("time,load\n7/14/2020 11:00 PM,120\n7/14/2020 10:00 PM,80.5\n", None),
    ],
)
def test_profiles_as_people_write_them(text, day, tmp_path):
    grids = day_of(three_units(), profile=written(tmp_path, "p.csv", text), day=day).grids
    assert [grid.load_mw for grid in grids] == pytest.approx([80.5, 120])


def test_a_profile_in_a_workbook(tmp_path):
    times = pd.date_range("2020-02-01", periods=2, freq="h")
    pd.DataFrame({"Time": times, "Load": [80.5, 120]}).to_excel(tmp_path / "p.xlsx", index=False)
    day = day_of(three_units(), profile=tmp_path / "p.xlsx")
    assert (day.name, day.hours, day.grids[1].load_mw) == ("2020-02-01", [0, 1], 120)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hour,load\n1,50\n3,60\n", "line 3: hour 1 is followed by hour 3"),
        ("hour,load\n1,50\n1,60\n", "hour 1 comes twice"),
        ("hour,load\n1,-50\n", "line 2: load is negative"),
        ("hour,1,2\n1,50,60\n", "has no area 2"),
        ("day,hour,load\n1,1,50\n2,1,60\n", "has 2 days, 1 to 2: choose one with --day"),
        ("date,hour,load\n01/02/2020,1,50\n", "give --day-first or --month-first"),
        ("hour,load\n# a comment\n1,50\n#REF!,60\n", "line 4: '#REF!' is not a whole hour"),
        ("hour,price\n1,50\n", "found no header"),
    ],
)
def test_a_faulty_profile(text, message, tmp_path):
    with pytest.raises(gf.InputError, match=message):
        day_of(three_units(), profile=written(tmp_path, "p.csv", text))


def test_rts_gmlcs_own_files_load_as_they_are():
    grid = gf.load_case(shared("rts_gmlc/RTS_GMLC.m"))
    load, units = shared("rts_gmlc/DAY_AHEAD_regional_Load.csv"), shared("rts_gmlc/gen.csv")
    day = day_of(grid, profile=load, day="2020-01-01", units=units)
    by_area = np.bincount(grid.buses.area, day.grids[0].buses.load_mw)[1:]
    assert by_area == pytest.approx([985.0197922, 1102.675901, 1249.636191])
    assert (len(day.hours), day.rules.ramp_mw[2], day.rules.min_up_h[2]) == (24, 120, 8)
    assert day_of(grid, profile=load, day=1).rules.ramp_mw[2] == 120
