"""Programs written against a release keep working, and what it stored keeps opening.

The folders in format_1 were written by the first release. Never write them anew: add others.
"""

import json
import runpy
import shutil
from pathlib import Path

import networkx
import pytest

import gridfall as gf
from gridfall.io.store.checkpoints import Blocks, Parts

from support.cli import as_json

HERE = Path(__file__).parent
STORED = HERE / "format_1"


def test_the_public_surface_is_the_listed_one():
    names = runpy.run_path(HERE / "surface.py")
    assert list(names["surface"]()) == names["LISTED"].read_text().splitlines()


def check_kept(old, new, place):
    """Every key is still there with its value. Sentences may be reworded, and keys added."""
    if isinstance(old, dict):
        for key in old.keys() - {"format_version"}:
            check_kept(old[key], new[key], f"{place}.{key}")
    elif isinstance(old, list):
        assert len(old) == len(new), place
        for pair in zip(old, new, strict=True):
            check_kept(*pair, place)
    elif isinstance(old, float):
        assert new == pytest.approx(old, rel=1e-4, abs=1e-6), place
    elif " " not in str(old):
        assert new == old, place


@pytest.mark.parametrize("name", sorted(path.parent.name for path in STORED.glob("*/study.toml")))
def test_a_stored_folder_reruns_and_resumes_from_its_checkpoints(name, tmp_path, monkeypatch):
    folder = shutil.copytree(STORED / name, tmp_path / name)
    for kind, method in ((Blocks, "_save"), (Parts, "save")):
        monkeypatch.setattr(kind, method, lambda *_: pytest.fail("stored work was done again"))
    result = as_json("run", folder, "--out", folder)
    check_kept(json.loads((STORED / name / "result.json").read_text()), result, name)


def test_a_stored_case_log_and_graph_open_whole():
    grid = gf.load_case(STORED / "mitigate" / "inputs" / "case" / "three.m")
    assert (list(grid.buses.load_mw), list(grid.emergency_mva)) == ([0, 150, 50], [100] * 4)
    assert (grid.buses.name, grid.generators.fuel) == (("A", "B", "C"), ("coal", "gas"))
    log = gf.read_events(STORED / "influence" / "inputs" / "events" / "events.csv")
    assert (log.cascades, log.branches, log.clock) == (6, 4, "seconds")
    graph = networkx.read_graphml(STORED / "influence" / "influence.graphml")
    assert graph.graph["format_version"] == 1
    assert sorted(graph) == sorted(gf.influence_graph(log).components["name"])
