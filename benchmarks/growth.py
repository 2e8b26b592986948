"""Time and memory of each command at its usual size, and at ten times that.

What a command takes to start is in both, so a ratio far over 10 is growth to look into.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from common import command, main, show, timed


def compare(what, usual, larger):
    small, large = (command(*arguments.split()) for arguments in (usual, larger))
    note = (
        f"{small.wall_s:.1f} s and {small.peak_gb:.2f} GB, "
        f"then {large.wall_s:.1f} s and {large.peak_gb:.2f} GB"
    )
    show(what, large.wall_s / small.wall_s, "x", at_most=12, note=note)


def scaled(template, usual, larger):
    compare(
        template.format(f"{usual} to {larger}"), template.format(usual), template.format(larger)
    )


def grids():
    scaled("info {}", "case6515rte", "ACTIVSg70k")
    scaled("cascade {} --random 100 --out o", "case6515rte", "ACTIVSg70k")
    scaled("dispatch {} --model sc-dcopf --raise-ratings --out o", "ACTIVSg200", "ACTIVSg2000")
    scaled("risk {} --method sample --raise-ratings --out o", "ACTIVSg2000", "ACTIVSg25k")


def work():
    sample = "--raise-ratings --method sample --blackout 0 --samples {}"
    scaled("cascade ACTIVSg200 --out o --random {}", 10_000, 100_000)
    scaled(f"risk ACTIVSg200 --out o {sample}", 100_000, 1_000_000)
    scaled(f"mitigate ACTIVSg200 --model sc-dcopf --budget 0.01 {sample}", 10_000, 100_000)
    scaled(f"upgrade ACTIVSg200 --rating-scale 0.5 {sample}", 100_000, 1_000_000)
    scaled("sweep case39 --model sc-dcopf --out o --demand 0.5:1:{}", 0.05, 0.005)
    scaled("criticality case30 --loadings 0.5 --cascades {}", 100, 1000)


def files():
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for size in (1, 10):
            hours = (f"{h},{0.8 + 0.15 * np.sin(h / 4):.3f}\n" for h in range(16 * size))
            (folder / f"day{size}.csv").write_text("hour,factor\n" + "".join(hours))
            scenarios = (f"[[scenarios]]\nupgrade = {1 + n}\n" for n in range(20 * size))
            (folder / f"study{size}.toml").write_text('case = "ACTIVSg200"\n' + "".join(scenarios))
            sizes = rng.geometric(0.6, 100_000 * size)
            rows = (
                f"{c},{s},{(7 * c + s) % 2999}\n" for c, n in enumerate(sizes) for s in range(n)
            )
            (folder / f"log{size}.csv").write_text("cascade,stage,branch\n" + "".join(rows))
        for what, template in {
            "plan, 16 to 160 hours": "plan case39 --model dcopf --profile {}/day{}.csv",
            "run, 20 to 200 scenarios": "run {}/study{}.toml",
            "influence, to a million cascades": "influence {}/log{}.csv",
            "branching, likewise": "branching {}/log{}.csv",
            "markov, likewise": "markov {}/log{}.csv",
        }.items():
            compare(what, template.format(folder, 1), template.format(folder, 10))


def start():
    def run(*arguments):
        return timed(lambda: subprocess.run([sys.executable, *arguments], capture_output=True), 5)[
            1
        ]

    note = f"Python alone takes {run('-c', 'pass'):.3f} s"
    show("gridfall --help", run("-m", "gridfall", "--help"), "s", at_most=0.3, note=note)


if __name__ == "__main__":
    main(start, grids, work, files)
