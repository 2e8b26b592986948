"""Every example of the manual runs, its links hold, and it names the whole public API."""

import re
import shlex
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

import gridfall
from gridfall.cli.command import COMMANDS

from support import cli

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SLOW = ("README.md", "risk.md", "tutorial-day-ahead.md")
SHORTER = {"--budget 0.02": "--budget 0.02 --steps 1 --shift 0.5"}  # No line has such a flow.


def blocks_in(page):
    return re.findall(r"```(\w+) ?(\S*)\n(.*?)```", page.read_text(encoding="utf-8"), re.S)


def run_shell(text, stack):
    """The lines that start with gridfall, beside any Dask processes that the block starts."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        text = text.replace("8786", str(free.getsockname()[1]))
    for old, new in SHORTER.items():
        text = text.replace(old, new)
    for program, *arguments in map(shlex.split, text.replace("\\\n", "").splitlines()):
        if program == "dask":
            command = [sys.executable, "-m", "dask", *arguments[:-1]]
            stack.callback(stack.enter_context(subprocess.Popen(command)).terminate)
        elif program == "gridfall":
            result = cli.gridfall(*arguments)
            assert result.exit_code == 0, (arguments, result.stderr)


def run_page(page):
    names = {"__name__": "manual"}
    for language, name, text in blocks_in(page):
        if name:
            Path(name).write_text(text)
        elif language == "python":
            exec(text, names)
        elif language == "sh":
            with ExitStack() as stack:
                run_shell(text, stack)
    return names


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] if page.name in SLOW else [])
        for page in filter(blocks_in, PAGES)
    ],
)
def test_the_examples_of_a_page_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_page(page)
    if "solver-research" in page.name:
        capped, lean = (names[name].generators for name in ("capped", "lean"))
        assert abs(complex(*capped.loc[1, ["output_mw", "output_mvar"]])) == pytest.approx(
            600, 1e-4
        )
        assert lean["output_mw"].sum() < capped["output_mw"].sum() - 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_of_a_page_hold(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / (target or page.name)
        assert path.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_every_public_name_and_flag_is_in_the_manual():
    api, options = ((ROOT / "docs" / name).read_text("utf-8") for name in ("api.md", "options.md"))
    for name in gridfall.__all__:
        assert getattr(gridfall, name).__name__ == name
        assert f"`{name}" in api
    for command in COMMANDS.values():
        for option in command.options.values():
            assert f"`{option.flag.split('/')[-1]}`" in options or option.flag.isupper()
