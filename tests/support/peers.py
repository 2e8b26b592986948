"""PYPOWER, fed by a reader of its own so that nothing of Gridfall's stands between."""

import re
import tempfile
from pathlib import Path

import numpy as np
from pypower.api import ppoption, rundcopf, rundcpf, runopf, runpf

from gridfall import save_case
from gridfall.io.cases.find import named_cases

QUIET = {"VERBOSE": 0, "OUT_ALL": 0}


def read(path):
    text = re.sub("%.*", "", Path(path).read_text(encoding="latin-1"))
    case = {"version": "2", "baseMVA": float(re.search(r"baseMVA\s*=\s*([\d.]+)", text)[1])}
    for name in ("bus", "gen", "branch", "gencost"):
        body = "".join(re.findall(rf"mpc\.{name}\s*=\s*\[([^]]*)", text)[:1])
        rows = [row.split() for row in re.split("[;\n]", body) if row.strip()]
        case[name] = np.array(rows, dtype=float)
    case["gen"] = np.pad(case["gen"], ((0, 0), (0, max(0, 21 - case["gen"].shape[1]))))
    return case


def named(name):
    return read(named_cases()[name.lower().removeprefix("case")])


def of(grid):
    with tempfile.TemporaryDirectory() as folder:
        save_case(grid, Path(folder, "case.m"))
        return read(Path(folder, "case.m"))


def dc_flow(case):
    return rundcpf(case, ppoption(**QUIET))[0]


def ac_flow(case, reactive_limits=False):
    """None if it diverges. Plants past a reactive limit are held there, as MATPOWER does."""
    case = {key: np.copy(value) if key != "version" else value for key, value in case.items()}
    while True:
        solved, converged = runpf(case, ppoption(PF_TOL=1e-10, **QUIET))
        if not converged:
            return None
        switched = False
        for row in np.flatnonzero(case["bus"][:, 1] == 2) if reactive_limits else ():
            here = (case["gen"][:, 0] == case["bus"][row, 0]) & (case["gen"][:, 7] > 0)
            made, top, bottom = solved["gen"][here, 2:5].sum(axis=0)
            if not bottom - 1e-5 <= made <= top + 1e-5:
                case["gen"][here, 2] = case["gen"][here, 3 if made > top else 4]
                case["bus"][row, 1], switched = 1, True
        if not switched:
            return solved


def opf_cost(case, ac):
    case = {**case, "branch": case["branch"].copy()}
    case["branch"][case["branch"][:, 5] == 0, 5] = 9900  # PYPOWER fails with no limited branch.
    solved = (runopf if ac else rundcopf)(case, ppoption(**QUIET))
    assert solved["success"]
    return solved["f"], solved["bus"][:, 13]


def worst_after_outages(grid, outages, reactive_limits=True):
    """The largest flow over its emergency rating, and the lowest and highest voltage."""
    case, loading, voltages = of(grid), [], []
    rating = np.where(case["branch"][:, 6] > 0, case["branch"][:, 6], np.inf)
    for branch in outages:
        opened = {**case, "branch": case["branch"].copy()}
        opened["branch"][branch, 10] = 0
        solved = ac_flow(opened, reactive_limits)
        assert solved is not None, f"no power flow after outage {branch + 1}"
        ends = [np.hypot(*solved["branch"][:, n : n + 2].T) for n in (13, 15)]
        loading.append((np.maximum(*ends) / rating).max())
        voltages += [solved["bus"][:, 7].min(), solved["bus"][:, 7].max()]
    return max(loading), min(voltages), max(voltages)
