"""The examples and the manual's Python run, and the manual names the whole public API."""

import re
import runpy
from pathlib import Path

import pytest

import gridfall
from gridfall.cli import flags

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def python_in(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if python_in(p)], ids=lambda page: page.name)
def test_the_python_of_a_page_runs_and_prints(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(python_in(page)), {"__name__": "manual"})
    assert capsys.readouterr().out


def test_the_solver_research_example():
    names = runpy.run_path(ROOT / "examples" / "solver_research.py")
    stock, capped, lean = names["stock"], names["capped"], names["lean"]
    assert (stock.secure, capped.secure, lean.secure) == (True, True, True)
    unit = capped.generators.iloc[1]
    assert abs(complex(unit["output_mw"], unit["output_mvar"])) == pytest.approx(600, abs=0.01)
    assert capped.cost > stock.cost
    assert lean.generators["output_mw"].sum() < stock.generators["output_mw"].sum() - 1


def test_every_public_name_and_flag_is_in_the_manual():
    api, commands = (
        (ROOT / "docs" / name).read_text("utf-8") for name in ("api.md", "commands.md")
    )
    for name in gridfall.__all__:
        assert getattr(gridfall, name).__name__ == name
        assert f"`{name}" in api
    for group in flags.ALL:
        for flag in group.flags:
            assert f"`{flag.spelled.split('/')[-1]}" in commands
