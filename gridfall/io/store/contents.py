"""The files that a study writes into its folder, and how they are set aside."""

import json
import shutil
from collections.abc import Iterable, Mapping
from itertools import count
from pathlib import Path
from typing import Any

from gridfall.errors import InputError, warn
from gridfall.io.bundles import MANIFEST
from gridfall.io.files import read_text, write_text
from gridfall.io.json import dumps
from gridfall.io.store.checkpoints import CHECKPOINTS

RESULT = "result.json"
RESULT_VERSION = 1
SUPERSEDED = "superseded"

# Every name that a study may write in its folder. Any other file there is the user's.
_INPUTS = ("study.toml", "inputs")
_OUTPUTS = (
    "report.html result.json figures dispatch.m mitigated.m cascades.csv "
    "trips.csv generators.csv branches.csv buses.csv violations.csv binding.csv "
    "iterations.csv redispatch.csv rsi.csv branch_risk.csv exceedance.csv "
    "events_by_size.csv worst_outages.csv blackouts.csv correlation.csv accumulation.csv "
    "components.csv influences.csv influence.graphml sizes.csv upgrades.csv settings.csv "
    "frontier.csv baseline.csv timeline.csv traces.csv hours hours.csv actions.csv schedule.csv "
    "points.csv curves.csv losses.csv scenarios.csv checks.csv hourly_actions.csv "
    "switching.csv"
).split()


def names_in_use(folder: Path) -> list[str]:
    """Return the names in a folder that a study could write to."""
    return [name for name in (*_OUTPUTS, CHECKPOINTS, *_INPUTS) if (folder / name).exists()]


def checkpoints_in(folder: Path) -> list[Path]:
    """Return the files of a folder's checkpoints."""
    paths = (folder / CHECKPOINTS).glob("*")
    return sorted(path for path in paths if path.suffix in (".json", ".parquet"))


def write_result(folder: Path, data: Mapping[str, Any]) -> None:
    """Write what `--json` prints into a folder that is held."""
    write_text(folder / RESULT, dumps({"format_version": RESULT_VERSION, **data}))


def read_result(folder: Path) -> dict[str, Any] | None:
    """Return what `write_result` was given, or None if the folder has no result."""
    result = read_json(folder / RESULT)
    result.pop("format_version", None)
    return result if (folder / RESULT).exists() else None


def read_json(path: Path) -> dict[str, Any]:
    """Return the object in a stored file, or an empty one if the file is missing or damaged."""
    try:
        return dict(json.loads(read_text(path)))
    except (ValueError, TypeError):
        return {}


def set_aside(folder: Path, checkpoints: Iterable[Path], reasons: Iterable[str]) -> None:
    """Move some checkpoints, and the report that rests on them, to a new subfolder, and say why.

    The study file and its inputs are copied, since the run may be reading them.
    """
    places = (folder / SUPERSEDED / str(number) for number in count(1))
    place = next(each for each in places if not each.exists())
    outputs = [folder / name for name in _OUTPUTS if (folder / name).exists()]
    try:
        place.mkdir(parents=True)
        for name in (MANIFEST, *_INPUTS):
            if (folder / name).is_dir():
                shutil.copytree(folder / name, place / name)
            elif (folder / name).exists():
                shutil.copy2(folder / name, place / name)
        # The report goes first, so that a kill never leaves it without what shows it to be stale.
        for path in (*outputs, *checkpoints):
            target = place / path.relative_to(folder)
            target.parent.mkdir(exist_ok=True)
            shutil.move(path, target)
    except OSError as error:
        raise InputError(f"cannot write {place}: {error.strerror or error}") from None
    why = "; ".join(dict.fromkeys(reasons))
    warn(
        f"{folder} holds results that are computed again, because {why}. "
        f"The earlier ones are kept in {place}"
    )
