"""A result folder belongs to one study, named in its manifest. Others are refused, never mixed."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from gridfall.errors import InputError
from gridfall.grid.data import Grid
from gridfall.io.files import read_text, write_text
from gridfall.io.json import dumps, plain
from gridfall.io.matrices import to_matrices

FORMAT_VERSION = 1
MANIFEST = "gridfall.json"

# What a study may write into its folder.
_OUR_NAMES = (
    "report.html result.json checkpoint figures dispatch.m mitigated.m cascades.csv "
    "trips.csv generators.csv branches.csv buses.csv violations.csv binding.csv "
    "iterations.csv redispatch.csv rsi.csv branch_risk.csv exceedance.csv "
    "worst_outages.csv blackouts.csv correlation.csv accumulation.csv "
    "components.csv influences.csv influence.graphml sizes.csv upgrades.csv settings.csv "
    "frontier.csv baseline.csv timeline.csv traces.csv hours hours.csv actions.csv schedule.csv "
    "points.csv curves.csv losses.csv scenarios.csv study.toml inputs"
).split()


def digest(*arrays: Any) -> str:
    hasher = hashlib.sha256()
    for array in arrays:
        hasher.update(repr(np.shape(array)).encode())
        hasher.update((np.asarray(array, dtype="<f8") + 0.0).tobytes())
    return hasher.hexdigest()


def grid_digest(grid: Grid) -> str:
    """Of every number of the case, whatever its name."""
    case = to_matrices(grid)
    return digest(case.base_mva, case.bus, case.gen, case.branch, case.gencost, case.dcline)


def machines_digest(grid: Grid) -> dict[str, str]:
    """Of what the dynamic simulator reads beyond the case's numbers."""
    given = () if grid.machines is None else np.nan_to_num(grid.machines, nan=-1.0)
    return {"dynamics": fingerprint({"data": digest(given), "fuel": grid.generators.fuel})}


def fingerprint(study: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(plain(study), sort_keys=True).encode()).hexdigest()


def claim(folder: Path, study: Mapping[str, Any]) -> None:
    """Make the folder this study's, or check that it already is."""
    manifest = folder / MANIFEST
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder")
    in_the_way = [name for name in _OUR_NAMES if (folder / name).exists()]
    if not in_the_way:  # Empty, or its study ended before it had anything to keep.
        stored = {
            "format_version": FORMAT_VERSION,
            "fingerprint": fingerprint(study),
            "study": study,
        }
        write_text(manifest, dumps(stored))
        return
    if not manifest.exists():
        raise InputError(
            f"{folder} holds a {in_the_way[0]} that is not from this study: choose another folder"
        )
    try:
        stored = json.loads(read_text(manifest))
        version, theirs = int(stored["format_version"]), dict(stored["study"])
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{manifest} is damaged: choose another folder") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{folder} was written by a newer Gridfall: upgrade to use it")
    ours = plain(study)
    if differing := sorted(key for key in {*ours, *theirs} if ours.get(key) != theirs.get(key)):
        raise InputError(
            f"{folder} holds another study (it differs in {', '.join(differing)}): "
            "choose another folder"
        )


def write_result(folder: Path, data: Mapping[str, Any]) -> None:
    write_text(folder / "result.json", dumps({"format_version": FORMAT_VERSION, **data}))


def study_identity(name: str, grid: Grid, *options: Any) -> dict[str, Any]:
    """What makes a study the same study, for its folder."""
    study = {"command": name, "grid": grid_digest(grid)}
    if grid.outage_probability is not None:
        study["outage_rates"] = digest(grid.outage_probability)
    if grid.coordinates is not None:
        study["coords"] = digest(grid.coordinates.x, grid.coordinates.y)
    return study | {field: value for each in options for field, value in asdict(each).items()}
