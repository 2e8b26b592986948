"""A command imports only what it needs, and says so while kernels compile."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import gridfall

COMMAND = """
import atexit, json, pathlib, sys
atexit.register(lambda: pathlib.Path("modules.json").write_text(json.dumps(list(sys.modules))))
from gridfall.__main__ import main
main()
"""
NEEDED_BY_NEITHER = {
    *("distributed", "jinja2", "joblib", "matplotlib", "powerio", "rich"),
    *("scipy.integrate", "scipy.stats", "gridfall.io.cases.psse.raw", "gridfall.io.tables.table"),
}
NEEDED_BY_DISPATCH = {"casadi", "highspy", "numba", "pandas", "pyarrow", "pyomo"}


def python(folder, program, *arguments, **environment):
    line = [sys.executable, "-c", program, *arguments]
    done = subprocess.run(
        line, cwd=folder, env=os.environ | environment, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return done


def modules_of(folder, *arguments):
    python(folder, COMMAND, *arguments)
    return set(json.loads((folder / "modules.json").read_text()))


def test_info_imports_nothing_heavy(tmp_path):
    modules = modules_of(tmp_path, "info", "case9")
    assert "gridfall.grid.topology" in modules
    assert not modules & (NEEDED_BY_NEITHER | NEEDED_BY_DISPATCH)


def test_dispatch_imports_no_more_than_it_needs(tmp_path):
    modules = modules_of(tmp_path, "dispatch", "case9")
    assert "pyomo.environ" in modules
    assert not modules & NEEDED_BY_NEITHER


@pytest.mark.parametrize("before", ["", "import scipy.stats", "import pyomo.environ"])
def test_scipy_and_pyomo_are_whole_whatever_was_imported_first(before, tmp_path):
    program = f"""
{before}
import sys
earlier = sys.modules.get("scipy.stats")
from gridfall.cli.startup import import_pyomo
import_pyomo()
assert sys.modules.get("scipy.stats") is earlier

from pyomo.common.dependencies import scipy as of_pyomo
assert of_pyomo.stats.norm.cdf(0) == 0.5
import scipy.stats
from scipy.integrate import quad
from scipy.spatial.distance import cityblock
assert scipy.stats is of_pyomo.stats
assert (round(quad(abs, 0, 2)[0]), cityblock([0, 0], [1, 2])) == (2, 3)
"""
    python(tmp_path, program)


# Two kernels that compile quickly, in a file that is new to the cache.
KERNELS = """
from gridfall.arrays import kernel

@kernel
def one():
    return 1

@kernel
def two():
    return one() + 1
"""
WITH_KERNELS = """
import runpy, sys, types
sys.modules["gridfall.new"] = types.ModuleType("gridfall.new")
vars(sys.modules["gridfall.new"]).update(runpy.run_path("new.py", run_name="gridfall.new"))
two = sys.modules["gridfall.new"].two
"""
IN_A_COMMAND = """
import gridfall.cli.steps as steps
load = steps.load
steps.load = lambda *arguments: two() and load(*arguments)
from gridfall.__main__ import main
main()
"""
NOTICE = "compiling, once for each install; this can take a minute"


@pytest.fixture
def after_install(tmp_path):
    """Runs a program that has the kernels above, with a cache that is empty at first."""
    (tmp_path / "new.py").write_text(KERNELS)
    environment = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    environment["PYTHONPATH"] = str(Path(gridfall.__file__).parents[1])
    return lambda program, *arguments: python(
        tmp_path, WITH_KERNELS + program, *arguments, **environment
    )


def test_a_command_says_once_that_it_compiles(after_install):
    first = after_install(IN_A_COMMAND, "info", "case9", "--json")
    assert (first.stderr, json.loads(first.stdout)["buses"]) == (f"gridfall: {NOTICE}\n", 9)
    assert after_install(IN_A_COMMAND, "info", "case9", "--json").stderr == ""


def test_the_library_logs_its_own_compiling_and_prints_nothing(after_install):
    program = """
import logging, numba
records = []
logger = logging.getLogger("gridfall.kernel_cache")
logger.setLevel(logging.INFO)
logger.addFilter(lambda record: records.append(record.getMessage()) or True)
numba.njit(lambda: 1)()
assert not records
two()
assert set(records) == {sys.argv[1]}
"""
    done = after_install(program, NOTICE)
    assert (done.stdout, done.stderr) == ("", "")


def test_without_a_cache_the_notice_says_what_to_do(after_install):
    program = 'exec("def three(): return 3", namespace := {"__name__": "gridfall.new"})\n'
    program += 'from gridfall.arrays import kernel\ntwo = kernel(namespace["three"])\n'
    assert "NUMBA_CACHE_DIR" in after_install(program + IN_A_COMMAND, "info", "case9").stderr


def test_a_command_says_so_when_only_its_workers_compile(after_install):
    program = f"""
import logging, time
from gridfall import RunOptions, parallel

def two():
    task = lambda _: exec({WITH_KERNELS + "two()"!r}, {{}})
    list(parallel.spread(task, [1, 2], RunOptions(workers=2), "", heavy=True))
    deadline = time.monotonic() + 120  # Only a failing test waits so long.
    while not heard and time.monotonic() < deadline:
        time.sleep(0.01)
    return 2

import gridfall.cli.steps as steps
heard, load = [], steps.load

def listening_load(*arguments):
    after_the_terminal = logging.Handler()
    after_the_terminal.emit = heard.append
    logging.getLogger().addHandler(after_the_terminal)
    return two() and load(*arguments)

steps.load = listening_load
from gridfall.__main__ import main
main()
"""
    assert after_install(program, "info", "case9").stderr == f"gridfall: {NOTICE}\n"
