"""The dynamic and AC simulators: against ANDES, against the clock, and against the static one."""

import tempfile
from pathlib import Path

import numpy as np

import gridfall
from gridfall.io.cases.find import named_cases

from common import SHARED, command, main, show, timed
from support import classical


def andes_system(event):
    import andes

    andes.config_logger(stream_level=50)
    system = andes.load(str(named_cases()["39"]), setup=False, no_output=True, default_config=True)
    units = {
        bus: idx
        for kind in (system.PV, system.Slack)
        for idx, bus in zip(kind.idx.v, kind.bus.v, strict=True)
    }
    for n, (mva, inertia) in enumerate(zip(classical.RATING_MVA, classical.INERTIA_S, strict=True)):
        machine = {"Sn": mva, "Vn": 345, "M": 2 * inertia, "D": classical.DAMPING}
        place = {"idx": f"G{n + 1}", "bus": 30 + n, "gen": units[30 + n]}
        system.add("GENCLS", place | machine | {"xd1": classical.REACTANCE})
        system.add("TGOV1", {"syn": place["idx"], **classical.TGOV1})
    lines, generators = classical.EVENTS[event]
    for row in lines:
        system.add("Toggle", {"model": "Line", "dev": system.Line.idx.v[row - 1], "t": 1.0})
    for row in generators:
        system.add("Toggle", {"model": "GENCLS", "dev": f"G{row}", "t": 1.0})
    system.setup()
    system.PFlow.run()
    system.TDS.config.tf, system.TDS.config.no_tqdm = classical.END_S, 1
    system.TDS.config.criteria = 0  # It would stop once the tripped machine has drifted away.
    system.TDS.init()
    return system


def against_andes():
    with tempfile.TemporaryDirectory() as folder:
        grid = classical.case39(Path(folder))
    for event, outages in classical.EVENTS.items():
        system = andes_system(event)
        theirs_s = timed(system.TDS.run)[1]
        assert system.dae.ts.t[-1] == classical.END_S
        weight = np.multiply(classical.RATING_MVA, classical.INERTIA_S)
        weight[np.array(outages[1], int) - 1] = 0
        speed = system.dae.ts.x[:, system.GENCLS.omega.a] @ weight / weight.sum()
        theirs = classical.extreme_and_settled(60 * (speed - 1))
        ours = classical.deviations(grid, event)
        for what, a, b, most in zip(("nadir", "settled"), ours, theirs, (10, 2), strict=True):
            note = f"{a:.6f} Hz against {b:.6f}"
            show(f"{event}, {what}", 100 * abs(a / b - 1), "% off", at_most=most, note=note)
        for step in (0.1, system.TDS.config.tstep):
            options = gridfall.DynamicOptions(**classical.OPTIONS, step_s=step)
            simulator = gridfall.Dynamic(grid, options)
            ours_s = timed(lambda s=simulator, o=outages: s.run(*o), 5)[1]
            note = f"{1000 * ours_s:.1f} ms against {theirs_s:.2f} s"
            show(f"  speed at {step:.3f} s steps", theirs_s / ours_s, "x", at_least=20, note=note)


def thousand_cascades():
    stressed = "ACTIVSg200 --demand 1.4 --margin 0.2 --model sc-acopf"
    dyr = SHARED / "psse" / "ACTIVSg2000_dynamics.dyr"
    for case, simulator, most_s in (
        (stressed, "dynamic", 30),
        (stressed, "ac", 10),
        ("ACTIVSg2000" + f" --dynamics {dyr}" * dyr.exists(), "dynamic", 900),
    ):
        flags = [*case.split(), "--simulator", simulator]
        command("cascade", *flags, "--random", 1)  # Compiles the kernels, if that is still to do.
        run = command("cascade", *flags, "--random", 1000)
        unsolved = sum("no solution found" in c["lost_by_cause"] for c in run.result["cascades"])
        note = f"{run.peak_gb:.2f} GB, {unsolved} with an island that was not solved"
        show(f"{flags[0]}, {simulator}", run.wall_s, "s", at_most=most_s, note=note)


def three_simulators():
    """The same 3,000 outage sets at each demand, so the columns share their sampling error."""
    risk = gridfall.RiskOptions(probability="impedance", blackout=0, method="sample", samples=3000)
    options = gridfall.DispatchOptions(margin=0.2)
    for demand in (0.6, 0.8, 1.0, 1.2, 1.4):
        grid = gridfall.load_case("ACTIVSg200", gridfall.GridOptions(demand=demand))
        grid = gridfall.dispatch(grid, options).grid
        for simulator in (gridfall.Static, gridfall.Dynamic, gridfall.Ac):
            found = gridfall.assess_risk(grid, risk, simulator)
            causes = ", ".join(f"{cause} {mw:.3f}" for cause, mw in found.by_cause.items())
            note = "{:.3f} to {:.3f}; ".format(*found.interval_mw) + causes
            show(f"{demand:.0%}, {found.simulator}", found.risk_mw, "MW", note=note)


if __name__ == "__main__":
    main(against_andes, thousand_cascades, three_simulators)
