"""One run at a time in a folder, and no stale lock after a kill."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import gridfall as gf
from gridfall.io.store import study_files
from gridfall.io.store.folder import hold
from gridfall.io.store.identity.study import study_of

from support.cli import as_json, gridfall

GRID = gf.load_case("case9")

# A search that stops in its first cascade, with a child that lives until its input is closed.
PAUSED = """
import os, subprocess, sys
import gridfall as gf

class Paused:
    def __init__(self, grid): pass
    def run(self, outages):
        if sys.argv[2] == "spawn":
            subprocess.Popen([sys.executable, "-c", "import sys; sys.stdin.read()"])
            print("paused", flush=True)
        elif os.fork() == 0:
            print("paused", flush=True)
        sys.stdin.read()
        os._exit(0)

run = gf.RunOptions(workers=1, out=sys.argv[1])
gf.assess_risk(gf.load_case("case9"), simulator=Paused, run=run)
"""


def assess(folder):
    return gf.assess_risk(GRID, run=gf.RunOptions(out=folder))


def in_another_thread(function, *arguments):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()


@pytest.mark.parametrize("child", ["spawn", "fork"] if hasattr(os, "fork") else ["spawn"])
def test_a_paused_run_keeps_its_folder_and_a_kill_frees_it(child, tmp_path):
    command = [sys.executable, "-c", PAUSED, tmp_path, child]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline().strip() == b"paused"
        manifest = (tmp_path / "gridfall.json").read_text()
        second = gridfall("risk", "case30", "--out", tmp_path)
        assert second.exit_code == 2
        assert "in use by another run" in second.stderr
        assert (tmp_path / "gridfall.json").read_text() == manifest
        process.kill()
        process.wait()
        assert assess(tmp_path).risk_mw == gf.assess_risk(GRID).risk_mw  # The child still lives.


def test_another_thread_is_refused_even_for_the_same_study(tmp_path):
    result = assess(tmp_path)
    with hold(tmp_path, result.study), pytest.raises(gf.InputError, match="in use"):
        in_another_thread(assess, tmp_path / "checkpoint" / "..")
    assert in_another_thread(assess, tmp_path).risk_mw == result.risk_mw


def test_a_run_may_hold_its_folder_again_but_not_for_another_study(tmp_path):
    with hold(tmp_path, gf.assess_risk(GRID).study):
        assess(tmp_path)
        with pytest.raises(gf.InputError, match="in use"):
            in_another_thread(assess, tmp_path)
        with pytest.raises(gf.InputError, match="in use"), hold(tmp_path, study_of("other", GRID)):
            pass


def test_an_error_frees_the_folder(tmp_path):
    with pytest.raises(KeyboardInterrupt), hold(tmp_path, study_of("other", GRID)):
        raise KeyboardInterrupt
    in_another_thread(assess, tmp_path)


def test_a_command_holds_its_folder_until_its_last_file(tmp_path, monkeypatch):
    refusals = []

    def write_study(folder, study):
        with pytest.raises(gf.InputError, match="in use") as refusal:
            in_another_thread(assess, folder)
        refusals.append(refusal)

    monkeypatch.setattr(study_files, "write_study", write_study)
    as_json("risk", "case9", "--out", tmp_path)
    assert len(refusals) == 1
